"""The random numbers of a hedge programme."""

import enum


@enum.unique
class Stream(enum.IntEnum):
    """Each use has its own, after `hedging.seed`. Changing one changes what a seed gives."""

    NESTED_PATHS = 1
    NESTED_CONTRACTS = 2
    FEATURE_CONTRACTS = 3
    TRAINING_PLAN = 4
    TRAINING_PATHS = 5
    TRAINING_CONTRACTS = 6
    FIT = 7
    CHECK_POINTS = 8
    BASIS = 9
    BRIDGE = 10
    FAIR_VALUE = 11
