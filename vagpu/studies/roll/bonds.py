"""The starting bond portfolio along a path: what it earns, and what is left of it."""

import numpy as np
import pandas as pd

from vagpu.assets.bonds import Bonds
from vagpu.files import normalise_header
from vagpu.run.inputs import Inputs
from vagpu.studies.roll.records import as_frame

_BOOK, _PAR = "book_value", "par_value"


def held_along(
    inputs: Inputs, steps: int, months_per_step: int
) -> tuple[pd.DataFrame | None, dict[str, np.ndarray]]:
    """With the flows' columns: the bonds' value at each step's start, and their net income."""
    settings = inputs.settings
    if settings.assets.bonds is None:
        return None, {"bond_value": np.zeros(steps), "bond_income": np.zeros(steps)}
    bonds = Bonds(settings.assets, settings.valuation_date)
    value, cash = bonds.run_off(np.ones(len(bonds.group)), steps, months_per_step)
    book, par = bonds.values_after(steps * months_per_step)
    bonds.table.pass_over("group")
    rows = as_frame(bonds.table).drop(columns=normalise_header(_PAR), errors="ignore")
    ours = {normalise_header(it): it for it in (*settings.assets.bonds.columns, _BOOK)}
    rows = rows.rename(columns=lambda name: ours.get(name, bonds.table.header(name)))
    flows = {"bond_value": value[:-1], "bond_income": cash.sum(axis=1) + np.diff(value)}
    return rows.assign(**{_BOOK: book, _PAR: par})[book > 0], flows
