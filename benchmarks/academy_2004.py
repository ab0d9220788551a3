"""Values the model cells of the Academy's March 2004 report, beside the published figures.

    python benchmarks/academy_2004.py CELLS.csv --out OUT.csv

Every cell runs on the `academy-2004` example's run file, with no adjustment of its own. The level
4.5% seven-year Treasury yield there was chosen for fit: the report's rate paths are not available.
"""

import argparse
import tempfile

import numpy as np
import pandas as pd

import vagpu

PREMIUM = 100_000
VALUATION_DATE = pd.Timestamp("2003-12-31")
MEASURES = {
    "reserve_pct": {"reserve.cte_level": 0.65},
    "tar_pct": {"reserve.cte_level": 0.90, "reserve.tax_rate": 0.35},
}
MORTALITY = {"mort65": 0.65, "mort100": 1.0}
FIGURES = [f"{measure}_{basis}" for basis in MORTALITY for measure in MEASURES]
# Points of account value, and a share of the published figure.
TOLERANCES = {"GMDB": (0.15, 0.10), "GMIB": (0.25, 0.15)}


def as_inforce(cells: pd.DataFrame) -> pd.DataFrame:
    """`itm_pct` is the guarantee over the account value, less 1."""
    rolled_up = PREMIUM * 1.05 ** cells["duration"]
    stated = cells["account_value"] * (1 + cells["itm_pct"] / 100)

    def base(design: pd.Series) -> np.ndarray:
        is_level = design.isin(["ROP", "EDB"])
        return np.select([is_level, design == "ROLL"], [PREMIUM, rolled_up], stated)

    month = VALUATION_DATE.to_period("M")
    return pd.DataFrame(
        {
            "contract_id": [f"row {row}" for row in range(len(cells))],
            "product": cells["gmdb"] + "-" + cells["gmib"],
            "sex": "M",
            "birth_date": VALUATION_DATE - pd.DateOffset(years=65),
            "issue_date": [(month - round(12 * d)).end_time.date() for d in cells["duration"]],
            "premium": PREMIUM,
            "av_equity": cells["account_value"],
            "gmdb_base": base(cells["gmdb"]),
            "gmib_base": base(cells["gmib"]),
            "rollup_base": rolled_up,
        }
    )


def value_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """The same layout with our figures. AG 34 is not computed, so its column is left empty."""
    ours, inforce = cells.copy(), as_inforce(cells)
    with tempfile.TemporaryDirectory() as folder:
        run = vagpu.init(folder, "academy-2004")
        for basis, multiplier in MORTALITY.items():
            for measure, settings in MEASURES.items():
                overrides = {**settings, "assumptions.mortality.multiplier": multiplier}
                contracts = vagpu.value(run, inforce=inforce, overrides=overrides).contracts
                above_cash_value = contracts["reserve"] - contracts["cash_surrender_value"]
                share = (above_cash_value / contracts["account_value"]).to_numpy()
                ours[f"{measure}_{basis}"] = (100 * share).round(4)
    if "ag34_reserve_pct" in ours:
        ours["ag34_reserve_pct"] = np.nan
    return ours


def agreement(published: pd.DataFrame, ours: pd.DataFrame) -> dict[str, tuple[int, int]]:
    """The figures within tolerance, and the figures published, for each kind of guarantee."""
    published, counts = published.reindex(columns=["gmib", *FIGURES]), {}
    for kind, (points, share) in TOLERANCES.items():
        rows = (published["gmib"] == "none") == (kind == "GMDB")
        theirs = published.loc[rows, FIGURES]
        close = (ours.loc[rows, FIGURES] - theirs).abs() <= points + share * theirs
        counts[kind] = int(close.sum().sum()), int(theirs.count().sum())
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells")
    parser.add_argument("--out", required=True)
    arguments = parser.parse_args()
    published = pd.read_csv(arguments.cells)
    ours = value_cells(published)
    ours.to_csv(arguments.out, index=False)
    for kind, (close, compared) in agreement(published, ours).items():
        if compared:
            points, share = TOLERANCES[kind]
            count = f"{close} of {compared} ({close / compared:.1%})"
            print(f"{kind}: {count} within {points} points + {share:.0%}")
