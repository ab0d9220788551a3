"""The nine model points of lifelib's US variable annuity, VA_US_S, each set up in a run file alone.

    python benchmarks/against_lifelib_va.py [--json]

Needs the `benchmark` extra, from which its inputs are read. A gap is the largest difference in any
month, as a share of the highest figure that lifelib gives. docs/validation.md explains those above
0.1%.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import report

import vagpu

VALUED = pd.Timestamp("2025-12-31")
QUARTERLY_FEE = {"charge_basis": "benefit_base", "charge_months": 3}
ROLL_UP = {
    "design": "roll_up",
    "rollup_rate": 0.06,
    "rollup_timing": "anniversary",
    "dollar_for_dollar_limit": 0.06,
    "adjustment_timing": "anniversary",
}
DEATH_BENEFITS = {
    "rollup": ROLL_UP | QUARTERLY_FEE | {"charge": 0.009, "freeze_age": 80},
    "ratchet": QUARTERLY_FEE | {"design": "ratchet", "charge": 0.009, "freeze_age": 80},
    "basic": {},
}
FEE_RESETS = {
    "quinquennial": {"months": 60, "spread": 0.03, "most_change": 0.0025, "cap": 0.03},
    "vix": {
        "months": 3,
        "index": {"name": "VIX", "volatility": 0.15, "half_life_months": 0.01},
        "spread": 0.0125 - 0.0005 * 10,
        "multiple": 0.0005 * 100**2 / 33,
        "most_change": 0.004,
        "floor": 0.006,
        "cap": 0.025,
    },
}
BY_TREASURY = {"tenor": 10, "spread": 0.01, "extra_until_withdrawal": 0.005, "round_to": 0.001}


def continuous(rate):
    """lifelib takes a twelfth of a yearly rate each month."""
    return -12 * np.log1p(-rate / 12)


def monthly(theirs, cell, *more):
    return np.array([getattr(theirs, cell)(t, *more) for t in range(theirs.proj_len())], float)


def write_scenario(point, theirs, inputs, folder):
    """Its VIX becomes an index that moves up and down by just that much each month."""
    market = pd.read_csv(inputs / "rate_scenario.csv", index_col=["scenario_id", "t"])
    market = market.loc[point.scenario_id].reindex(range(theirs.proj_len() + 1), method="ffill")
    moves = (np.sqrt(market["vix_sq"] / 12) / 100 * (-1) ** market.index)[1:]
    series = {f"fund{n}": 1 + monthly(theirs, "inv_return_mth", n) for n in (1, 2)}
    series = {name: [1, *it] for name, it in (series | {"VIX": np.exp(moves)}).items()}
    yields = market["cmt10"]
    for name, row in (series | dict.fromkeys(("UST_1y", "UST_10y"), yields)).items():
        np.savetxt(folder / f"{name}.csv", [np.pad(row, (0, 12), "edge")], delimiter=",")
    return {"model": "files", "path": str(folder), "factors": "monthly"}


def product_of(point, bands):
    gmwb = QUARTERLY_FEE | {
        "design": "ratchet",
        "withdrawal_rate": bands,
        "charge": 0.0125,
        "payment_timing": "after_anniversary",
        "withdrawals_reduce_base": True,
        "bonus_rate": 0.06,
        "bonus_basis": "bonus_base",
        "bonus_in_any_year": True,
        "bonus_restarts_until_age": 81,
        "deferral_multiple": 1.05,
        "deferral_years": 12,
        "deferral_age": 70,
        "maximum_base": 10_000_000,
    }
    gmdb = DEATH_BENEFITS[point.gmdb_option] | {"ends_when_empty": True}
    if point.glwb_stepup_basis == "highest_quarterly_CV":
        gmwb["highest_value_months"] = 3
    if point.fee_reset_rule in FEE_RESETS:
        gmwb["charge_reset"] = FEE_RESETS[point.fee_reset_rule]
    if point.rollup_rule == "cmt_linked":
        gmdb["rollup_reset"] = BY_TREASURY | {"floor": 0.04, "cap": 0.08}
        gmdb["dollar_for_dollar_limit"] = 0.04  # Its limit is the roll-up rate, by then the floor.
    product = {
        "asset_charge": continuous(0.013),
        "policy_fee": 35,
        "policy_fee_waived_from": 50_000,
        "policy_fee_months": 12,
        "riders": {"gmwb": gmwb, "gmdb": gmdb},
    }
    if point.txn_id == "excess":
        product["deposits"] = {"amount": 12 * 25_000, "after_years": 6, "years": 6 + 1 / 12}
    return product


def withdrawals_of(point, theirs, folder):
    if point.txn_id != "excess":
        return {"start_age": int(point.wd_start_age) or 120}
    # One withdrawal of 20,000 in year 6, as a multiple of what is then allowed, and none until 70.
    once = 20_000 / (theirs.gawa_pct_at_age(65) * theirs.gwb_pp(59))
    (folder / "use.txt").write_text(f"duration,rate\n<6,0\n6,{once}\n7-10,0\n11+,1\n")
    return {"start_age": 65, "utilization": {"file": str(folder / "use.txt")}}


def contract_of(point, funds):
    issued = VALUED - pd.offsets.MonthEnd(point.duration_mth_init)
    account = point.av_init or point.premium
    return pd.DataFrame(
        {
            "contract_id": [point.policy_id],
            "product": "plan",
            "sex": point.sex,
            "birth_date": issued - pd.DateOffset(years=point.age_at_entry),
            "issue_date": issued,
            "premium": point.np_init or point.premium,
            "gmdb_base": point.rb_init or point.premium,
            "gmwb_base": point.gwb_init or point.premium,
            "gmwb_bonus_base": point.bb_init or point.premium,
            "gmwb_bonus_ends": point.bonus_end_init or 10,
            **{f"av_fund{fund.sub_id}": fund.alloc * account for fund in funds.itertuples()},
        }
    )


def our_months(point, theirs, inputs, folder):
    funds = pd.read_csv(inputs / "fund_table.csv")
    bands = pd.read_csv(inputs / "gawa_pct_table.csv").set_index("age_from")["gawa_pct"]
    rates = pd.read_csv(inputs / "mort_table.csv").pivot(index="age", columns="sex")["mort_rate"]
    rates.rename(columns={"M": "male", "F": "female"}).to_csv(folder / "mortality.txt")
    mortality = {"table": {"file": str(folder / "mortality.txt"), "age_basis": "last_birthday"}}
    lapses = np.array([0.04] * 7 + [0.25, 0.15, 0.15, 0.15])
    lapses[-1] *= 0.6 if point.wd_start_age else 1
    lapses[5] *= 0.6 if point.txn_id == "excess" else 1
    run = {
        "standard": "cte",
        "valuation_date": VALUED.date(),
        "scenarios": write_scenario(point, theirs, inputs, folder),
        "funds": {
            f"fund{it.sub_id}": {"proxy": f"fund{it.sub_id}", "fee": continuous(it.fund_expense)}
            for it in funds.itertuples()
        },
        "assumptions": {
            "mortality": mortality,
            "lapse": {"rate": list(lapses), "slope": 1.25, "threshold": 1.1, "floor": 0.5},
            "withdrawals": withdrawals_of(point, theirs, folder),
            "annuity_purchase": {"mortality": mortality},
        },
        "products": {"plan": product_of(point, {str(age): it for age, it in bands.items()})},
    }
    with warnings.catch_warnings(action="ignore"):  # A made-up path does not look like a market.
        steps = vagpu.explain(run, scenario=1, inforce=contract_of(point, funds))
    return steps.iloc[1 : theirs.proj_len() + 1]


def side_by_side(ours, theirs):
    """For each contract in force at each month's end, but for the last, in which all mature.

    What lifelib withdraws at the start of a month, we withdraw at the end of the one before. It
    pays no claim on the withdrawal that empties the account, so that one is only in the totals.
    """

    def each(line):
        return (ours[line] / ours["in_force"]).to_numpy()[:-1]

    def after_withdrawal(cell, timing="BEF_ANNIV"):
        return monthly(theirs, cell, timing)[1:]

    account = after_withdrawal("av_pp_at", "BEF_INV")
    locked, amount = monthly(theirs, "gawa_pct_fixed")[1:], after_withdrawal("gawa_pp_at")
    income_base = np.divide(amount, locked, out=np.zeros_like(amount), where=locked > 0)
    was_empty = monthly(theirs, "av_pp")[:-1] == 0
    is_quiet = (monthly(theirs, "wd_pp")[1:] == 0) & ~was_empty
    exposure = (ours["in_force"] + (ours["deaths"] + ours["lapses"]) / 2).to_numpy()
    return {
        "account_value": (each("account_value"), account),
        "withdrawal_base": (
            each("gmwb_guarantee"),
            np.maximum(after_withdrawal("gwb_pp_at"), income_base),
        ),
        "withdrawal_fee": (
            ours["gmwb_charges"].to_numpy()[:-1] / exposure[:-1],
            monthly(theirs, "fee_glwb_pp")[:-1],
        ),
        "death_base": (each("gmdb_guarantee"), after_withdrawal("rb_pp_at") * (account > 0)),
        "death_claim": (
            np.maximum(each("gmdb_guarantee") - each("account_value"), 0) * is_quiet,
            monthly(theirs, "gmdb_claim_pp")[:-1] * is_quiet,
        ),
        "income_claim": (
            each("withdrawal_claims") * was_empty,
            monthly(theirs, "glwb_payment_pp")[1:],
        ),
    }


def gaps(ours, theirs):
    is_alike = monthly(theirs, "premium_pp")[1:] == 0  # We take a deposit at its month's end.
    found = {
        name: float(np.abs(mine - other)[is_alike].max() / max(np.abs(other).max(), 1))
        for name, (mine, other) in side_by_side(ours, theirs).items()
    }
    for name, line, cell in (
        ("total_death_claims", "death_claims", "gmdb_claims"),
        ("total_income_claims", "withdrawal_claims", "glwb_payments"),
    ):
        total = monthly(theirs, cell).sum()
        found[name] = float((ours[line].sum() - total) / max(total, 1))
    return found


def projections():
    import lifelib
    import modelx

    inputs = Path(lifelib.__file__).parent / "libraries/uslib/products/variable_annuity"
    model = modelx.read_model(inputs / "VA_US_S")
    for point in pd.read_csv(inputs / "model_point_table.csv").itertuples():
        theirs = model.Projection[point.point_id]
        with tempfile.TemporaryDirectory() as folder:
            yield point.point_id, our_months(point, theirs, inputs, Path(folder)), theirs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    figures = {f"point_{n}": gaps(ours, theirs) for n, ours, theirs in projections()}
    report(figures, parser.parse_args().json)
