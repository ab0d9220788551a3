"""From scenarios to the market that contracts see, with the rate behind fixed accounts."""

import jax
import numpy as np

from vagpu.assets.bonds import Bonds
from vagpu.assets.deficiency import portfolio_rates
from vagpu.assets.settings import AssetSettings
from vagpu.assets.tracking import tracking_factors
from vagpu.contracts.catalogue import Catalogue
from vagpu.core.parameters import Context
from vagpu.economy import Scenarios
from vagpu.projection.market import Market, step_market


def market_of(
    scenarios: Scenarios,
    catalogue: Catalogue,
    context: Context,
    settings: AssetSettings,
    months_per_step: int,
    seed: int | None = None,
) -> Market:
    """With a `seed`, funds stray from their indices. Prescribed and actual paths have none."""
    proxies = [fund.proxy for fund in catalogue.funds.values()]
    new_money = settings.step_rates(scenarios, months_per_step)
    market = step_market(scenarios, proxies, months_per_step, new_money, context.tenors)
    if seed is not None:
        for fund, factors in tracking_factors(
            catalogue.funds, scenarios, months_per_step, seed
        ).items():
            market.funds[fund] *= factors
    if settings.crediting == "new_money":
        return market
    run_off = None
    if settings.bonds is not None:
        bonds = Bonds(settings, context.valuation_date)
        run_off = bonds.run_off(np.ones(len(bonds.group)), market.steps, months_per_step)
    with jax.enable_x64(True):
        term = settings.term_in_steps(months_per_step)
        rates = np.asarray(portfolio_rates(new_money, run_off, term))
    return market._replace(earned_rate=rates, new_money_rate=new_money)
