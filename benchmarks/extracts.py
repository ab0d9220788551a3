"""A seeded synthetic extract for the prospectus example, in its two systems' own layouts.

    python benchmarks/extracts.py COUNT FOLDER

FOLDER becomes a copy of the example with COUNT rows. The example itself has 300.
"""

import argparse
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

from vagpu.run.examples import EXAMPLES, RUN_FILE_NAME

EXAMPLE = EXAMPLES / "prospectus"
VALUATION_DATE = np.datetime64("2026-12-31")
# Each plan's share of the rows, and the years in which it was sold.
PLANS = pd.DataFrame(
    [
        ("BB17", 0.14, 2017, 2020),
        ("BB21", 0.14, 2021, 2026),
        ("TR19J", 0.16, 2019, 2026),
        ("HV16", 0.18, 2016, 2022),
        ("IB08", 0.08, 2008, 2010),
        ("IB11", 0.10, 2011, 2016),
        ("DB07", 0.20, 2007, 2026),
    ],
    columns=["plan", "share", "first", "last"],
)
STATUSES = {"A": "01", "S": "05", "D": "07"}
WITHDRAWAL_RATES = {"BB": (0.04, 0.0555), "TR": (0.055, 0.08), "HV": (0.04, 0.05)}


def years_ago(years):
    return VALUATION_DATE - (365.25 * years).astype("timedelta64[D]")


def contracts_of(count, random):
    plans = PLANS.sample(count, replace=True, weights="share", random_state=random)
    family = plans["plan"].str[:2].to_numpy()
    duration = 2027.01 - random.uniform(plans["first"], plans["last"] + 0.98)
    age = np.minimum(np.clip(random.normal(60, 6, count), 48, 74) + duration, 84)
    joint_age = np.where(family == "TR", age + np.clip(random.normal(-2, 3, count), -8, 8), np.nan)
    premium = np.round(random.lognormal(11.6, 0.6, count), -2)
    account = premium * np.exp(random.normal(0.012 * duration - 0.02, 0.06 * np.sqrt(duration)))
    peak = np.maximum(premium, account * (1 + random.exponential(0.06, count) * (duration > 1)))
    leading_age = np.fmin(age, joint_age)
    withdrawing = np.clip(leading_age - 68, 0, duration) * np.isin(family, list(WITHDRAWAL_RATES))
    deferred = np.floor(np.minimum(duration - withdrawing, 10))
    rates = np.array([WITHDRAWAL_RATES.get(it, (np.nan,) * 2) for it in family])
    locked = np.where(leading_age - withdrawing < 65, rates[:, 0], rates[:, 1])
    income_base = np.where(
        np.isnan(locked), np.nan, np.maximum(premium * (1 + 0.05 * deferred), peak)
    )
    rolled_up = premium * 1.035 ** np.clip(duration - np.maximum(age - 80, 0), 0, None)
    is_male = random.random(count) < 0.55
    contracts = pd.DataFrame(
        {
            "contract_id": [f"VA{n:07}" for n in range(1, count + 1)],
            "product": plans["plan"].to_numpy(),
            "status": random.choice(list(STATUSES), count, p=[0.95, 0.035, 0.015]),
            "sex": np.where(is_male, "M", "F"),
            "birth_date": years_ago(age),
            "joint_sex": np.where(family == "TR", np.where(is_male, "F", "M"), ""),
            "joint_birth_date": years_ago(joint_age),
            "issue_date": years_ago(duration),
            "tax_qualified": random.choice(["IRA", "NQ"], count, p=[0.6, 0.4]),
            "premium": premium,
            "withdrawn_this_year": np.where(family == "DB", 0.03 * account * (duration % 1), 0),
            "withdrew_last_year": np.where((age > 69) & (duration > 1), "Y", "N"),
            "gmdb_base": np.select(
                [family == "DB", family == "IB"], [np.maximum(rolled_up, peak), peak], premium
            ),
            "gmib_base": np.where(family == "IB", rolled_up, np.nan),
            "gmwb_base": income_base,
            "gmwb_bonus_base": np.where(family == "BB", peak, np.nan),
            "gmwb_highest_value": np.where(family == "HV", account, np.nan),
            "family": family,
            "duration": duration,
            "account": account,
        }
    )
    contracts = contracts.round(dict.fromkeys(contracts.select_dtypes("number"), 2))
    return contracts.assign(gmwb_locked_rate=np.where(withdrawing > 0, locked, np.nan))


def holdings_of(contracts, random):
    """Each contract holds one equity fund and one other. Its family may require either."""
    family, count = contracts["family"].to_numpy(), len(contracts)
    first = np.where(family == "TR", "F401", random.choice(["F101", "F102", "F401"], count))
    second = np.select(
        [family == "HV", family == "DB"], ["F900", "G1"], random.choice(["F201", "F301"], count)
    )
    in_second = (contracts["account"] * random.uniform(0.1, 0.35, count)).round(2)
    parts = (first, (contracts["account"] - in_second).round(2)), (second, in_second)
    rows = (
        pd.DataFrame({"Policy": contracts["contract_id"], "Fund Code": code, "Value": amount})
        for code, amount in parts
    )
    return pd.concat(rows).sort_values("Policy", kind="stable")


def premiums_of(contracts, random):
    """A quarter of the owners have paid a second premium."""
    count, ids = len(contracts), contracts["contract_id"]
    later = (0.3 * contracts["premium"] * (random.random(count) < 0.25)).round(-2)
    paid = years_ago(contracts["duration"].to_numpy() * random.uniform(0.1, 0.8, count))
    parts = (contracts["issue_date"], contracts["premium"] - later), (paid, later)
    rows = pd.concat(pd.DataFrame({"Policy": ids, "Paid": day, "Amount": it}) for day, it in parts)
    return rows[rows["Amount"] > 0].sort_values("Policy", kind="stable")


def write_extract(folder: Path, count: int, seed: int = 1) -> None:
    random = np.random.default_rng(seed)
    contracts = contracts_of(count, random)
    active = contracts[contracts["status"] == "A"]
    holdings_of(active, random).to_csv(folder / "holdings.csv", index=False)
    premiums_of(active, random).to_csv(folder / "premiums.csv", index=False)
    is_legacy = contracts["family"].isin(["IB", "DB"])
    legacy = contracts[is_legacy].replace(
        {"status": STATUSES, "sex": {"M": "1", "F": "2"}, "tax_qualified": {"IRA": "Y", "NQ": "N"}}
    )
    layouts = tomllib.loads((EXAMPLE / "basis" / "layout.toml").read_text())["inforce"]["files"]
    for name, rows, dates in (
        ("current", contracts[~is_legacy], "%Y-%m-%d"),
        ("legacy", legacy, "%Y%m%d"),
    ):
        headers = layouts[name]["columns"]
        rows = rows[list(headers)].rename(columns=headers)
        rows.to_csv(folder / f"{name}.csv", index=False, date_format=dates)
    sums = {"account_value": active["account"], **active.filter(regex="^gm.b_base$")}
    lines = [f"{name} = {amounts.sum():_.2f}" for name, amounts in sums.items()]
    lines = ["[inforce.control_totals]", f"contracts = {len(active)}", *lines]
    (folder / "control_totals.toml").write_text("\n".join(lines) + "\n")


def prospectus(folder: Path, count: int) -> Path:
    """The run file of a copy of the example, with `count` rows."""
    if folder.resolve() != EXAMPLE.resolve():
        shutil.copytree(EXAMPLE, folder, dirs_exist_ok=True)
    write_extract(folder / "extract", count)
    return folder / RUN_FILE_NAME


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    prospectus(arguments.folder, arguments.count)
