"""AG 34 on the model cells of the Academy's March 2004 report, beside the published column.

    python benchmarks/ag34_cells.py CELLS.csv [--out OUT.csv] [--json]

The basis is Appendix E's: 6% interest, the 1994 MGDB table and 10% free withdrawals. The drop and
the return are the unverified defaults. Nothing is fitted. Each cell is also worked without the
engine, on the engine's conventions and then with one of them changed at a time.
"""

import argparse
import math
import tempfile
from importlib import resources
from typing import Any, NamedTuple

import pandas as pd
from academy_2004 import PREMIUM, as_inforce
from harness import report

import vagpu

INTEREST = 0.06
BASIS = {"standard": "ag34", "ag34.valuation_rate": INTEREST, "projection.step": "monthly"}
CHARGES = {"ROP": 0.0155, "ROLL": 0.017, "MAV": 0.0165, "HIGH": 0.0175}
TABLE = resources.files("vagpu.assumptions") / "tables" / "1994-mgdb-alb.csv"
DEATH_RATES = pd.read_csv(str(TABLE), comment="#", index_col="age")["male"].to_dict()
# Well past the surrender charge and the recovery, after which every stream falls.
MONTHS = 120


class Conventions(NamedTuple):
    free_share_of_premium: bool = False
    withdraws_today: bool = True
    subtracts_charges: bool = False
    fund_fee: float = 0.01

    def monthly_growth(self, rate: float, charge: float) -> float:
        yearly = 1 + rate - charge if self.subtracts_charges else (1 + rate) * math.exp(-charge)
        return yearly ** (1 / 12)

    def free_amount(self, account: float) -> float:
        return min(0.1 * (PREMIUM if self.free_share_of_premium else account), account)


ALTERNATIVES = {
    "free_withdrawals_on_premium": Conventions(free_share_of_premium=True),
    "first_withdrawal_on_anniversary": Conventions(withdraws_today=False),
    "charges_subtracted_from_return": Conventions(subtracts_charges=True),
    "no_fund_fee_in_recovery": Conventions(fund_fee=0.0),
}


def cash_value(account: float, duration_months: int, free: float) -> float:
    return account - max(0.07 - 0.01 * (duration_months // 12), 0) * (PREMIUM - free)


def greatest_stream(cell: Any, rules: Conventions, withdraws: bool) -> float:
    full, reduced, duration = (
        cell.account_value,
        0.86 * cell.account_value,
        round(12 * cell.duration),
    )
    level = 0.0 if cell.gmdb == "ROLL" else cell.gmdb_base
    rolling = cell.rollup_base if cell.gmdb in ("ROLL", "HIGH") else 0.0
    growth = rules.monthly_growth(INTEREST, CHARGES[cell.gmdb])
    recovery = rules.monthly_growth(0.14, CHARGES[cell.gmdb] + rules.fund_fee)
    rollup, discount = 1.05 ** (1 / 12), (1 + INTEREST) ** (-1 / 12)
    alive, paid, best, is_due = 1.0, 0.0, 0.0, rules.withdraws_today
    for month in range(MONTHS):
        if withdraws and is_due and reduced > 0:
            paid += alive * rules.free_amount(full) * discount**month
            left = 1 - rules.free_amount(reduced) / reduced
            full -= rules.free_amount(full)
            reduced, level, rolling = reduced * left, level * left, rolling * left
        deaths = alive * (1 - (1 - DEATH_RATES[65 + month // 12]) ** (1 / 12))
        at_risk = max(level, rolling * (1 + rollup) / 2) - reduced * (1 + recovery) / 2
        paid += deaths * (full * (1 + growth) / 2 + max(at_risk, 0)) * discount ** (month + 0.5)
        alive, full, reduced = alive - deaths, full * growth, reduced * recovery
        rolling, duration = rolling * rollup, duration + 1
        is_due = duration % 12 == 0
        if is_due and cell.gmdb in ("MAV", "HIGH"):
            level = max(level, reduced)
        free = rules.free_amount(full) if is_due or not withdraws else 0.0
        best = max(best, paid + alive * cash_value(full, duration, free) * discount ** (month + 1))
    return best


def worked(cell: Any, rules: Conventions) -> float:
    account = cell.account_value
    today = cash_value(account, round(12 * cell.duration), 0.1 * account)
    best = max(today, *(greatest_stream(cell, rules, withdraws) for withdraws in (False, True)))
    return 100 * (best - today) / account


def compare(cells: pd.DataFrame) -> pd.DataFrame:
    """The Integrated Reserve above the cash value, in percent of the account value."""
    cells = cells.dropna(subset="ag34_reserve_pct").reset_index(drop=True)
    inforce = as_inforce(cells)
    with tempfile.TemporaryDirectory() as folder:
        run = vagpu.init(folder, "academy-2004")
        found = vagpu.value(run, inforce=inforce, overrides=BASIS).contracts
    above = found["integrated_reserve"] - found["cash_surrender_value"]
    table = cells[["cell", "duration", "itm_pct", "gmdb"]].assign(
        published=cells["ag34_reserve_pct"], ours=100 * above / found["account_value"]
    )
    rows = list(cells.join(inforce[["gmdb_base", "rollup_base"]]).itertuples())
    for name, rules in {"worked": Conventions(), **ALTERNATIVES}.items():
        table[name] = [worked(cell, rules) for cell in rows]
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells")
    parser.add_argument("--out")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    table = compare(pd.read_csv(arguments.cells))
    if arguments.out:
        table.to_csv(arguments.out, index=False)
    if not arguments.json:
        print(table.loc[:, :"ours"].round(2).to_string(index=False))
    figures = {
        "cells": len(table),
        "ours_less_worked": (table["ours"] - table["worked"]).abs().max(),
    }
    for name in ("ours", *ALTERNATIVES):
        gaps = (table[name] - table["published"]).abs()
        figures[name] = {"mean_gap": gaps.mean(), "largest_gap": gaps.max()}
    report(figures, arguments.json)
