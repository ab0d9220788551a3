"""The fair value after each of many instant shocks, on common random numbers.

A large grid values each point on only the first of the scenarios. The unshocked value is known on
them all, and takes out most of the error that this would add, as a control variate.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.core.errors import setting_error
from vagpu.economy import RiskNeutralMarket
from vagpu.hedging.bridge import Course
from vagpu.hedging.estimates import estimate_of
from vagpu.hedging.fair_value_settings import GridSettings
from vagpu.hedging.generated_paths import GeneratedBatch, least_volatility, quotes_of, shifted
from vagpu.hedging.net import Held
from vagpu.hedging.pricer import Pricer
from vagpu.hedging.pricing import Priced

BUDGET = 20
"""Unless it is given a count, a grid projects as many paths as this many fair values would."""
_LEAST_SCENARIOS = 64
EquityShare = Callable[[str], float]


class Shock(NamedTuple):
    rates: float
    volatility: float
    equity: float


@dataclass(frozen=True)
class _Joined:
    """Several points' paths side by side, so that a contract is set up once for them all."""

    today: Priced | None
    course: Course | None


class ShockGrid:
    """Making one checks its inputs, and projects nothing."""

    def __init__(self, pricer: Pricer, grid: GridSettings, equity_share: EquityShare) -> None:
        self.pricer, self.equity_share = pricer, equity_share
        axes = (sorted(set(it)) for it in (grid.rates, grid.volatility, grid.equity))
        self.points = [*itertools.starmap(Shock, itertools.product(*axes))]
        wanted = grid.scenarios or max(BUDGET * pricer.count // len(self.points), _LEAST_SCENARIOS)
        self.count = min(wanted + wanted % 2, pricer.count)
        for key in ("rates", "volatility"):
            if pricer.model.market is None and any(getattr(grid, key)):
                cause = 'stored scenarios take equity shocks alone; use model = "risk-neutral"'
                raise setting_error(f"fair_value.grid.{key}", cause)
        indices = pricer.model.frame.indices
        self._by_index(max(map(abs, grid.equity)), indices)
        for index, move in self._by_index(min(grid.volatility), indices).items():
            if move < 0 and least_volatility(pricer.model.market, index) + move < 0:
                cause = f"would take the volatility of {index} below zero; 0.05 is five points"
                raise setting_error("fair_value.grid.volatility", cause)

    def _by_index(self, move: float, indices: Any) -> dict[str, float]:
        return {index: move and move * self.equity_share(index) for index in indices}

    def _market(self, point: Shock) -> RiskNeutralMarket | None:
        model = self.pricer.model
        if model.market is None or not (point.rates or point.volatility):
            return model.market
        by_index = self._by_index(point.volatility, model.frame.indices)
        quotes = quotes_of(model.frame, model.market)
        moves = {it: point.rates if it.measure == "rho" else by_index[it.factor] for it in quotes}
        return shifted(model.market, moves)

    def table(self, unshocked: Float[np.ndarray, " scenario"], held: Held | None) -> pd.DataFrame:
        """`unshocked` has each scenario's present value."""
        changes = self._samples() - unshocked[: self.count]
        changes[[not any(point) for point in self.points]] = 0.0
        change, error = np.array([_controlled(it, unshocked) for it in changes]).T
        table = pd.DataFrame(self.points)[["equity", "rates", "volatility"]]
        table["liability"] = unshocked.mean() + change
        if held is not None:
            table["hedges"] = [self._held_value(held, point) for point in self.points]
            table["net"] = table["liability"] - table["hedges"]
        table["liability_change"] = change
        if held is not None:
            table["hedges_change"] = table["hedges"] - held.value()
            table["net_change"] = change - table["hedges_change"]
        return table.assign(standard_error=error)

    def _held_value(self, held: Held, point: Shock) -> float:
        moved = Held(held.positions, self._market(point._replace(volatility=0.0)), held.returns)  # type: ignore[arg-type]
        moved = moved.after(self._by_index(point.equity, held.indices))
        return moved.value(self._by_index(point.volatility, held.indices))

    def _samples(self) -> Float[np.ndarray, "point scenario"]:
        pricer, room = self.pricer, self.pricer.batch_size()
        size, samples = min(self.count, room), np.zeros((len(self.points), self.count))
        together = max(room // size, 1)
        for start in pricer.shown(range(0, self.count, size)):
            paths, used = (
                self._paths(pricer.batch(start, size).paths),
                min(size, self.count - start),
            )
            for first in pricer.shown(range(0, len(self.points), together)):
                points = self.points[first : first + together]
                joined = jax.tree.map(_side_by_side, *itertools.islice(paths, len(points)))
                by_fund = np.column_stack([self._returns(it.equity) for it in points])
                shocks = 1 + by_fund.repeat(size, axis=1)[:, None]
                values = sum(
                    it.values.sum(axis=0) for it in pricer.values(_Joined(*joined), shocks=shocks)
                )
                samples[first : first + together, start : start + used] = np.reshape(
                    values, (-1, size)
                )[:, :used]
        return samples

    def _returns(self, equity: float) -> Float[np.ndarray, " fund"]:
        frame = self.pricer.model.frame
        return [*self._by_index(equity, frame.indices).values()] @ frame.exposures

    def _paths(self, batch: Any) -> Iterator[tuple[Priced | None, Course | None]]:
        """For each point in turn. Those that differ only in equity share their paths."""
        days = self.pricer.clocks.day
        for _, points in itertools.groupby(self.points, lambda it: (it.rates, it.volatility)):
            alike, own = list(points), batch
            if (market := self._market(alike[0])) is not None:
                own = GeneratedBatch(batch.frame, market, batch.normals, batch.bridging)
            paths = None if days.all() else own.today, own.course if days.any() else None
            yield from itertools.repeat(paths, len(alike))


def _side_by_side(*each: np.ndarray) -> np.ndarray:
    return np.concatenate(each, axis=-1)


def _controlled(
    changes: Float[np.ndarray, " some"], control: Float[np.ndarray, " scenario"]
) -> tuple[float, float]:
    """The mean change and its standard error, by the regression estimator of two-phase sampling."""
    if (count := len(changes)) == len(control):
        return estimate_of(changes)
    y, x = (it[:count].reshape(-1, 2).mean(axis=1) for it in (changes, control))
    slope = np.cov(y, x, ddof=0)[0, 1] / x.var() if np.ptp(x) else 0.0
    rest, whole = estimate_of(changes - slope * control[:count]), estimate_of(control)
    error = np.hypot(rest.standard_error, slope * whole.standard_error)
    return rest.value + slope * whole.value, float(error)
