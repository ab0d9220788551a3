"""A market as options are quoted in it, whatever model makes its paths."""

import numpy as np

from vagpu.economy.heston_options import HestonPricer
from vagpu.economy.risk_neutral import RiskNeutralMarket, at_the_money
from vagpu.economy.risk_neutral_indices import Heston
from vagpu.economy.surface import Surface

_TERMS = (1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30)
_DEVIATIONS = np.linspace(-3, 2.5, 45)  # from today's level; the forward moves up with the term


def quoted_market(market: RiskNeutralMarket) -> RiskNeutralMarket:
    """Each Heston index becomes lognormal at the money, with its quotes or else its own smile."""
    indices, surfaces = dict(market.indices), dict(market.surfaces)
    for name, model in market.indices.items():
        if isinstance(model, Heston):
            if name not in surfaces:
                surfaces[name] = _surface_of(
                    model, HestonPricer.of(market.rates, market.with_rates(name))
                )
            indices[name] = at_the_money(surfaces[name], market.rates)
    return RiskNeutralMarket(market.rates, indices, market.correlation, surfaces)


def _surface_of(model: Heston, pricer: HestonPricer) -> Surface:
    terms = np.repeat(_TERMS, len(_DEVIATIONS))
    deviation = np.sqrt(float(model.v0 + model.theta) / 2 * terms)
    strikes = np.exp(np.tile(_DEVIATIONS, len(_TERMS)) * deviation)
    grid = Surface(terms, strikes, np.zeros_like(terms), np.array(0.0))
    moneyness = pricer.moneyness(grid)
    # Far out of the money, a price is too small to imply a volatility.
    kept = (pricer.payoffs(model, terms, moneyness) > 1e-7) | (strikes == 1)
    return Surface(
        terms[kept], strikes[kept], pricer.volatilities(model, grid)[kept], np.array(0.0)
    )
