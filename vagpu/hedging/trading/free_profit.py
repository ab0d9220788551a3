"""AG 43 A7.4: does the model let a position that costs nothing gain without ever losing?"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vagpu.hedging.findings import Findings
from vagpu.hedging.trading.quotes import Quotes
from vagpu.hedging.trading.trades import Trades

# With fewer scenarios, a fair bet could well win in them all.
_LEAST_SCENARIOS = 30
_ROUNDING = 1e-9


def check_free_profit(quotes: Quotes, trades: Mapping[str, Trades]) -> Findings:
    """Each instrument, bought or sold, in each step; each strategy over the whole projection.

    Gains are net of risk-free interest on any price, which covers both A) and B).
    """
    rows = []
    for name, (_, gain) in quotes.per_unit.items():
        sure = _is_sure(gain, _ROUNDING) | _is_sure(-gain, _ROUNDING)
        rows.append(("instrument", name, (gain < 0).mean(), int(sure.sum()), bool(sure.any())))
    for name, each in trades.items():
        gain = quotes.present_value(each.gains)
        rounding = _ROUNDING * max(np.abs(amounts).max() for amounts in each.notionals.values())
        sure = _is_sure(each.gains, rounding)
        rows.append(
            ("strategy", name, (gain < 0).mean(), int(sure.sum()), bool(_is_sure(gain, rounding)))
        )
    columns = ["kind", "name", "share_of_losses", "steps_of_sure_gain", "free_profit"]
    table = pd.DataFrame(rows, columns=columns)
    warnings = [
        f"The {row.kind} {row.name!r} allows a gain with no loss in any scenario. AG 43 A7.4 "
        "forbids a reserve that relies on this. Rates that are the same in every scenario are "
        "the usual cause."
        for row in table[table["free_profit"]].itertuples()
        if quotes.cash_growth.shape[1] >= _LEAST_SCENARIOS
    ]
    return Findings({}, {"free_profit": table}, warnings)


def _is_sure(gains: np.ndarray, rounding: float) -> np.ndarray:
    return (gains.min(axis=-1) >= -rounding) & (gains.max(axis=-1) > rounding)
