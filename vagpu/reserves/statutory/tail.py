"""The Conditional Tail Expectation and its sampling error."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.engine.deal import NORMAL_95
from vagpu.reserves.statutory.formula import library


def tail_weights(
    values: Float[Any, "*group scenario"], level: float
) -> Float[Any, "*group scenario"]:
    """Each scenario's weight in the CTE. The last one in the tail may count for a fraction."""
    # Rounded because (1 - 0.7) x 1000 is not quite 300 in binary.
    xp, tail = library(values), max(round((1 - level) * values.shape[-1], 9), 1e-9)
    if xp is np:
        return np.clip(tail - _rank_at_edge(values, math.ceil(tail)), 0, 1) / tail
    rank = xp.argsort(xp.argsort(-values, axis=-1, stable=True), axis=-1)
    return xp.clip(tail - rank, 0, 1) / tail


def _rank_at_edge(values: np.ndarray, count: int) -> np.ndarray:
    """Without a sort: true for those that tie with the last of the `count` largest."""
    edge = np.partition(values, -count, axis=-1)[..., -count, None]
    above, tied = values > edge, values == edge
    rank = above.sum(axis=-1, keepdims=True) + tied.cumsum(axis=-1) - 1
    return np.where(tied, rank, count * ~above)


def cte(values: Float[Any, "*group scenario"], level: float) -> Float[Any, "*group"]:
    """AG 43 Section III B)4): the average of the largest values."""
    return (tail_weights(values, level) * values).sum(axis=-1)


def cte_standard_error(values: Float[np.ndarray, "group scenario"], level: float) -> float | None:
    """Of the groups' CTEs added up, for independent scenarios; None if there are too few.

    It is the spread of each scenario's influence, which for one group is the formula of Manistre
    and Hancock (2005): [Var(tail) + level x (CTE - VaR)^2] / tail count.
    """
    scenarios = values.shape[-1]
    in_tail = min(int(round((1 - level) * scenarios, 9)), scenarios - 1)
    if in_tail < 1:
        return None
    value_at_risk = np.sort(values, axis=-1)[:, -in_tail - 1, None]
    influence = np.maximum(values - value_at_risk, 0).sum(axis=0) / (1 - level)
    return float(influence.std(ddof=1) / np.sqrt(scenarios))


def convergence_table(rows: Sequence[tuple[float, int, float, float | None]]) -> pd.DataFrame:
    """Adds the 95% interval to rows of level, count of scenarios, CTE and standard error."""
    table = pd.DataFrame(rows, columns=["cte_level", "scenarios", "cte", "standard_error"])
    margin = NORMAL_95 * table["standard_error"].astype(float)
    return table.assign(lower_95=table["cte"] - margin, upper_95=table["cte"] + margin)
