"""What the general account receives and pays along a path, step by step."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from vagpu.contracts.treaty import treaty_line
from vagpu.engine.ageing import Aged
from vagpu.engine.projector import Ledger
from vagpu.hedging.instruments.positions import HedgeFlows
from vagpu.projection.flows import RESERVE_LINES
from vagpu.reinsurance.agreements import treaty_lines
from vagpu.reinsurance.coinsurance import ceded_ledger
from vagpu.reinsurance.settlement import settle
from vagpu.reserves.model import Model
from vagpu.run.inputs import Inputs

_ITEMS = {
    "fees": {"charges": 1, "revenue_sharing": 1},
    "surrender_charges": {"surrender_charges": 1, "withdrawal_charges": 1},
    "death_claims": {"death_claims": -1},
    "living_claims": {"living_claims": -1},
    "expenses": {"expenses": -1},
    "commissions": {"trail_commissions": -1, "deposit_commissions": -1, "chargebacks": 1},
}
CASH = (*_ITEMS, "acquisition_costs", "account_transfers", "reinsurance", "hedge_cash")
"""Into the general account. Together they are all its cash but for investment income."""
COUNTS = ("deaths", "lapses", "annuitizations", "maturities")


def lines_of(inputs: Inputs) -> tuple[str, ...]:
    itemized = (line for signs in _ITEMS.values() for line in signs)
    return (*RESERVE_LINES, *itemized, *COUNTS, *treaty_lines(inputs.agreements))


def account_liability(model: Model) -> float:
    """What the company's own bonds and cash hold for owners: fixed accounts and segments."""
    return float(
        (model.opening.general_account_reserve - model.ceded.general_account_reserve).sum()
    )


def ledger_of(products: Sequence[Aged]) -> Ledger:
    return jax.tree.map(lambda *each: sum(each), *(it.lines for it in products))


def cash_flows(
    inputs: Inputs, ledger: Ledger, opening: float, hedges: HedgeFlows, months: int
) -> tuple[pd.DataFrame, dict[str, float]]:
    """With each aggregate treaty's recoveries. `months` are those of a step.

    `opening` is the company's own `account_liability` at the start.
    """
    columns: dict[str, Any] = {
        item: sum(sign * ledger[line] for line, sign in signs.items())
        for item, signs in _ITEMS.items()
    }
    mid_step, steps = ledger["cash_mid_step"], len(hedges.cash)
    ceded = ceded_ledger(ledger)
    liability = ledger["general_account_reserve"] - ceded["general_account_reserve"]
    paid_in = np.diff(liability, axis=0, prepend=opening)
    columns["account_transfers"] = (
        mid_step + ledger["cash_end_step"] + paid_in - sum(columns.values())
    )
    by_years = {k: np.pad(it, [(0, -steps % (12 // months)), (0, 0)]) for k, it in ledger.items()}
    reinsurance, recovered = np.zeros((steps, 1)), {}
    for name, agreement in inputs.agreements.items():
        with jax.enable_x64(True):
            middle, end = (np.array(it) for it in settle(name, agreement, by_years, months))
        end[steps - 1] += end[steps:].sum(axis=0)  # A year that is cut short settles at its end.
        mid_step, reinsurance = mid_step + middle[:steps], reinsurance + (middle + end)[:steps]
        sign = 1 if agreement.side == "ceded" else -1
        premiums = ledger[treaty_line(name, "premiums")].sum()
        recovered[name] = max(float(sign * end[:steps].sum() + premiums), 0.0)
    reinsurance = reinsurance - ceded["cash_mid_step"] - ceded["cash_end_step"]
    columns |= {
        "reinsurance": reinsurance,
        "hedge_cash": hedges.cash,
        "acquisition_costs": np.zeros((steps, 1)),
        "opening_cash": np.zeros((steps, 1)),
        "account_liability": liability,
        "mid_step_cash": mid_step - ceded["cash_mid_step"],
        "hedge_value": hedges.value[1:],
        "hedge_value_change": np.diff(hedges.value, axis=0),
        **{line: ledger[line] for line in COUNTS},
    }
    return pd.DataFrame({name: it[:, 0] for name, it in columns.items()}), recovered
