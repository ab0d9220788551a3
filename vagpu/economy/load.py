"""From the `[scenarios]` table to a set of scenarios."""

import datetime
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from vagpu.core.errors import RUN_FILE, InputError, Problem, setting_error, suggestion
from vagpu.core.machine import available_memory
from vagpu.core.settings import validate
from vagpu.economy.academy_funds import academy_growth, bond_tenors
from vagpu.economy.curves import LONGEST_TENOR, tenor_name
from vagpu.economy.forward_variance import warn_of_unmet_quotes
from vagpu.economy.interest import has_swap_forwards, interest_paths, starting_curve
from vagpu.economy.model_settings import CASH
from vagpu.economy.prescribed import ACADEMY, ACADEMY_INDICES, ACADEMY_TENORS
from vagpu.economy.risk_neutral import RiskNeutralMarket, build_market, risk_neutral_scenarios
from vagpu.economy.scenarios import Scenarios
from vagpu.economy.settings import DEFAULT_COUNT, ScenarioSettings
from vagpu.economy.sofr import inline_sofr
from vagpu.economy.stored import Origin, StoredSet, open_stored
from vagpu.economy.surface_quotes import inline_surface
from vagpu.economy.two_regime import two_regime_growth

MOST_VALUES = 4_000_000_000
"""Scenarios × months × (indices + tenors): 32 GB."""


def _stored(settings: ScenarioSettings) -> StoredSet | None:
    return open_stored(settings.path, settings.read, settings.factors) if settings.path else None


def available_indices(settings: ScenarioSettings) -> tuple[str, ...]:
    """The indices that a fund may follow. Of files, only names and first lines are read."""
    if stored := _stored(settings):
        return stored.indices
    if settings.risk_neutral:
        return (*settings.risk_neutral.indices, CASH)
    return ("US",) if settings.two_regime else ACADEMY_INDICES


def calibration_index(settings: ScenarioSettings) -> str | None:
    """The real-world diversified US equity index, to which AG 43 A5.2) applies."""
    if stored := _stored(settings):
        return stored.calibration_index
    return None if settings.risk_neutral else "US"


def generator_of(settings: ScenarioSettings) -> str:
    """What made the scenarios: "naic", "academy", "risk-neutral" or "other"."""
    if (stored := _stored(settings)) is None:
        return "other" if settings.two_regime or settings.equity else settings.model
    # A set that does not name its generator shows it in its indices.
    if CASH in stored.indices or stored.origin.calibration_index is None:
        by_indices = "risk-neutral"
    else:
        by_indices = {"Large Cap": "naic", "US": "academy"}.get(
            stored.calibration_index or "", "other"
        )
    generator = stored.origin.generator or by_indices
    return "other" if generator == "naic" and settings.interest != "integrated" else generator


def origin_of(settings: ScenarioSettings, valuation_date: datetime.date | None) -> Origin:
    """What to record with these scenarios when they are stored."""
    market = None
    if settings.risk_neutral:
        market = _without_files(settings, valuation_date)
    elif (stored := _stored(settings)) and settings.interest == "integrated":
        market = stored.origin.market
    index, generator = calibration_index(settings), generator_of(settings)
    return Origin(index, has_swap_forwards(settings), generator, market)


def _without_files(settings: ScenarioSettings, date: datetime.date | None) -> dict[str, Any]:
    """The keys that make a risk-neutral market, with every quote written out."""
    assert settings.risk_neutral is not None
    market, curve = risk_neutral_market(settings, date), starting_curve(settings, date)
    given = settings.risk_neutral.surface
    surfaces = {name: inline_surface(given[name], market.surfaces[name]) for name in given}
    model = settings.risk_neutral.model_copy(update={"surface": surfaces})
    table = model.model_dump(mode="json", exclude=set(model.idle_keys()))
    keys = {"model": settings.model, "risk_neutral": table}
    if settings.sofr is not None:
        return keys | {
            "sofr": inline_sofr(settings.sofr, settings.read, date).model_dump(mode="json")
        }
    return keys | {"starting_yields": {tenor_name(it): curve.at(it) for it in curve.tenors}}


def risk_neutral_market(
    settings: ScenarioSettings, valuation_date: datetime.date | None = None
) -> RiskNeutralMarket:
    """The curve and the volatilities from which `model = "risk-neutral"` makes its paths."""
    if settings.risk_neutral is None:
        raise setting_error("scenarios.model", f'should be "risk-neutral", not "{settings.model}"')
    return build_market(
        settings.risk_neutral, starting_curve(settings, valuation_date), settings.read
    )


def load_scenarios(
    settings: ScenarioSettings,
    *,
    months: int,
    valuation_date: datetime.date | None = None,
    indices: Collection[str] | None = None,
    tenors: Collection[float] | None = None,
) -> Scenarios:
    """Exactly `months` months of the given indices and tenors (in years). None asks for all."""
    stored = _stored(settings)
    known = stored.indices if stored else available_indices(settings)
    indices = known if indices is None else tuple(dict.fromkeys(indices))
    if tenors is None:
        tenors = _stored_tenors(settings, stored)
    tenors = tuple(dict.fromkeys(map(float, tenors)))
    if months < 1 or not all(0 < tenor <= LONGEST_TENOR for tenor in tenors):
        raise ValueError(f"months should be positive, and tenors above 0 and up to {LONGEST_TENOR}")
    if unknown := [name for name in indices if name not in known]:
        source, key = (str(stored.path), None) if stored else (RUN_FILE, "scenarios.model")
        causes = (f"has no index {name!r}; {suggestion(name, known)}" for name in unknown)
        raise InputError(*(Problem(source, cause, key=key) for cause in causes))
    if stored is None:
        return _generate(settings, valuation_date, indices, tenors, months)
    if settings.interest == "integrated":
        read = stored.read(indices, tenors, settings.count, months)
        if (made_by := stored.origin.market) is None:
            return read
        return replace(
            read, market=risk_neutral_market(validate(ScenarioSettings, made_by, Path()))
        )
    funds = stored.read(indices, (), settings.count, months)
    yields = interest_paths(settings, valuation_date, tenors, funds.count, months)
    return replace(funds, yields=yields)


def with_price_returns(
    scenarios: Scenarios, settings: ScenarioSettings, indices: Collection[str]
) -> Scenarios:
    """For those of these indices whose price return the files hold."""
    stored = _stored(settings) if indices else None
    names = {it: name for it in indices if stored and (name := stored.price_series(it))}
    if stored is None or not names:
        return scenarios
    prices = stored.read(names.values(), (), scenarios.count, scenarios.months).growth
    shares = {index: prices[name] / scenarios.growth[index] for index, name in names.items()}
    return replace(scenarios, price_shares=shares)


def _stored_tenors(settings: ScenarioSettings, stored: StoredSet | None) -> tuple[float, ...]:
    """The tenors of the files that give the rates, or else the Academy's ten."""
    if settings.rate_paths:
        return open_stored(settings.rate_paths, settings.read).tenors or ACADEMY_TENORS
    return stored.tenors if stored and settings.interest == "integrated" else ACADEMY_TENORS


def _generate(
    settings: ScenarioSettings,
    valuation_date: datetime.date | None,
    indices: tuple[str, ...],
    tenors: tuple[float, ...],
    months: int,
) -> Scenarios:
    count = settings.count or DEFAULT_COUNT
    if (values := count * months * (len(indices) + len(tenors))) > MOST_VALUES:
        cause = f"would make {values:,} monthly values, and the limit is {MOST_VALUES:,}"
        raise setting_error("scenarios.count", cause)
    if 8 * values > (memory := available_memory()):
        cause = (
            f"would make {8 * values / 1e9:,.1f} GB of monthly values, and this process may use "
            f"{memory / 1e9:,.1f} GB"
        )
        raise setting_error("scenarios.count", cause)
    size = {"seed": settings.seed, "count": count, "months": months}
    if settings.risk_neutral:
        market = risk_neutral_market(settings, valuation_date)
        warn_of_unmet_quotes(market, months, "scenarios")
        antithetic = settings.risk_neutral.antithetic
        return risk_neutral_scenarios(market, indices, tenors, antithetic=antithetic, **size)
    needed = sorted({*tenors, *bond_tenors(indices)})
    yields = interest_paths(settings, valuation_date, needed, count, months)
    if settings.two_regime:
        growth = {n: two_regime_growth(settings.two_regime.model_dump(), **size) for n in indices}
    else:
        equity = {name: settings.equity_model(name)[1] for name in ACADEMY["equity"]}
        growth = academy_growth(indices, equity, yields, **size)
    return Scenarios(count, months, growth, {tenor: yields[tenor] for tenor in tenors})
