"""How well the model gives back the market's quotes, as result tables."""

import datetime

import numpy as np
import pandas as pd

from vagpu.economy import draws
from vagpu.economy.curves import tenor_name
from vagpu.economy.heston_options import PARAMETERS, HestonPricer, side, volatility_of
from vagpu.economy.load import risk_neutral_market
from vagpu.economy.model_settings import CASH
from vagpu.economy.risk_neutral import RiskNeutralMarket, risk_neutral_scenarios
from vagpu.economy.risk_neutral_indices import Heston
from vagpu.economy.settings import DEFAULT_COUNT, ScenarioSettings
from vagpu.economy.sofr import monthly_logs
from vagpu.economy.sofr_swaps import SofrSwaps

_MOST_SCENARIOS = 16 * draws.BLOCK_SCENARIOS


def market_tables(
    settings: ScenarioSettings, date: datetime.date | None
) -> dict[str, pd.DataFrame]:
    """None, unless the scenarios have a SOFR curve or a volatility surface."""
    if settings.risk_neutral is None or not (settings.sofr or settings.risk_neutral.surface):
        return {}
    market, tables = risk_neutral_market(settings, date), {}
    if market.rates.swaps is not None:
        tables["sofr_curve"] = _curve_table(market, market.rates.swaps)
    if market.surfaces:
        tables["repricing"] = _repricing_table(market, settings)
    fitted = [
        {"index": name} | {key: float(getattr(market.indices[name], key)) for key in PARAMETERS}
        for name in market.surfaces
        if isinstance(market.indices[name], Heston)
    ]
    return tables | ({"heston_parameters": pd.DataFrame(fitted)} if fitted else {})


def _curve_table(market: RiskNeutralMarket, swaps: SofrSwaps) -> pd.DataFrame:
    rates, years = np.asarray(market.rates.par_yields), np.array(market.rates.tenors)
    logs = monthly_logs(swaps, rates)
    at_tenors = np.interp(12 * years, np.arange(len(logs)), logs)
    return pd.DataFrame(
        {
            "tenor": [*map(tenor_name, years)],
            "swap_rate": rates,
            "discount_factor": np.exp(at_tenors),
            "zero_rate": -at_tenors / years,
        }
    )


def _repricing_table(market: RiskNeutralMarket, settings: ScenarioSettings) -> pd.DataFrame:
    assert settings.risk_neutral is not None
    count = min(settings.count or DEFAULT_COUNT, _MOST_SCENARIOS)
    months = int(np.ceil(12 * max(surface.terms[-1] for surface in market.surfaces.values())))
    paired = settings.risk_neutral.antithetic
    size = {"seed": settings.seed, "count": count, "months": months}
    growth = risk_neutral_scenarios(
        market, [*market.surfaces, CASH], (), antithetic=paired, **size
    ).growth
    discount, tables = 1 / growth[CASH].cumprod(axis=1), []
    for name, surface in market.surfaces.items():
        pricer, model = HestonPricer.of(market.rates, market.with_rates(name)), market.indices[name]
        terms, strikes = surface.terms, pricer.moneyness(surface)
        if isinstance(model, Heston):
            modelled = pricer.volatilities(model, surface)
        else:
            modelled = np.array([surface.at(1.0, term) for term in terms])
        # The paths know whole months only.
        month = np.round(12 * terms).astype(int)
        is_whole = np.isclose(12 * terms, month)
        index = (growth[name].cumprod(axis=1) * discount)[:, month - 1]
        bond = discount[:, month - 1] / np.exp(pricer.log_prices[month])
        paid = np.maximum(side(strikes) * (index - strikes * bond), 0)
        if paired and count > 1:
            paid = paid[: count // 2 * 2].reshape(-1, 2, len(terms)).mean(axis=1)
        mean, error = paid.mean(axis=0), paid.std(axis=0) / np.sqrt(max(len(paid) - 1, 1))
        simulated, above = (
            np.where(is_whole & (mean > 0), volatility_of(it, strikes, terms), np.nan)
            for it in (mean, mean + error)
        )
        columns = {
            "index": name,
            "term": [*map(tenor_name, terms)],
            "strike": surface.strikes,
            "quoted_volatility": surface.volatilities,
            "model_volatility": modelled,
            "error": modelled - surface.volatilities,
            "simulated_volatility": simulated,
            "simulated_standard_error": above - simulated,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
