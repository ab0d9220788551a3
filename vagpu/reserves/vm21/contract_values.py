"""Each contract's own deficiency: the risk measure of Section 13, and the effect of aggregation."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from vagpu.contracts.contract import Block
from vagpu.contracts.treaty import treaty_line
from vagpu.engine.observers import DECREMENTS, Decrements, PresentValues, Together
from vagpu.engine.projector import TILE_WIDTH, Ledger
from vagpu.reserves.model import Model


class ContractValues(NamedTuple):
    """Means over the scenarios of each contract's present value of deficiency, where positive."""

    net: Float[np.ndarray, " contract"]
    before_reinsurance: Float[np.ndarray, " contract"]
    surplus: Float[np.ndarray, " contract"]  # where it is negative, in the first scenario
    decrements: pd.DataFrame  # in the first scenario


def tail_sample(reserves: np.ndarray, level: float, first: int) -> Int[np.ndarray, " scenario"]:
    """One tile: `first`, and then the middles of equal slices of the tail."""
    middles = (np.arange(TILE_WIDTH - 1) + 0.5) / (TILE_WIDTH - 1)
    ranks = (middles * (1 - level) * len(reserves)).astype(int)
    return np.append(first, np.argsort(-reserves, kind="stable")[ranks])


def contract_values(
    model: Model,
    block: Block,
    discount: Float[np.ndarray, "time scenario"],
    scenarios: Mapping[int, np.ndarray],
    steps: Mapping[int, int],
) -> ContractValues:
    """By group: along these scenarios, to the end of so many steps.

    As in 6.A.1.a, a contract starts with its cash value and no hedges. Its cohorts count as one.
    """
    opening, count = model.opening, len(model.block)
    order = np.argsort(model.block.records)
    owner = order[np.searchsorted(model.block.records, block.records, sorter=order)]
    net, gross, surplus = np.zeros((3, count))
    leaving = {name: np.zeros(model.market.steps) for name in DECREMENTS}
    balances = [(it.general_account_reserve, it.surrender_charge) for it in (opening, model.ceded)]

    def record(members: np.ndarray, sums: dict[str, np.ndarray], chosen: np.ndarray) -> None:
        own, ceded = (
            np.outer(reserve[members], 1 - discount[1, chosen]) - charge[members, None]
            for reserve, charge in balances
        )
        assets = sums["own"] + own
        after_ceding = assets + sums.get("ceded", 0.0) - ceded
        surplus[members] = np.maximum(after_ceding[:, 0], 0)
        in_tail = slice(1 if len(chosen) > 1 else 0, None)
        net[members] = np.maximum(-after_ceding[:, in_tail], 0).mean(axis=1)
        gross[members] = np.maximum(-assets[:, in_tail], 0).mean(axis=1)

    for group, chosen in scenarios.items():
        rows, members = (np.flatnonzero(each.group == group) for each in (block, model.block))
        market = jax.tree.map(lambda series, chosen=chosen: series[..., chosen], model.market)
        weights = _weights(model, discount[:, chosen], steps[group])
        # Only a contract's copies need to wait for each other.
        waiting = weights if len(rows) > len(members) else ()
        sums = {name: np.zeros((len(members), len(chosen))) for name in waiting}
        observer = Together((PresentValues(tuple(weights)), Decrements()))
        in_group = block if len(rows) == len(block) else block.select(rows)
        for chunk, followed in model.projector.walk(in_group, market, observer, weights):
            owners = owner[rows[chunk.positions]]
            found = {name: it.astype(float) for name, it in followed.by_contract.items()}
            if sums:
                for name, values in found.items():
                    np.add.at(sums[name], np.searchsorted(members, owners), values)
            else:
                record(owners, found, chosen)
            for name, amounts in followed.by_step.items():
                leaving[name] += amounts[:, 0]
        if sums:
            record(members, sums, chosen)
    return ContractValues(net, gross, surplus, _cumulative(model, leaving))


def _weights(model: Model, discount: np.ndarray, steps: int) -> dict[str, Ledger]:
    """What each line adds to the present value of a contract's assets after so many steps.

    Treaties count before their aggregate limits.
    """
    time = np.arange(1, len(discount))[:, None]
    end = discount[1:] * (time <= steps)
    mid = np.sqrt(discount[:-1] * end)
    is_horizon = steps == len(end)
    settled, held = end * (time == steps) * is_horizon, end * (time == steps) * (not is_horizon)
    own = {
        "cash_mid_step": mid,
        "cash_end_step": end,
        "general_account_reserve": -np.diff(end, axis=0, append=0.0) - settled,
        "unamortized_surrender_charge": settled,
        "assets_apart": held,
    }
    weights: dict[str, Any] = {"own": own}
    for name, agreement in model.agreements.items():
        sign, side = (1, "ceded") if agreement.side == "ceded" else (-1, "own")
        items = {"premiums": -end, "death_claims": mid, "living_claims": end}
        if agreement.is_whole:
            items |= {
                "other_mid_step": -mid,
                "other_end_step": -end,
                "general_account_reserve": held - own["general_account_reserve"],
                "unamortized_surrender_charge": -settled - held,
                "ceded_reserve": -held,
            }
        weights.setdefault(side, {}).update(
            {treaty_line(name, item): sign * weight for item, weight in items.items()}
        )
    return weights


def _cumulative(model: Model, leaving: dict[str, np.ndarray]) -> pd.DataFrame:
    """VM-31's cumulative decrements, as shares of the account value on the valuation date."""
    steps, whole = 12 // model.months_per_step, model.opening.account_value.sum() or 1.0
    table = pd.DataFrame(leaving).cumsum()[steps - 1 :: steps].reset_index(drop=True) / whole
    table.insert(0, "persisting", (1 - table.sum(axis=1)).clip(lower=0))
    table.insert(0, "year", table.index + 1)
    return table
