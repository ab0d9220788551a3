"""The error that a deal leaves in each figure, from the errors measured on its check scenarios.

Each scenario is given the error of a check of like rank, under a fresh deal of the shares, and the
standard's own formula is worked again. So floors, maxima and differences need no theory.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from vagpu.engine.deal import NORMAL_95, Deal, turns
from vagpu.reserves.statutory.projection import Values
from vagpu.reserves.statutory.scenario_values import ScenarioValues

Figures = Callable[[dict[str, Values]], dict[str, Any]]
_NEIGHBOURS = 6  # checks of like rank. Fewer would hide how shares and scenarios interact.


class Error(NamedTuple):
    """In currency."""

    standard_error: float
    bias: float

    @property
    def bound(self) -> float:
        """At 95% confidence."""
        return abs(self.bias) + NORMAL_95 * self.standard_error


class Sampled(NamedTuple):
    """Projections valued on a deal. Its scenarios were dealt in `order`, the `tail` first."""

    deal: Deal
    order: Int[np.ndarray, " scenario"]
    tail: int
    values: dict[str, Values]
    checked: dict[str, Values]  # on the columns of `Deal.on_checks`

    def errors(
        self,
        figures: Figures,
        random: np.random.Generator,
        trials: int,
        depth: Int[np.ndarray, " scenario"] | None = None,
    ) -> dict[str, Error]:
        """With a `depth`, those to be expected of a deal as deep as that."""
        deal, count, near = self.deal, self.deal.shares.size, self._near_checks()
        checks, scenarios = len(deal.checks), len(self.order)
        spread = np.ones(scenarios)
        if depth is not None:
            spread = np.sqrt((count / depth - 1) / np.maximum(count / deal.depth - 1, 1e-9))
        # The bias of a maximum over years falls nearly as the square of the noise.
        bias_spread = spread**1.75

        def measure(own: ScenarioValues, checked: ScenarioValues) -> tuple[np.ndarray, ...]:
            amounts = checked.greatest.reshape(-1, 1 + count, checks)
            mean = amounts[:, 1:].mean(axis=1)
            noise = (amounts[:, 1:] - mean[:, None]).reshape(len(amounts), -1)
            return noise, mean - amounts[:, 0], _floor(own)

        each = _each_run(measure, self.values, self.checked)

        def trial() -> dict[str, Any]:
            check = near[np.arange(scenarios), random.integers(near.shape[1], size=scenarios)]
            column = first_shares(self.order, count, random) * checks + check

            def moved(own: ScenarioValues, measured: Any) -> ScenarioValues:
                noise, bias, floor = measured
                error = spread * noise[:, column] + bias_spread * bias[:, check]
                unfloored = own.unfloored + error
                floored = np.maximum(unfloored, floor)
                return own._replace(
                    greatest=own.greatest + error, unfloored=unfloored, floored=floored
                )

            return figures(_each_run(moved, self.values, each))

        centre, found = figures(self.values), [trial() for _ in range(trials)]
        moves = {key: np.array([it[key] - centre[key] for it in found]) for key in centre}
        return {
            key: Error(float(it.std(ddof=1)), float(it.mean()))
            for key, it in moves.items()
            if np.isfinite(it).all()
        }

    def _near_checks(self) -> Int[np.ndarray, "scenario neighbour"]:
        """Of the same depth, since the error rests on that."""
        place = np.argsort(self.order)
        apart = np.abs(place[:, None] - place[self.deal.checks])
        is_in_tail = place < self.tail
        apart += len(place) * (is_in_tail[:, None] != is_in_tail[self.deal.checks])
        return np.argsort(apart, axis=1, kind="stable")[:, :_NEIGHBOURS]


def first_shares(
    order: Int[np.ndarray, " scenario"], count: int, random: np.random.Generator
) -> Int[np.ndarray, " scenario"]:
    """Each run of scenarios of like rank takes every share once, so that their errors cancel."""
    first = np.empty(len(order), np.intp)
    first[order] = turns(random, len(order) // count + 1, count).ravel()[: len(order)]
    return first


def scenario_errors(
    values: dict[str, Values], figures: Figures, random: np.random.Generator, trials: int
) -> dict[str, float]:
    """The scenarios' own standard error in each figure, by drawing them again with replacement."""
    scenarios = jax.tree.leaves(values)[0].shape[-1]

    def trial() -> dict[str, Any]:
        drawn = random.integers(scenarios, size=scenarios)

        def redrawn(own: ScenarioValues) -> ScenarioValues:
            names = (it for it in own._fields[:-2] if getattr(own, it) is not None)
            return own._replace(**{it: getattr(own, it)[:, drawn] for it in names})

        return figures(_each_run(redrawn, values))

    found = [trial() for _ in range(trials)]
    return {key: float(np.std([it[key] for it in found], ddof=1)) for key in found[0]}


def _floor(values: ScenarioValues) -> Float[np.ndarray, "group 1"]:
    """The cash value, where it holds up any scenario."""
    is_held = values.floored > values.unfloored
    return np.where(is_held, values.floored, -np.inf).max(axis=1, keepdims=True)


def _each_run(change: Callable[..., Any], *values: dict[str, Values]) -> Any:
    return {
        name: {run: change(*(it[name][run] for it in values)) for run in runs}
        for name, runs in values[0].items()
    }
