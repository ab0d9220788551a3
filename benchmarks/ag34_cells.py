"""AG 34 on the model cells of the Academy's March 2004 report, beside the published column.

    python benchmarks/ag34_cells.py CELLS.csv [--out OUT.csv] [--json]

The basis is Appendix E's: 6% interest, the 1994 MGDB table and 10% free withdrawals. The drop and
the return are the unverified defaults. Nothing is fitted.
"""

import argparse
import json
import tempfile

import pandas as pd
from academy_2004 import as_inforce

import vagpu

BASIS = {"standard": "ag34", "ag34.valuation_rate": 0.06, "projection.step": "monthly"}


def compare(cells: pd.DataFrame) -> pd.DataFrame:
    """The Integrated Reserve above the cash value, in percent of the account value."""
    cells = cells.dropna(subset="ag34_reserve_pct").reset_index(drop=True)
    with tempfile.TemporaryDirectory() as folder:
        run = vagpu.init(folder, "academy-2004")
        found = vagpu.value(run, inforce=as_inforce(cells), overrides=BASIS).contracts
    above = found["integrated_reserve"] - found["cash_surrender_value"]
    table = cells[["cell", "duration", "itm_pct", "gmdb"]].assign(
        published=cells["ag34_reserve_pct"], ours=100 * above / found["account_value"]
    )
    return table.assign(difference=table["ours"] - table["published"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells")
    parser.add_argument("--out")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    table = compare(pd.read_csv(arguments.cells))
    if arguments.out:
        table.to_csv(arguments.out, index=False)
    gaps = table["difference"].abs()
    figures = {"cells": len(table), "mean_gap": gaps.mean(), "largest_gap": gaps.max()}
    if arguments.json:
        print(json.dumps(figures))
    else:
        print(table.round(2).to_string(index=False))
        print("{cells} cells: mean gap {mean_gap:.3f}, largest {largest_gap:.3f}".format(**figures))
