"""Guarantees on the valuation date: amounts at risk, moneyness, and the VA Supplement's figures."""

from collections import defaultdict
from dataclasses import fields, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from vagpu.assumptions.assumption_set import Assumptions
from vagpu.contracts.contract import Block, Contract
from vagpu.contracts.product import Product
from vagpu.core.arrays import Value, greatest, positive_part, total
from vagpu.core.period import Period
from vagpu.engine.opening import Opening
from vagpu.engine.seriatim import for_each_contract
from vagpu.projection.state import fixture_of, opening_state
from vagpu.reserves.cash_value import above_cash_value

MONEYNESS_EDGES = (0.8, 1.0, 1.1, 1.25, 1.5, 2.0)
_AT_RISK = ("death_amount_at_risk", "living_amount_at_risk", "guaranteed_withdrawal")


def moneyness_bands(guarantee: np.ndarray, account: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each contract's band of guarantee over account value, and the bands' names."""
    ratio = np.divide(guarantee, account, np.full_like(account, np.inf), where=account > 0)
    # Rounded, so that a guarantee equal to the account is not put in the money by its last bit.
    band = np.where(guarantee > 0, 1 + np.searchsorted(MONEYNESS_EDGES, ratio.round(9)), 0)
    edges = [f"{edge:.0%}" for edge in MONEYNESS_EDGES]
    names = ["No guarantee", f"Up to {edges[0]}", *map("{} to {}".format, edges, edges[1:])]
    return band, [*names, f"Over {edges[-1]}"]


def _benefits_of(contract: Contract) -> dict[str, Value]:
    account, states = opening_state(fixture_of(contract, 1)).holding
    today, year = (Period(contract.calendar, jnp.zeros(()), months) for months in (1, 12))
    found: dict[str, Value] = {}
    on_death, living, allowed, least = [], [], [], []
    for name, rider in contract.product.riders.items():
        state, lasts = states[name], jnp.where(rider.lasts(today), 1.0, 0.0)
        guarantee = lasts * rider.guarantee(state)
        claim = lasts * rider.death_claim(
            state, account.value, rider.schedule(rider.own_period(today))
        )
        at_risk = positive_part(guarantee - account.value) if rider.living else claim
        found |= {f"{name}_guarantee": guarantee, f"{name}_amount_at_risk": at_risk}
        on_death.append(claim)
        living += [at_risk] * rider.living
        allowed.append(lasts * rider.allowance(state, 1.0, rider.schedule(rider.own_period(year))))
        if (left := rider.least_on_death(state)) is not None:
            least.append(left - account.value)
    amounts = greatest([total(on_death), *least]), greatest(living), total(allowed)
    found |= dict(zip(_AT_RISK, amounts, strict=True))
    return {name: contract.weight * amount for name, amount in found.items()}


def benefit_columns(block: Block, opening: Opening) -> pd.DataFrame:
    """Multiplied by weights. A rider's columns are blank for contracts without it."""
    columns: dict[str, Any] = defaultdict(lambda: np.full(len(block), np.nan))
    bare = Assumptions(*[None] * len(fields(Assumptions)))  # type: ignore[arg-type]
    for batch in block.batches:
        contracts, rows = replace(batch.contracts, assumptions=bare), batch.positions
        for name, amounts in for_each_contract(_benefits_of, (contracts,)).items():
            columns[name][rows] = amounts
        account = np.where(opening.account_value[rows] > 0, opening.account_value[rows], np.nan)
        for name in contracts.product.riders:
            columns[f"{name}_moneyness"][rows] = columns[f"{name}_guarantee"][rows] / account
    return pd.DataFrame(columns)[[*_AT_RISK, *sorted(columns.keys() - set(_AT_RISK))]]


def moneyness_by_benefit(block: Block, opening: Opening, columns: pd.DataFrame) -> pd.DataFrame:
    """VM-31 3.E.2. A contract counts once under each of its riders."""
    rows, names = [], moneyness_bands(np.zeros(0), np.zeros(0))[1]
    for batch in block.batches:
        account, own = opening.account_value[batch.positions], columns.iloc[batch.positions]
        for name, rider in batch.contracts.product.riders.items():
            guarantee = own[f"{name}_guarantee"].to_numpy()
            amounts = {
                "benefit": rider.benefit_type or name,
                "moneyness": moneyness_bands(guarantee, account)[0],
                "contract_count": batch.contracts.weight,
                "account_value": account,
                "guaranteed_amount": guarantee,
                "amount_at_risk": own[f"{name}_amount_at_risk"].to_numpy(),
            }
            rows.append(pd.DataFrame(amounts))
    if not rows:
        return pd.DataFrame({"benefit": []}, dtype="str")
    table = pd.concat(rows).groupby(["benefit", "moneyness"], as_index=False).sum()
    return table.assign(moneyness=table["moneyness"].map(names.__getitem__))


def _kinds(product: Product, living: bool) -> str:
    riders = ((name, it) for name, it in product.riders.items() if it.living == living)
    return " + ".join(sorted({it.benefit_type or name for name, it in riders})) or "none"


def va_supplement(block: Block, opening: Opening, contracts: pd.DataFrame) -> pd.DataFrame:
    """By kind of death benefit and of living benefit. The blank's layout is only recalled."""
    net = contracts["reserve"].to_numpy()
    gross = contracts.get("reserve_before_reinsurance", contracts["reserve"]).to_numpy()
    cash_value = opening.cash_surrender_value
    amounts = pd.DataFrame(
        {
            "account_value": opening.account_value,
            "separate_account": opening.separate_account,
            "fixed_account": opening.fixed_account,
            **({"segments": opening.segments} if block.has_segments else {}),
            "cash_surrender_value": cash_value,
            **contracts[list(_AT_RISK)],
            "reserve": net,
            "above_cash_value_before_reinsurance": gross - cash_value,
            "above_cash_value": above_cash_value(contracts, "reserve"),
        }
    )
    rows = [
        {
            "death_benefit": _kinds(batch.contracts.product, False),
            "living_benefit": _kinds(batch.contracts.product, True),
            "contract_count": batch.contracts.weight.sum(),
            **amounts.iloc[batch.positions].sum(),
        }
        for batch in block.batches
    ]
    return pd.DataFrame(rows).groupby(["death_benefit", "living_benefit"], as_index=False).sum()
