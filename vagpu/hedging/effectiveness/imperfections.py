"""The costs and the risks that AG 43 A7.2 lists, as the strategy meets them."""

from typing import Any

import numpy as np

from vagpu.hedging.effectiveness.attribution import by_cause, sources
from vagpu.hedging.path_greeks.continuation import RiskNeutralBasis
from vagpu.hedging.trading.account import Trades
from vagpu.hedging.trading.trades import Desk

MISESTIMATE = "greeks_misestimated"
_GREEKS_ERROR = 0.1
_RISKS = {
    "basis_risk": ("basis",),
    "mismatch_risk": ("delta_mismatch",),
    "gap_risk": ("gamma_and_gaps",),
    "price_risk": ("interest_rates", "implied_volatility"),
}


def imperfections(
    desk: Desk, basis: RiskNeutralBasis, trades: Trades, tracking: Any
) -> dict[str, np.ndarray]:
    """The present value of each one's losses, by scenario.

    A parameter or an assumption that is wrong reaches the hedge through the Greeks. The last entry
    is what guarantees with Greeks a tenth larger would add. It alone is not in the projection.
    """
    sides = sources(desk, basis, np.zeros_like(trades.gains), trades, tracking)
    net, own = by_cause(sides["net"]), by_cause(sides["guarantees"])
    found = {f"{name}_costs": amounts for name, amounts in trades.cost_parts.items()}
    found |= {name: -net[list(causes)].sum(axis=1).to_numpy() for name, causes in _RISKS.items()}
    explained = own.drop(columns="unexplained").sum(axis=1).to_numpy()
    return found | {MISESTIMATE: -_GREEKS_ERROR * explained}
