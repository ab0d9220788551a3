"""Gross Wealth Ratios against the calibration criteria (AG 43 A5.2, A5.4 and A5.5)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr

from vagpu.core.errors import InputError, Problem, suggestion
from vagpu.economy.draws import blocks
from vagpu.economy.prescribed import CALIBRATION
from vagpu.economy.scenarios import Scenarios

# About 3 standard errors: of 22 points that lie on their limits, one often misses by 2.
_LEAST_CHANCE = 0.001
# A later point is missed by more than this much log return for each root year, or not at all: a
# generator's state drifts from its starting values, and the Academy's own lies on the limits.
_LATER_ALLOWANCE = 0.02
_LATER_COLUMNS = ["years", "quantile", "limit", "worst_start_year", "observed", "starts_missed"]
_POINT_COLUMNS = ["years", "quantile", "limit", "observed", "standard_error", "passed"]
_STATISTIC_COLUMNS = ["index", "years", "mean", "deviation", "annual_mean", "annual_deviation"]


@dataclass(frozen=True)
class CalibrationCheck:
    """`points` has a row for each calibration point of `table` that the scenarios reach.

    `statistics` has, for every index and holding period, the mean, the deviation and the
    quantiles of the Gross Wealth Ratio, and the mean and deviation of its logarithm, annualised.
    `correlations` are those of monthly log returns. `beyond_chance` counts the missed points that
    sampling error cannot explain. `later` has each point over holding periods that start in later
    years, at its worst start.
    """

    table: str
    index: str
    points: pd.DataFrame
    statistics: pd.DataFrame
    correlations: pd.DataFrame
    beyond_chance: int
    later: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether any point was tested, and all that were passed."""
        at_start = len(self.points) > 0 and bool(self.points["passed"].all())
        return at_start and bool(self.later["passed"].all())

    @property
    def advice(self) -> str | None:
        """What was missed, whether chance can explain it, and what to do. None if nothing was."""
        return " ".join(filter(None, (self._advice_at_start, self._advice_later))) or None

    @property
    def _advice_later(self) -> str | None:
        missed = self.later[~self.later["passed"]]
        if missed.empty:
            return None
        worst = missed.iloc[np.abs(np.log(missed["observed"] / missed["limit"])).argmax()]
        return (
            f"Over holding periods that start in later years, the scenarios miss {len(missed)} of "
            f"{len(self.later)} calibration points by more than chance explains: the "
            f"{worst['quantile']:.1%} point of {worst['years']} year(s) from year "
            f"{worst['worst_start_year']} is {worst['observed']:.2f}, against {worst['limit']:.2f}."
            " AG 43 A5.2 and A5.3 want the points met throughout the projection."
        )

    @property
    def _advice_at_start(self) -> str | None:
        missed = self.points[~self.points["passed"].astype(bool)]
        if missed.empty:
            return None
        gap = (missed["observed"] - missed["limit"]).abs()
        fit = f"`vagpu scenarios calibrate RUN --table {self.table} --margin 0.02`"
        cause = (
            f"Sampling error cannot explain {self.beyond_chance} of them. Use other scenarios, or "
            f"fit the generator with {fit}."
            if self.beyond_chance
            else "Sampling error can explain that. To meet them, try 10,000 scenarios from a "
            f"generator fitted with {fit}."
        )
        return (
            f"The scenarios miss {len(missed)} of the {len(self.points)} calibration points "
            f"({(missed['quantile'] < 0.5).sum()} in the left tail), by up to "
            f"{(gap / missed['limit']).max():.1%}. {cause} Or show that the misses do not "
            "materially reduce the reserve (AG 43 A5.2)."
        )


def calibration_points(table: str) -> pd.DataFrame:
    """The `years`, `quantile` and `limit` of each point in a published table."""
    if table not in CALIBRATION:
        cause = f"unknown table {table!r}; {suggestion(table, CALIBRATION)}"
        raise InputError(Problem("calibration table", cause))
    rows = [
        (int(years), *point) for years, points in CALIBRATION[table].items() for point in points
    ]
    return pd.DataFrame(rows, columns=_POINT_COLUMNS[:3])


def check_calibration(
    scenarios: Scenarios, table: str = "ag43", index: str = "US"
) -> CalibrationCheck:
    """Test `index` over holding periods from each year's start, and describe every index."""
    if index not in scenarios.growth:
        cause = f"no index {index!r} to check; {suggestion(index, scenarios.growth)}"
        raise InputError(Problem("scenarios", cause))
    limits = calibration_points(table)
    quantiles = sorted(set(limits["quantile"]))
    limits = limits[limits["years"] * 12 <= scenarios.months]
    ratios = {
        (name, years): np.prod(growth[:, : 12 * years], axis=1)
        for name, growth in scenarios.growth.items()
        for years in sorted(set(limits["years"]))
    }
    points = [
        (years, quantile, limit, *_tested(ratios[index, years], quantile, limit))
        for years, quantile, limit in limits.itertuples(index=False)
    ]
    statistics = [
        (name, years, *_moments(ratio, years), *np.quantile(ratio, quantiles))
        for (name, years), ratio in ratios.items()
    ]
    return CalibrationCheck(
        table,
        index,
        pd.DataFrame(points, columns=_POINT_COLUMNS),
        pd.DataFrame(statistics, columns=_STATISTIC_COLUMNS + [f"{100 * q:g}%" for q in quantiles]),
        _correlations(scenarios),
        sum(_is_beyond_chance(ratios[index, years], q, limit) for years, q, limit, *_ in points),
        _later_points(scenarios.growth[index], limits),
    )


def meets_limit(observed: Any, quantile: Any, limit: Any) -> Any:
    """A left point may not exceed its limit, and a right point may not fall below it."""
    return (observed - limit) * (quantile - 0.5) >= 0


def _tested(ratios: np.ndarray, quantile: float, limit: float) -> tuple[float, float, bool]:
    # The share of scenarios below the true quantile is binomial. Reading the sample two of its
    # deviations to either side needs no estimate of the density.
    deviation = np.sqrt(quantile * (1 - quantile) / len(ratios))
    around = np.clip([quantile - 2 * deviation, quantile, quantile + 2 * deviation], 0, 1)
    low, observed, high = np.quantile(ratios, around)
    error = (high - low) / (around[2] - around[0]) * deviation
    return observed, error, meets_limit(observed, quantile, limit)


def _later_points(growth: np.ndarray, limits: pd.DataFrame) -> pd.DataFrame:
    horizon, rows = growth.shape[1] // 12, []
    by_year = growth[:, : 12 * horizon].reshape(len(growth), horizon, 12).prod(axis=2)
    wealth = np.ascontiguousarray(by_year.cumprod(axis=1).T)  # [year end, scenario]
    for years in (int(years) for years in limits["years"].unique() if years < horizon):
        ratios, points = wealth[years:] / wealth[:-years], limits[limits["years"] == years]
        by_start = np.quantile(ratios, points["quantile"].to_numpy(), axis=1)
        tests = len(ratios) * len(limits)
        for (_, quantile, limit), observed in zip(points.to_numpy(), by_start, strict=True):
            side = np.sign(quantile - 0.5)
            eased = limit * np.exp(-side * _LATER_ALLOWANCE * years**0.5)
            missed = sum(_is_beyond_chance(each, quantile, eased, tests) for each in ratios)
            worst = int(np.argmin(side * observed))
            rows.append((years, quantile, limit, worst + 1, observed[worst], missed))
    table = pd.DataFrame(rows, columns=_LATER_COLUMNS)
    return table.assign(passed=table["starts_missed"] == 0)


def _is_beyond_chance(ratios: np.ndarray, quantile: float, limit: float, tests: int = 1) -> bool:
    """A binomial test, since a small set's standard errors are themselves unreliable."""
    in_tail = np.count_nonzero(meets_limit(ratios, quantile, limit))
    return bool(bdtr(in_tail, len(ratios), min(quantile, 1 - quantile)) < _LEAST_CHANCE / tests)


def _moments(ratios: np.ndarray, years: int) -> tuple[float, ...]:
    logs, lost = np.log(ratios), min(1, len(ratios) - 1)
    return (
        ratios.mean(),
        ratios.std(ddof=lost),
        logs.mean() / years,
        logs.std(ddof=lost) / years**0.5,
    )


def _correlations(scenarios: Scenarios) -> pd.DataFrame:
    names = list(scenarios.growth)
    sums, products = np.zeros(len(names)), np.zeros((len(names), len(names)))
    for _, rows in blocks(scenarios.count):
        # Measured from the first return, an index that never varies has a variance of exactly 0.
        logs = np.log([(g[rows] / g[0, 0]).ravel() for g in scenarios.growth.values()])
        sums += logs.sum(axis=1)
        products += logs @ logs.T
    covariance = products - np.outer(sums, sums) / (scenarios.count * scenarios.months)
    with np.errstate(invalid="ignore", divide="ignore"):
        deviations = np.sqrt(np.diag(covariance))
        correlations = covariance / np.outer(deviations, deviations)
    return pd.DataFrame(correlations, index=pd.Index(names, name="index"), columns=names)
