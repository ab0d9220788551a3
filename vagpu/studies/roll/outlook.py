"""One path of the market, month by month, from a valuation date."""

import datetime
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.core.errors import setting_error, suggestion
from vagpu.core.period import months_since
from vagpu.core.warning import warn
from vagpu.economy import Scenarios, available_indices
from vagpu.economy.curves import YieldCurve, by_tenor
from vagpu.run.forecast_settings import EVERY, PLAN, ForecastSettings
from vagpu.run.inputs import Inputs


@dataclass(frozen=True)
class Outlook:
    """An index that it lacks returns nothing. Par yields' changes are linear between tenors."""

    months: int
    growth: Mapping[str, Float[np.ndarray, " month"]]
    yield_changes: Mapping[float, Float[np.ndarray, " month"]]

    @classmethod
    def over(
        cls,
        months: int,
        returns: Mapping[str, float],
        yield_changes: Mapping[float, float] | None = None,
    ) -> "Outlook":
        """Each is for the whole span, and is spread evenly over it."""
        share = np.ones(months) / max(months, 1)
        growth = {index: (1 + it) ** share for index, it in returns.items()}
        return cls(months, growth, {k: it * share for k, it in (yield_changes or {}).items()})

    @classmethod
    def of_scenario(cls, scenarios: Scenarios, row: int) -> "Outlook":
        growth = {index: paths[row] for index, paths in scenarios.growth.items()}
        changes = {tenor: np.diff(paths[row]) for tenor, paths in scenarios.yields.items()}
        return cls(scenarios.months, growth, changes)

    def between(self, first: int, last: int) -> "Outlook":
        growth = {index: it[first:last] for index, it in self.growth.items()}
        changes = {tenor: it[first:last] for tenor, it in self.yield_changes.items()}
        return Outlook(last - first, growth, changes)

    def level(self, index: str) -> float:
        """At the end, from 1."""
        return float(np.prod(self.growth.get(index, 1.0)))

    def shift(self, tenor: float, month: int | None = None) -> float:
        """Of a yield, by the end of this month or else of the last."""
        if not self.yield_changes:
            return 0.0
        moved = {known: it[:month].sum() for known, it in self.yield_changes.items()}
        return YieldCurve.of(moved).at(tenor)

    def as_scenario(self, today: Scenarios) -> Scenarios:
        """With the indices and tenors of a run's scenarios, and from their starting curve."""
        still, months = np.ones(self.months), range(self.months + 1)
        growth = {index: self.growth.get(index, still)[None] for index in today.growth}
        yields = {
            tenor: paths[:, 0].mean() + np.array([[self.shift(tenor, it) for it in months]])
            for tenor, paths in today.yields.items()
        }
        return Scenarios(1, self.months, growth, yields)


def months_later(date: datetime.date, months: int) -> datetime.date:
    """A month's end stays one."""
    day = pd.Timestamp(date)
    later = day + pd.DateOffset(months=months)
    return (later + pd.offsets.MonthEnd(0) if day.is_month_end else later).date()


def months_into(plan: ForecastSettings, today: datetime.date) -> int:
    if plan.start is not None and plan.start > today:
        raise setting_error("forecast.start", f"is after the valuation date {today}")
    return int(months_since(np.array(plan.start or today, "datetime64[D]"), np.datetime64(today)))


def named_outlook(inputs: Inputs, name: str, months: int) -> Outlook:
    """A named path takes from the planning path whatever it leaves out."""
    plan = inputs.settings.forecast
    if name != PLAN and name not in plan.paths:
        cause = f"has no path named {name!r}; {suggestion(name, [PLAN, *plan.paths])}"
        raise setting_error("forecast.paths", cause)
    own = plan.paths.get(name, plan)
    _require_known(inputs, "forecast.returns", plan.returns)
    _require_known(inputs, f"forecast.paths.{name}.returns", own.returns)
    year = (months_into(plan, inputs.settings.valuation_date) + np.arange(months)) // 12
    growth = {}
    for index in sorted(followed(inputs)):
        tables = own.returns, plan.returns
        if listed := next((it[k] for it in tables for k in (index, EVERY) if k in it), None):
            growth[index] = (1 + np.take(listed, year, mode="clip")) ** (1 / 12)
    if lacking := sorted(followed(inputs) - set(growth)):
        warn(f"forecast.returns has no {', '.join(lacking)}, so the path returns 0% on each.")
    given = own.yield_changes or plan.yield_changes
    changes = {1.0: given[EVERY]} if EVERY in given else by_tenor(given) if given else {}
    monthly = {k: np.take([*it, 0.0], year, mode="clip") / 12 for k, it in changes.items()}
    return Outlook(months, growth, monthly)


def followed(inputs: Inputs) -> set[str]:
    funds = inputs.catalogue.funds.values()
    return {index for fund in funds for index, _ in fund.proxy} | inputs.settings.hedging.indices


def _require_known(inputs: Inputs, key: str, names: Collection[str]) -> None:
    known = followed(inputs)
    for name in (name for name in names if name != EVERY and name not in known):
        settings = inputs.settings
        if not settings.has_scenarios or name not in available_indices(settings.scenarios):
            raise setting_error(f"{key}.{name}", f"is not an index; {suggestion(name, known)}")
        warn(f"{key}.{name} has no effect, since no fund or hedge follows that index.")
