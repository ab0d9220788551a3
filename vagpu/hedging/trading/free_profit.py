"""AG 43 A7.4: does the model let a position that costs nothing gain without ever losing?"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vagpu.hedging.estimates import estimate_of
from vagpu.hedging.findings import Findings
from vagpu.hedging.trading.account import Trades
from vagpu.hedging.trading.quotes import Quotes

# With fewer scenarios, a fair bet could well win in them all.
_LEAST_SCENARIOS = 30
_ROUNDING = 1e-9
_STANDARD_ERRORS = 4
_FORBIDDEN = "AG 43 A7.4 forbids a reserve that relies on this."
_COLUMNS = [
    "kind",
    "name",
    "share_of_losses",
    "steps_of_sure_gain",
    "mean_gain",
    "mean_gain_standard_error",
    "free_profit",
]


def check_free_profit(
    quotes: Quotes, trades: Mapping[str, Trades], is_risk_neutral: bool
) -> Findings:
    """Each instrument, bought or sold, in each step; each strategy over the whole projection.

    Gains are net of risk-free interest on any price, which covers both A) and B). Risk-neutral
    scenarios pay nothing for risk, so in them an instrument's mean gain is free too.
    """
    has_enough, rows, warnings = quotes.cash_growth.shape[1] >= _LEAST_SCENARIOS, [], []

    def record(kind: str, name: str, gains: np.ndarray, steps: np.ndarray, is_sure: bool) -> None:
        whole = quotes.present_value(gains)
        mean, error = estimate_of(whole) if has_enough else (whole.mean(), np.nan)
        is_unfair = (
            is_risk_neutral
            and kind == "instrument"
            and abs(mean) > _STANDARD_ERRORS * error + _ROUNDING * len(gains)
        )
        losses = ((gains if kind == "instrument" else whole) < 0).mean()
        rows.append((kind, name, losses, int(steps.sum()), mean, error, is_sure or is_unfair))
        if is_sure and has_enough:
            warnings.append(
                f"The {kind} {name!r} allows a gain with no loss in any scenario. {_FORBIDDEN} "
                "Rates that are the same in every scenario are the usual cause."
            )
        elif is_unfair:
            warnings.append(
                f"The {kind} {name!r} gains {mean:.2%} of its notional over interest (standard "
                f"error {error:.2%}), though the scenarios are risk-neutral. {_FORBIDDEN} A curve "
                "rebuilt from a stored set's few tenors, or a volatility other than the "
                "scenarios' own, is the usual cause."
            )

    for name, (_, gain) in quotes.per_unit.items():
        sure = _is_sure(gain, _ROUNDING) | _is_sure(-gain, _ROUNDING)
        record("instrument", name, gain, sure, bool(sure.any()))
    for name, each in trades.items():
        rounding = _ROUNDING * max(np.abs(amounts).max() for amounts in each.notionals.values())
        in_all = bool(_is_sure(quotes.present_value(each.gains), rounding))
        record("strategy", name, each.gains, _is_sure(each.gains, rounding), in_all)
    return Findings({}, {"free_profit": pd.DataFrame(rows, columns=_COLUMNS)}, warnings)


def _is_sure(gains: np.ndarray, rounding: float) -> np.ndarray:
    return (gains.min(axis=-1) >= -rounding) & (gains.max(axis=-1) > rounding)
