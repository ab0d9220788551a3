"""Business segments (AG 43 A10.1 C)), and the bands that experience is grouped in."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vagpu.contracts.contract import WHOLE_BLOCK, Block
from vagpu.core.errors import setting_error, suggestion
from vagpu.run.inputs import Inputs

Segments = dict[str, tuple[str, ...]]


def business_segments(inputs: Inputs) -> Segments:
    """Each one's products. Every product of the run file is in exactly one."""
    products, given = tuple(inputs.catalogue.products), inputs.settings.prudent.segments
    segment_of: dict[str, str] = {}
    for name, members in given.items():
        for product in members:
            key = f"prudent.segments.{name}"
            if product not in products:
                cause = f"no product is named {product!r}; {suggestion(product, products)}"
                raise setting_error(key, cause)
            if product in segment_of:
                raise setting_error(key, f"{product} is already in {segment_of[product]}")
            segment_of[product] = name
    if given and (left := [product for product in products if product not in segment_of]):
        raise setting_error("prudent.segments", f"has no segment for {', '.join(left)}")
    return given or {WHOLE_BLOCK: products}


def only(block: Block, products: Collection[str]) -> Block:
    """For changing assumptions alone: the contracts keep their positions in the whole."""
    batches = tuple(batch for batch in block.batches if block.product_name(batch) in products)
    return replace(block, batches=batches)


def with_part(block: Block, part: Block) -> Block:
    """The block, with the batches of `part` in place of its own."""
    changed = {part.product_name(batch): batch.contracts for batch in part.batches}
    return block.with_contracts(
        lambda batch: changed.get(block.product_name(batch), batch.contracts)
    )


def banded(values: np.ndarray, edges: Sequence[float]) -> Any:
    """Each edge is the least value of a band."""
    labels = ["all"]
    if edges:
        between = (f"{low:g} to under {high:g}" for low, high in itertools.pairwise(edges))
        labels = [f"under {edges[0]:g}", *between, f"{edges[-1]:g} and over"]
    return pd.Categorical.from_codes(np.digitize(values, edges), pd.Index(labels))


def ratio(part: pd.Series, whole: pd.Series) -> pd.Series:
    """Blank where nothing is expected."""
    return part / whole.where(whole > 0)


def totals_by(rows: pd.DataFrame, groupings: Sequence[str], sums: Sequence[str]) -> pd.DataFrame:
    """A row for the total, then one for each cell of each grouping."""
    rows, tables = rows.assign(total="all"), []
    for name in ("total", *groupings):
        totals = rows.groupby(name, observed=True)[list(sums)].sum()
        cells = pd.DataFrame({"by": name, "cell": totals.index.astype("str")})
        tables.append(cells.join(totals.reset_index(drop=True)))
    return pd.concat(tables, ignore_index=True)
