"""Two sets of figures, side by side."""

import numpy as np
import pandas as pd

from vagpu.run.close_settings import CompareSettings

COUNTS = ("deaths", "lapses", "annuitizations", "maturities", "in_force")


def side_by_side(
    ours: pd.DataFrame, theirs: pd.DataFrame, settings: CompareSettings
) -> pd.DataFrame:
    """A row for each cell of two frames with the same rows and columns. A blank counts as 0."""
    figures = np.array(ours.columns, dtype=object)
    table = ours.index.repeat(len(figures)).to_frame(index=False)
    table["figure"] = pd.array(np.tile(figures, len(ours)), dtype="str")
    one, other = (it[figures].to_numpy(float).ravel() for it in (ours, theirs))
    table["ours"], table["theirs"] = one, other
    one, other = np.nan_to_num(one), np.nan_to_num(other)
    table["difference"] = one - other
    allowed = np.where(table["figure"].isin(COUNTS), settings.count_tolerance, settings.tolerance)
    relative = settings.relative_tolerance * np.maximum(np.abs(one), np.abs(other))
    table["differs"] = np.abs(one - other) > np.maximum(allowed, relative)
    return table


def largest_first(table: pd.DataFrame, by: str = "difference") -> pd.DataFrame:
    return table.sort_values(by, key=np.abs, ascending=False, kind="stable", ignore_index=True)


def differing(cells: pd.DataFrame) -> pd.DataFrame:
    return largest_first(cells[cells["differs"]].drop(columns="differs"))


def totals(cells: pd.DataFrame) -> pd.DataFrame:
    """By figure. Differences of opposite sign cancel in the total, but not in the absolute one."""
    cells = cells.assign(absolute_difference=cells["difference"].abs(), differing=cells["differs"])
    summed = ["ours", "theirs", "difference", "absolute_difference", "differing"]
    table = cells.groupby("figure", sort=False)[summed].sum().reset_index()
    return largest_first(table, "absolute_difference")


def partings(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The first month and line at which each path differs. `cells` are in that order."""
    apart = cells[cells["differs"]].drop(columns="differs")
    paths = apart.groupby(keys, sort=False)
    apart = apart.assign(largest_difference=apart["difference"].abs())
    apart["largest_difference"] = apart.groupby(keys)["largest_difference"].transform("max")
    first = apart[apart["month"] == paths["month"].transform("min")]
    table = first.drop_duplicates(keys).rename(columns={"figure": "line"})
    return largest_first(table, "largest_difference")


def unmatched(ours: pd.Index, theirs: pd.Index) -> pd.DataFrame:
    only = {"ours": ours.difference(theirs), "theirs": theirs.difference(ours)}
    rows = [(name, side) for side, names in only.items() for name in names]
    return pd.DataFrame(rows, columns=["contract_id", "only_in"], dtype="str")
