"""Scenarios as the step takes them: by fund and by step."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.contracts.funds import blended
from vagpu.economy import Scenarios

Blend = Iterable[tuple[str, float]]


class Market(NamedTuple):
    """Arrays are [step, scenario], and `funds` is [fund, step, scenario]; the step sees one row.

    `funds` is gross growth over each step. For a contract that does not rebalance, `as_seen_by`
    makes it growth since the valuation date. Yields are those at the step's end. `shocks`, if
    given, are instant returns on the valuation date, as factors: [fund, 1, scenario].
    """

    funds: Any
    earned_rate: Any  # on the general account, over the step
    yields: dict[float, Any]
    shocks: Any = None
    new_money_rate: Any = None  # where `earned_rate` is a portfolio's; the step does not read it
    quotes: Any = None  # of the contract's segments, from a back end that shares them

    @property
    def steps(self) -> int:
        return self.earned_rate.shape[-2]

    @property
    def scenarios(self) -> int:
        return self.earned_rate.shape[-1]


def step_market(
    scenarios: Scenarios,
    proxies: Sequence[Blend],
    months_per_step: int,
    earned_rate: Float[np.ndarray, "step scenario"],
    tenors: Collection[float],
) -> Market:
    steps = scenarios.months // months_per_step
    funds = np.empty((len(proxies), steps, scenarios.count))
    for fund, proxy in enumerate(proxies):
        monthly = np.asarray(blended(proxy, scenarios.growth, scenarios.price_shares))
        funds[fund] = monthly.reshape(scenarios.count, steps, months_per_step).prod(axis=2).T
    at_step_ends = slice(months_per_step, None, months_per_step)
    yields = {tenor: scenarios.yields[tenor][:, at_step_ends].T for tenor in tenors}
    return Market(funds, earned_rate, yields)


def as_seen_by(market: Market, rebalances: bool) -> Market:
    market = market._replace(new_money_rate=None)
    if rebalances:
        return market
    since_opening = market.funds.cumprod(axis=1)
    return market._replace(
        funds=since_opening if market.shocks is None else since_opening * market.shocks
    )
