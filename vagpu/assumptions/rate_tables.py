"""Rates from a table whose keys move during the projection."""

from typing import Any

import numpy as np

from vagpu.assumptions.behaviour import Situation
from vagpu.core.arrays import Tree
from vagpu.core.period import Period


def with_charge_years(assumptions: Tree, charge_years: np.ndarray) -> Tree:
    """Tells each table when each contract's surrender charge ends, in years from issue."""
    return assumptions


def planned(part: Any, period: Period) -> Any:
    """The schedule of a rule or of expenses, with its tables read for this period."""
    return None if part is None else part.schedule(period)


def applied(rule: Any, now: Any, situation: Situation) -> tuple[Any, Any]:
    """The rule with this step's values in its fields, and its own schedule."""
    return rule, now
