"""The interest rates that go with the fund paths: the options of AG 43 A1.4) D)."""

import datetime
from collections.abc import Collection
from pathlib import Path

import numpy as np
from jaxtyping import Float

from vagpu.core.errors import Problems, setting_error
from vagpu.economy.academy_rates import academy_yields
from vagpu.economy.curves import YieldCurve, by_tenor
from vagpu.economy.market_yields import YieldHistory
from vagpu.economy.prescribed import SWAP_FORWARDS
from vagpu.economy.settings import ScenarioSettings
from vagpu.economy.sofr import sofr_curve
from vagpu.economy.stored import open_stored
from vagpu.economy.swap_forwards import expected_yields


def has_swap_forwards(settings: ScenarioSettings) -> bool:
    """Whether the rates are those of A1.4) D) 1), made now or stored earlier."""
    stored = settings.path if settings.interest == "integrated" else settings.rate_paths
    if stored:
        return open_stored(stored, settings.read).origin.swap_forwards
    return settings.interest == "swap-forwards"


def annuity_rate_adjustment(settings: ScenarioSettings) -> float:
    """What A1.5) A) takes off the interest rate in annuity purchase rates."""
    return SWAP_FORWARDS["annuity_rate_adjustment"] if has_swap_forwards(settings) else 0.0


def starting_curve(settings: ScenarioSettings, valuation_date: datetime.date | None) -> YieldCurve:
    if settings.sofr is not None:
        return sofr_curve(settings.sofr, settings.read, valuation_date)
    given = settings.starting_yields
    if given is None:
        raise setting_error(
            "scenarios.starting_yields",
            "is required for interest rates and bond funds: a table such as "
            "{1y = 0.015, 20y = 0.025}, one rate, or the path of a Treasury par-yield file",
        )
    if isinstance(given, Path):
        return YieldHistory(given, settings.read).curve_on(_required(valuation_date, given))
    return YieldCurve.of(by_tenor(given) if isinstance(given, dict) else given)


def reversion_level(settings: ScenarioSettings, valuation_date: datetime.date | None) -> float:
    given = settings.mean_reversion
    if given is None:
        raise setting_error(
            "scenarios.mean_reversion",
            "is required for stochastic interest rates: the level to which the 20-year yield "
            "reverts, such as 0.035, or the path of a yield history for the NAIC rule",
        )
    if isinstance(given, Path):
        return YieldHistory(given, settings.read).mean_reversion(_required(valuation_date, given))
    return given


def _required(valuation_date: datetime.date | None, path: Path) -> datetime.date:
    if valuation_date is None:
        raise setting_error("valuation_date", f"is required to read {path.name}")
    return valuation_date


def interest_paths(
    settings: ScenarioSettings,
    valuation_date: datetime.date | None,
    tenors: Collection[float],
    count: int,
    months: int,
) -> dict[float, Float[np.ndarray, "scenario month+1"]]:
    """The yields of `settings.interest`, where "integrated" is the Academy's rate model."""
    if not tenors:
        return {}
    if settings.rate_paths:
        paths = open_stored(settings.rate_paths, settings.read).read((), tenors, None, months)
        return {tenor: _mated(yields, count) for tenor, yields in paths.yields.items()}
    problems = Problems()
    with problems.gather():
        curve = starting_curve(settings, valuation_date)
    if settings.interest == "integrated":
        with problems.gather():
            level = reversion_level(settings, valuation_date)
    problems.raise_any()
    if settings.interest == "integrated":
        return academy_yields(curve, level, tenors, seed=settings.seed, count=count, months=months)
    if settings.interest == "swap-forwards":
        expected = expected_yields(curve, tenors, months)
        return {tenor: _mated(path[None], count) for tenor, path in expected.items()}
    return {tenor: np.broadcast_to(curve.at(tenor), (count, months + 1)) for tenor in tenors}


def _mated(paths: np.ndarray, count: int) -> np.ndarray:
    """A1.4) D) 2): the rate paths in turn, again and again, until every scenario has one."""
    if len(paths) == 1:
        return np.broadcast_to(paths, (count, paths.shape[1]))
    return paths[np.arange(count) % len(paths)]
