"""The options that would hedge a block's index credits today."""

import datetime
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from vagpu.contracts.contract import Batch, Block, Contract
from vagpu.core.arrays import Value
from vagpu.engine.seriatim import for_each_contract
from vagpu.projection.segments import opening_series
from vagpu.projection.series import Series, leg_multiple, today, valued

_KEYS = ["index", "expiry", "option", "strike"]


def option_positions(block: Block, valuation_date: datetime.date) -> pd.DataFrame:
    """Netted, for each index's `hedged_share`. Bought options are positive.

    Strikes are in index points. A call's or a put's quantity is in units of the index, and a
    digital's is what it pays.
    """
    legs = pd.concat(leg for batch in block.batches for leg in _legs_of(batch))
    legs = legs[legs["quantity"] != 0]
    months = np.datetime64(valuation_date, "M") + legs.pop("months").to_numpy(int)
    legs = legs.assign(expiry=months.astype(str), strike=legs["strike"].round(2))
    return legs.groupby(_KEYS, as_index=False).sum()


def _legs_of(batch: Batch) -> Iterator[pd.DataFrame]:
    contracts = batch.contracts
    priced = for_each_contract(_priced, (contracts,)) if contracts.segments else ()
    for position, (months, multiple, values, deltas) in zip(
        contracts.segments, priced, strict=True
    ):
        held = contracts.weight * position.base * position.index.hedged_share
        first_level = position.index.level / position.level
        legs = position.terms.declaring(position.declared).legs()
        for leg, value, delta in zip(legs, values, deltas, strict=True):
            unit = first_level if leg.kind in ("call", "put") else 1.0
            leg_table = pd.DataFrame(
                {
                    "index": position.terms.index,
                    "months": np.round(months),
                    "option": leg.kind,
                    "strike": leg.strike * first_level,
                    "quantity": held * multiple * leg.amount / unit,
                    "option_value": held * value,
                    "delta": held * delta,
                }
            )
            yield leg_table[leg_table["strike"] > 0]


def _priced(contract: Contract) -> list[tuple[Value, ...]]:
    found = []
    for place, position in enumerate(contract.segments):
        series, now = opening_series(contract, place, None), today(position, contract.calendar)

        def legs(level: Value, given: tuple = (position, series, now)) -> list[Value]:
            moved: Series = given[1]._replace(level=level)
            return valued(given[0], moved, given[2]).legs

        level = jnp.asarray(series.level)
        values, deltas = jax.jvp(legs, (level,), (level,))
        found.append((12 * now.to_expiry, leg_multiple(position, series, now), values, deltas))
    return found
