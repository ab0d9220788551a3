"""Hedging strategies side by side, as bars."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vagpu.report.charts import Chart, bar_chart
from vagpu.report.labels import label, spelt_out

_DRAWN = ("deviation", "tail_loss", "cost", "turnover")
_AGAINST_UNHEDGED = {"reserve": "Change in the reserve", "capital": "Change in capital"}
_TITLES = {"deviation": "Standard deviation of profit and loss"}


def strategy_charts(table: pd.DataFrame) -> list[Chart | None]:
    """A folder from an earlier release lacks some of the columns."""
    drawn: Mapping[str, pd.Series] = {
        _TITLES.get(key) or label(key, "strategies").text: table[key]
        for key in _DRAWN
        if key in table
    } | {
        it: table[key] - table[key].iloc[0] for key, it in _AGAINST_UNHEDGED.items() if key in table
    }
    return [
        bar_chart(title, table["strategy"], {"": it}) for title, it in drawn.items() if it.any()
    ]


def cause_chart(table: pd.DataFrame) -> Chart | None:
    parts = {
        spelt_out(str(cause)): np.asarray(rows["contribution"])
        for cause, rows in table.groupby("cause", sort=False)
    }
    title = "Each cause's part in the standard deviation of profit and loss"
    return bar_chart(title, table["strategy"].unique(), parts)
