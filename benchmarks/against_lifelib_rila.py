"""The fifteen model points of lifelib's index-linked annuity, RILA_US_S, against vagpu.

    python benchmarks/against_lifelib_rila.py [--json] [--points 1 2]

Needs the `benchmark` extra, from which its inputs are read. A gap is the largest difference in any
month, as a share of lifelib's figure in that month. docs/validation.md explains those above 0.1%.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from against_lifelib_va import VALUED, monthly
from harness import report

import vagpu

# lifelib has one yield for options, and another for the market value adjustment.
OPTION_TENOR, ADJUSTMENT_TENOR = 1, 10
FIXED_RATE = 0.03
INTERIM_VALUES = {
    "portfolio": {"trading_cost": 0.001},
    "notional": {"interim_value": "discounted", "discount_spread": 0.01, "rebate": 0.001},
    "delta": {"market_value_adjustment": False},
    "legacy": {"interim_value": "accrual"},
}
GUARANTEED_CAPS = {1: 0.02, 3: 0.06, 6: 0.08}


class OnAnniversaries(vagpu.WithdrawalRule):
    """A share of the account on every anniversary, and an amount on one of them."""

    share: float
    once: float
    year: float

    def amount(self, situation, now):
        once = self.once * (now.completed_years + 1 == self.year)
        return now.has_anniversary * (self.share * situation.account_value + once)


def semi_annual(effective):
    return 2 * (np.sqrt(1 + effective) - 1)


def write_scenario(market, folder):
    growth = market["index_level"] / market["index_level"].shift().bfill()
    series = {
        "US": growth * (1 + market["div_yield"]) ** (np.sign(market.index) / 12),
        f"UST_{OPTION_TENOR}y": semi_annual(market["risk_free"]),
        f"UST_{ADJUSTMENT_TENOR}y": semi_annual(market["mvr"]),
    }
    for name, row in series.items():
        np.savetxt(folder / f"{name}.csv", [row], delimiter=",")
    return {"model": "files", "path": str(folder), "factors": "monthly"}


def segment_of(point):
    capped = {} if pd.isna(point.declared_cap) else {"cap": point.declared_cap}
    capped |= {"participation": point.participation}
    designs = {
        "CAP": capped | {"buffer": point.buffer},
        "FLOOR": capped | {"floor": point.floor_rate},
        "STEP": {"design": "step", "step_rate": point.declared_step, "buffer": point.buffer},
        "EDGE": {"design": "dual_step", "step_rate": point.declared_edge, "buffer": point.buffer},
    }
    segment = {"index": "US", "term_years": point.term_years, "renews_into": {"fixed": 0.15}}
    segment |= {"tenor": OPTION_TENOR} | designs[point.crediting_type]
    segment |= INTERIM_VALUES[point.iv_family]
    if point.iv_family == "portfolio":
        segment["adjustment_tenor"] = ADJUSTMENT_TENOR
    if point.amort_rule == "updated_expiry":
        segment["amortization"] = "repriced"
    if point.nge_reset:
        segment["option_budget"] = 0.04 - 0.0222
        segment["guaranteed_rate"] = GUARANTEED_CAPS[point.term_years]
    return segment


def our_months(point, theirs, inputs, folder):
    market = pd.read_csv(inputs / "market_scenario.csv", index_col=["scenario_id", "month_end"])
    market = market.loc[point.scenario_id].reindex(range(theirs.proj_len() + 13), method="ffill")
    today = market.iloc[0]
    planned = pd.read_csv(inputs / "withdrawal_table.csv", index_col="wd_schedule_id")
    month, once = planned.loc[point.wd_schedule_id, ["month_end", "wd_amount"]]
    withdrawals = {"share": point.wd_rate_ann, "once": once, "year": month / 12}
    run = {
        "standard": "cte",
        "valuation_date": VALUED.date(),
        "projection": {"step": "monthly", "years": theirs.proj_len() // 12},
        "scenarios": write_scenario(market, folder),
        "indices": {
            "US": {
                "level": today["index_level"],
                "dividend_yield": np.log1p(today["div_yield"]),
                "volatility": today["impl_vol"],
            }
        },
        "segments": {"option": segment_of(point)},
        "assumptions": {
            "mortality": {"table": "2012-iam-basic", "multiplier": 0.0},
            "withdrawals": {"class": OnAnniversaries} | withdrawals,
        },
        "products": {"plan": {"fixed_account": {"guaranteed_rate": FIXED_RATE}}},
    }
    contract = {
        "contract_id": point.policy_id,
        "product": "plan",
        "sex": point.sex,
        "birth_date": VALUED - pd.DateOffset(years=point.age_at_entry),
        "issue_date": VALUED,
        "av_fixed": 0.0,
        "option_base": point.premium,
        "option_start_date": VALUED,
        "option_start_level": today["index_level"],
        "option_start_yield": semi_annual(today["mvr"]),
    }
    with warnings.catch_warnings(action="ignore"):  # A made-up path does not look like a market.
        steps = vagpu.explain(run, scenario=1, inforce=pd.DataFrame([contract]))
    return steps.iloc[1 : theirs.proj_len() + 1]


def gaps(ours, theirs):
    """For one contract in force, after each month's renewal and withdrawal.

    lifelib gives what moves to the fixed account the interest of the month at whose end it moves.
    """
    account = monthly(theirs, "av_pp")
    extra = monthly(theirs, "fixed_acct_pp") * (1 - (1 + FIXED_RATE) ** (-1 / 12))
    figures = {
        "interim_value": ("option_interim_value", monthly(theirs, "interim_value_pp_at", "AFT_WD")),
        "base": ("option_base", monthly(theirs, "inv_amt_pp")),
        "account_value": ("account_value", account),
        "account_value_less_extra_interest": ("account_value", account - extra),
    }
    return {
        name: float(np.abs(ours[line] / ours["in_force"] / other - 1).max(skipna=False))
        for name, (line, other) in figures.items()
    }


def projections(chosen):
    import lifelib
    import modelx

    products = Path(lifelib.__file__).parent / "libraries/uslib/products"
    inputs = products / "registered_index_linked_annuity"
    model = modelx.read_model(inputs / "RILA_US_S")
    for point in pd.read_csv(inputs / "model_point_table.csv").itertuples():
        if not chosen or point.point_id in chosen:
            theirs = model.Projection[point.point_id]
            with tempfile.TemporaryDirectory() as folder:
                yield point.point_id, our_months(point, theirs, inputs, Path(folder)), theirs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--points", type=int, nargs="+", help="only these model points")
    asked = parser.parse_args()
    figures = {f"point_{n}": gaps(ours, theirs) for n, ours, theirs in projections(asked.points)}
    report(figures, asked.json)
