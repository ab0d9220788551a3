"""A table of `contract_id` and `weight` that makes some of a block's contracts stand for it all."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from vagpu.contracts.columns import bounded_numbers
from vagpu.contracts.contract import Block
from vagpu.core.errors import InputError, Problem
from vagpu.core.parameters import Bounded
from vagpu.core.usual import Usual
from vagpu.files import ReadOptions, read_table, restored_text

WEIGHT = Bounded(0, 1e9, usual=Usual(0, 1e7))


def as_model_points(block: Block, positions: np.ndarray, weights: np.ndarray) -> Block:
    """The weights replace the contracts' own."""
    points = block.select(positions).without_empty_groups()
    return points.with_contracts(lambda it: replace(it.contracts, weight=weights[it.positions]))


def read_model_points(block: Block, path: Path) -> Block:
    expected = ("contract_id", "weight")
    table = read_table(path, ReadOptions(), expect=expected, key="inforce.model_points")
    if len(table) == 0:
        raise InputError(Problem(table.name, "has no model points"))
    ids, weights = table.text("contract_id"), bounded_numbers(table, "weight", WEIGHT)
    positions = pd.Index(block.ids).get_indexer(pd.Index(ids.map(restored_text)))
    table.report(positions < 0, "contract_id", lambda i: f"{ids.iloc[i]!r} is not in the inforce")
    table.report(ids.duplicated(), "contract_id", lambda i: f"{ids.iloc[i]!r} is listed twice")
    table.raise_problems()
    return as_model_points(block, positions, weights)
