"""A batch of paths as the contracts on one clock meet it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from vagpu.engine.derivatives import Direction
from vagpu.hedging.bridge import Times, moves_on_times, on_times, pulled_off_times
from vagpu.hedging.clocks import DAYS_A_YEAR
from vagpu.hedging.estimates import Figure
from vagpu.hedging.generated_paths import GeneratedBatch, Paths, in_float64, unstacked
from vagpu.hedging.pricing import Priced
from vagpu.hedging.stored_paths import StoredBatch
from vagpu.projection.market import Market


@dataclass(frozen=True)
class Passage:
    """Theta is the mean value on `later`, less that on today's paths and `now`, over `years`."""

    now: list[Priced]
    later: list[Priced]
    years: float


@dataclass
class WholeSteps:
    batch: GeneratedBatch | StoredBatch
    months_per_step: int

    @property
    def today(self) -> Priced:
        return self.batch.today

    def passage(self) -> Passage:
        mirrored, later = self.batch.mirrored(), _a_step_later(self.batch.without_first_draws())
        return Passage([] if mirrored is None else [mirrored], [later], self.months_per_step / 12)

    def directions(self, quotes: tuple[Figure, ...]) -> list[Direction]:
        return self.batch.directions(quotes) if isinstance(self.batch, GeneratedBatch) else []


@dataclass
class ActualDays:
    batch: GeneratedBatch | StoredBatch
    months: Float[np.ndarray, " step"]
    is_near: bool

    @cached_property
    def today(self) -> Priced:
        return in_float64(on_times, self.batch.course, Times.of(self.months))

    def passage(self) -> Passage:
        """Over a day if a guarantee is nearly due, and otherwise over a month."""
        batch, now = self.batch, Times.of(self.months)
        if self.is_near:
            later = Times.of(self.months, 12 / DAYS_A_YEAR)
            each = [
                in_float64(on_times, batch.course, it)
                for it in (now.mirrored, later, later.mirrored)
            ]
            return Passage(each[:1], each[1:], 1 / DAYS_A_YEAR)
        mirrored = [in_float64(on_times, it, now) for it in [batch.mirrored_course] if it]
        later = Times.of(self.months, 1.0)
        return Passage(mirrored, [in_float64(on_times, batch.later_course, later)], 1 / 12)

    def directions(self, quotes: tuple[Figure, ...]) -> list[Direction]:
        if not isinstance(self.batch, GeneratedBatch):
            return []
        course, times = self.batch.course, Times.of(self.months)
        return [
            direction
            for measure, moves in self.batch.course_moves(quotes).items()
            for direction in unstacked(
                in_float64(moves_on_times, course, times, moves, measure != "rho")
            )
        ]

    def by_course(self, by_entry: Priced) -> list[Any]:
        found = in_float64(pulled_off_times, self.batch.course, Times.of(self.months), by_entry)
        return jax.tree.leaves(found)


TimedPaths = WholeSteps | ActualDays


def _a_step_later(paths: Paths) -> Priced:
    """A step in which no price moves and nothing is discounted, and then these paths."""
    market, weights = paths.priced

    def after(first: Any, steps: np.ndarray) -> np.ndarray:
        still = np.broadcast_to(first, steps[..., :1, :].shape)
        return np.concatenate([still, steps[..., :-1, :]], axis=-2)

    yields = jax.tree.map(after, paths.opening_yields, market.yields)
    later = Market(
        after(1.0, market.funds), after(market.earned_rate[0], market.earned_rate), yields
    )
    return Priced(later, {line: after(1.0, steps) for line, steps in weights.items()})
