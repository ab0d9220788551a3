"""The grid of Pre-Calculated Factors, and interpolation in it: AG 43 A4.3 F) and A4.5 C)."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, get_args

import numpy as np
from jaxtyping import Float, Int

from vagpu.core.errors import InputError, Problem
from vagpu.core.prescribed import prescribed
from vagpu.reserves.alternative.settings import Design, FundClass, Scaling, WithdrawalAdjustment

PRESCRIBED = prescribed("alternative_methodology")
DESIGNS: tuple[str, ...] = get_args(Design)
WITHDRAWAL_ADJUSTMENTS: tuple[str, ...] = get_args(WithdrawalAdjustment)
FUND_CLASSES: tuple[str, ...] = get_args(FundClass)
AGES, DURATIONS, RATIOS, DIFFERENTIALS = (
    np.array(PRESCRIBED["nodes"][name], float)
    for name in ("age", "duration", "ratio", "charge_differential")
)
BASE_CHARGES = np.array(PRESCRIBED["fund_classes"]["account_charges"])
SHAPE = tuple(
    map(
        len, (DESIGNS, WITHDRAWAL_ADJUSTMENTS, FUND_CLASSES, AGES, DURATIONS, RATIOS, DIFFERENTIALS)
    )
)

Nodes = Int[np.ndarray, " node"]
"""Places in `KEYS`."""


def digits_of(nodes: Nodes) -> tuple[np.ndarray, ...]:
    return np.unravel_index(nodes, SHAPE)


KEYS = 10 ** len(SHAPE) + 10 ** np.arange(len(SHAPE))[::-1] @ np.indices(SHAPE).reshape(7, -1)


def nodes_of(keys: np.ndarray) -> Nodes:
    """-1 for a number that is no key."""
    nodes = np.searchsorted(KEYS, keys).clip(max=len(KEYS) - 1)
    return np.where(KEYS[nodes] == keys, nodes, -1)


def node_charges(nodes: Nodes) -> np.ndarray:
    """Total account charges, which are never below zero."""
    _, _, fund_class, *_, differential = digits_of(nodes)
    return np.maximum(BASE_CHARGES[fund_class] + DIFFERENTIALS[differential], 0.0)


class Attributes(NamedTuple):
    """A4.3 E), for each contract. The first three are digits of the key."""

    design: np.ndarray
    withdrawal_adjustment: np.ndarray
    fund_class: np.ndarray
    age: np.ndarray  # after any setback
    duration: np.ndarray
    ratio: np.ndarray  # AV / GV
    account_charges: np.ndarray

    def at_nearest_nodes(self) -> "Attributes":
        """A4.3 F)2): the next highest age, and the nearest duration and charges."""

        def nearest(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
            return nodes[np.abs(values[:, None] - nodes).argmin(axis=1)]

        base = BASE_CHARGES[self.fund_class]
        return self._replace(
            age=AGES[np.searchsorted(AGES, self.age).clip(max=len(AGES) - 1)],
            duration=nearest(DURATIONS, self.duration),
            account_charges=base + nearest(DIFFERENTIALS, self.account_charges - base),
        )


@dataclass(frozen=True)
class FactorGrid:
    """A value for each of `KEYS`, or NaN. `basis` is empty unless the factors are modelled."""

    name: str
    cost: Float[np.ndarray, " key"]
    margin: Float[np.ndarray, " key"]
    intercept: Float[np.ndarray, " key"] | None = None
    slope: Float[np.ndarray, " key"] | None = None
    basis: dict[str, str] = field(default_factory=dict)

    def with_scaling(self, scaling: Scaling) -> "FactorGrid":
        ones = np.ones(len(KEYS))
        return replace(self, intercept=scaling.intercept * ones, slope=scaling.slope * ones)

    def cost_factor(self, at: Attributes) -> np.ndarray:
        """F."""
        return self._interpolated(self.cost.take, at)

    def margin_factor(self, at: Attributes) -> np.ndarray:
        """G, for each 100 basis points of margin offset."""
        return self._interpolated(self.margin.take, at)

    def scaling_factor(self, at: Attributes, margin_ratio: np.ndarray) -> np.ndarray:
        """R, worked out at each node with the contract's own W: A4.3 F)3). Without terms, 1."""
        intercept, slope = self.intercept, self.slope
        if intercept is None or slope is None:
            return np.ones(len(margin_ratio))
        w = margin_ratio.clip(*PRESCRIBED["scaling"]["margin_ratio_limits"])
        return self._interpolated(lambda nodes: intercept[nodes] + slope[nodes] * w, at)

    def _interpolated(self, value: Callable[[Nodes], np.ndarray], at: Attributes) -> np.ndarray:
        differential = at.account_charges - BASE_CHARGES[at.fund_class]
        brackets = map(_bracket, (AGES, DURATIONS, RATIOS, DIFFERENTIALS), (*at[3:6], differential))
        result, missing = np.zeros(len(at.age)), set()
        for corner in itertools.product(*brackets):
            digits, shares = zip(*corner, strict=True)
            nodes, weight = np.ravel_multi_index((*at[:3], *digits), SHAPE), np.prod(shares, axis=0)
            part = np.where(weight > 0, weight * value(nodes), 0.0)
            missing.update(KEYS[nodes[np.isnan(part)]].tolist())
            result += part
        if missing:
            some = ", ".join(map(str, sorted(missing)[:5]))
            cause = f"lacks {len(missing):,} of the nodes that the contracts need, such as {some}"
            raise InputError(Problem(self.name, cause))
        return result


def _bracket(nodes: np.ndarray, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The node on either side, and its weight. A value beyond the last node is held at it."""
    # Rounded so that a value on a node needs no other.
    place = np.interp(values, nodes, np.arange(len(nodes))).round(12)
    below = np.minimum(place.astype(np.intp), len(nodes) - 2)
    return [(below, below + 1 - place), (below + 1, place - below)]
