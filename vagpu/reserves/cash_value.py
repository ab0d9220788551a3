"""The part of a reserve that is held for the guarantees."""

from typing import Any

import numpy as np


def above_cash_value(figures: Any, reserve: str = "aggregate_reserve") -> Any:
    """Of a summary, or a table with its keys. The cash value is net of what coinsurers hold."""
    coinsured = np.nan_to_num(figures.get("coinsured_reserve", 0.0))
    above = figures[reserve] - figures["cash_surrender_value"] + coinsured
    return above if np.ndim(above) else float(above)
