"""Scenarios as the step takes them: by fund and by step."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.economy import Scenarios

Blend = Sequence[tuple[str, float]]


class Market(NamedTuple):
    """Arrays are [step, scenario], and `funds` is [fund, step, scenario]; the step sees one row.

    `funds` is gross growth up to the step's end: over the step for a contract that rebalances,
    otherwise since the valuation date. Yields are those at the step's end.
    """

    funds: Any
    earned_rate: Any  # on the general account, over the step
    yields: dict[float, Any]

    @property
    def steps(self) -> int:
        return self.funds.shape[1]

    @property
    def scenarios(self) -> int:
        return self.funds.shape[2]


def step_market(
    scenarios: Scenarios,
    proxies: Sequence[Blend],
    months_per_step: int,
    earned_rate: Float[np.ndarray, "step scenario"],
    tenors: Collection[float],
) -> Market:
    """Growth is over each step. A proxy blends monthly factors, as in AG 43 A5.8."""
    steps = scenarios.months // months_per_step
    funds = np.empty((len(proxies), steps, scenarios.count))
    for fund, proxy in enumerate(proxies):
        monthly = np.asarray(sum(weight * scenarios.growth[index] for index, weight in proxy))
        funds[fund] = monthly.reshape(scenarios.count, steps, months_per_step).prod(axis=2).T
    at_step_ends = slice(months_per_step, None, months_per_step)
    yields = {tenor: scenarios.yields[tenor][:, at_step_ends].T for tenor in tenors}
    return Market(funds, earned_rate, yields)


def as_seen_by(market: Market, rebalances: bool) -> Market:
    return market if rebalances else market._replace(funds=market.funds.cumprod(axis=1))
