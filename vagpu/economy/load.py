"""From the `[scenarios]` table to a set of scenarios."""

import datetime
from collections.abc import Collection

import numpy as np

from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.economy.academy_funds import academy_growth, bond_tenors
from vagpu.economy.academy_rates import academy_yields
from vagpu.economy.curves import YieldCurve
from vagpu.economy.prescribed import ACADEMY, ACADEMY_INDICES, ACADEMY_TENORS, SWAP_FORWARDS
from vagpu.economy.scenarios import Scenarios
from vagpu.economy.settings import DEFAULT_COUNT, ScenarioSettings, by_tenor
from vagpu.economy.swap_forwards import expected_yields
from vagpu.economy.two_regime import two_regime_growth


def available_indices(settings: ScenarioSettings) -> tuple[str, ...]:
    return ACADEMY_INDICES if settings.model == "academy" else ("US",)


def calibration_index(settings: ScenarioSettings) -> str | None:
    return "US"


def annuity_rate_adjustment(settings: ScenarioSettings) -> float:
    return SWAP_FORWARDS["annuity_rate_adjustment"] if settings.interest == "swap-forwards" else 0.0


def load_scenarios(
    settings: ScenarioSettings,
    *,
    months: int,
    valuation_date: datetime.date | None = None,
    indices: Collection[str] | None = None,
    tenors: Collection[float] | None = None,
) -> Scenarios:
    known = available_indices(settings)
    indices = known if indices is None else tuple(indices)
    tenors = ACADEMY_TENORS if tenors is None else tuple(map(float, tenors))
    count = settings.count or DEFAULT_COUNT
    size = {"seed": settings.seed, "count": count, "months": months}
    needed = {*tenors, *bond_tenors(indices)}
    problems = Problems()
    for name in indices:
        if name not in known:
            cause = f"has no index {name!r}; {suggestion(name, known)}"
            problems.extend(setting_error("scenarios.model", cause).problems)
    start, mean_reversion = settings.starting_yields, settings.mean_reversion
    if needed and not isinstance(start, dict | float):
        problems.extend(setting_error("scenarios.starting_yields", "is required").problems)
    if needed and settings.interest == "integrated" and not isinstance(mean_reversion, float):
        problems.extend(setting_error("scenarios.mean_reversion", "is required").problems)
    problems.raise_any()
    yields = {}
    if needed:
        assert isinstance(start, dict | float)
        curve = YieldCurve.of(by_tenor(start) if isinstance(start, dict) else start)
        if settings.interest == "integrated":
            assert isinstance(mean_reversion, float)
            yields = academy_yields(curve, mean_reversion, needed, **size)
        elif settings.interest == "constant":
            yields = {t: np.broadcast_to(curve.at(t), (count, months + 1)) for t in needed}
        else:
            paths = expected_yields(curve, needed, months)
            yields = {t: np.broadcast_to(paths[t], (count, months + 1)) for t in needed}
    if settings.two_regime:
        growth = {n: two_regime_growth(settings.two_regime.model_dump(), **size) for n in indices}
    else:
        equity = {name: settings.equity_parameters(name) for name in ACADEMY["equity"]}
        growth = academy_growth(indices, equity, yields, **size)
    return Scenarios(count, months, growth, {tenor: yields[tenor] for tenor in tenors})
