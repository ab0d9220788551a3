"""Gathers a file with one row a scenario and month into scenario × month arrays."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.core.errors import InputError, Problem
from vagpu.economy.stored.base import check_size


def gather(
    path: Path,
    batches: Iterable[Float[np.ndarray, "row 2+series"]],
    series: int,
    count: int | None,
    months: int,
) -> list[Float[np.ndarray, "scenario month+1"]]:
    """Each row holds a scenario's label, a month from 0, and its values, in any order of rows.

    Scenarios are numbered in the order of their first appearance.
    """
    places: dict[float, int] = {}
    arrays: list[np.ndarray] = [np.empty((0, months + 1)) for _ in range(series)]
    seen: np.ndarray = np.zeros((0, months + 1), np.int32)
    for batch in batches:
        month = batch[:, 1]
        if len(odd := month[(month < 0) | (month != np.floor(month))]):
            raise InputError(Problem(str(path), f"has the time {odd[0]:g}, not a month from 0"))
        codes, labels = pd.factorize(batch[:, 0], use_na_sentinel=False)
        scenario = np.array([places.setdefault(x, len(places)) for x in labels], int)[codes]
        held = min(len(places), count or len(places))
        for array in (seen, *arrays):
            # In place, so that the set is never in memory twice.
            array.resize((held, months + 1), refcheck=False)
        kept = (scenario < held) & (month <= months)
        cells = scenario[kept], month[kept].astype(int)
        np.add.at(seen, cells, 1)
        for array, values in zip(arrays, batch[kept, 2:].T, strict=True):
            array[cells] = values
        if count and len(places) > count and seen[-1].all() and seen.all():
            break
    if not places:
        raise InputError(Problem(str(path), "has a header and no rows beneath it"))
    check_size(
        path, (len(seen), int(max(np.flatnonzero(seen.any(axis=0)), default=0))), count, months
    )
    if len(faulty := np.argwhere(seen != 1)):
        row, time = faulty[0]
        cause = (
            f"scenario {list(places)[row]:.15g} has {seen[row, time]} rows for month {time}, where "
            f"it should have one ({len(faulty):,} such faults in all)"
        )
        raise InputError(Problem(str(path), cause))
    return arrays
