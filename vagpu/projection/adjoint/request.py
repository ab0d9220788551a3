"""What both reverse kernels take.

They give `values` as [tile, contract, scenario]. On request they add `slopes`, for each stack of
directions [tile, contract, direction, scenario]; `market` and `weights`; and `contracts`.
"""

from typing import NamedTuple

import jax

from vagpu.projection.layouts import Job, Lines
from vagpu.projection.market import Market


class Request(NamedTuple):
    job: Job
    by_market: bool
    by_contract: bool


class Stack(NamedTuple):
    """Directions that move the same entries, along an axis before the scenarios."""

    market: Market
    weights: Lines

    @property
    def size(self) -> int:
        return jax.tree.leaves(self)[0].shape[-2]

    def pairs(self, by_market: Market, by_weight: Lines) -> list[tuple[jax.Array, jax.Array]]:
        """Each move with the derivative by the same entry, where there are both."""
        by_entry = dict(jax.tree.leaves_with_path(Stack(by_market, by_weight)))
        moves = jax.tree.leaves_with_path(self)
        return [(move, by_entry[entry]) for entry, move in moves if entry in by_entry]


class Tiles(NamedTuple):
    market: Market
    weights: Lines
    directions: tuple[Stack, ...]
