"""Deterministic returns by asset class: AG 34's drop and recovery, and the Keel formula."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
from jaxtyping import Float

from vagpu.contracts.product import Fund
from vagpu.core.errors import InputError, Problems, setting_error, suggestion
from vagpu.reserves.ag43.indices import CLASS_OF_INDEX
from vagpu.reserves.ag43.returns import asset_class
from vagpu.reserves.ag43.settings import Ag43Settings
from vagpu.reserves.earlier.settings import Ag34Settings, Lognormal

Levels = Float[np.ndarray, "fund time path"]
"""What 1 has grown to at time 0 and at each step's end, before fees."""

# Defaults that have not been checked against the guideline: the immediate drop, and the return.
UNVERIFIED = {
    "equity": (0.14, 0.14),
    "bond": (0.065, 0.095),
    "balanced": (0.09, 0.115),
    "money_market": (0.025, 0.065),
    "specialty": (0.09, 0.095),
}


def fund_classes(
    funds: Mapping[str, Fund], settings: Ag34Settings, ag43: Ag43Settings
) -> dict[str, str]:
    """As the run file says, or else money market, or else as AG 43 would class the fund."""
    problems, classes = Problems(), {}
    for name in (name for name in settings.fund_classes if name not in funds):
        cause = f"no fund is named {name!r}; {suggestion(name, funds)}"
        problems += setting_error("ag34.fund_classes", cause).problems
    for name, fund in funds.items():
        is_money = all(CLASS_OF_INDEX.get(index) == "money_market" for index, _ in fund.proxy)
        try:
            classes[name] = (
                settings.fund_classes.get(name)
                or ("money_market" if is_money else ag43.fund_classes.get(name))
                or asset_class(fund.proxy, ag43)
            )
        except InputError:
            cause = f"is required, as its proxy does not say: one of {', '.join(UNVERIFIED)}"
            problems += setting_error(f"ag34.fund_classes.{name}", cause).problems
    problems.raise_any()
    return classes


def drop_and_recovery(classes: Sequence[str], settings: Ag34Settings, years: np.ndarray) -> Levels:
    def level(name: Any) -> np.ndarray:
        drop, recovery = UNVERIFIED[name]
        grown = (1 + settings.returns.get(name, recovery)) ** years
        return (1 - settings.drops.get(name, drop)) * grown

    return np.stack([level(name) for name in classes])[..., None]


def keel(returns: Sequence[Lognormal], percentiles: Sequence[float], years: np.ndarray) -> Levels:
    """exp(mean x s + N x volatility x sqrt(s)). At the 83 1/3 percentile N is -0.9674."""
    deviates = np.array([NormalDist().inv_cdf(1 - percentile) for percentile in percentiles])
    spread = np.sqrt(years)[:, None] * deviates
    return np.exp([each.mean * years[:, None] + each.volatility * spread for each in returns])
