"""One contract with no deaths, lapses or fees, on a path that a test chooses."""

import numpy as np
import pandas as pd

import vagpu

NO_DEATHS = {"table": "2012-iam-basic", "multiplier": 0.0}
OWNER = {
    "contract_id": "1",
    "product": "p",
    "sex": "M",
    "birth_date": "1960-12-31",
    "issue_date": "2026-12-31",
    "av_equity": 100_000.0,
}


def run_file(product, **tables):
    return {
        "standard": "cte",
        "valuation_date": "2026-12-31",
        "scenarios": {"count": 16, "interest": "constant", "starting_yields": 0.04},
        "funds": {"equity": {"proxy": "US"}},
        "assumptions": {
            "mortality": NO_DEATHS,
            "withdrawals": {"start_age": 100},
            "annuity_purchase": {"mortality": {"table": "2012-iam-basic"}},
        },
        "products": {"p": product},
    } | tables


def owner(**columns):
    return pd.DataFrame([OWNER | columns])


def months(folder, product, columns, growth=(), years=3, yields=0.04, **overrides):
    """`explain` by month. The fund grows by the monthly factors in `growth`, then stays level."""
    factors = np.ones(12 * years + 1)
    factors[1 : len(growth) + 1] = growth
    level = np.full_like(factors, yields)
    for name, row in {"US": factors, "UST_1y": level, "UST_10y": level}.items():
        np.savetxt(folder / f"{name}.csv", [row], delimiter=",")
    scenarios = {"model": "files", "path": str(folder), "factors": "monthly"}
    run = run_file(product, scenarios=scenarios, projection={"years": years})
    steps = vagpu.explain(run, scenario=1, inforce=owner(**columns), overrides=overrides)
    return steps.set_index("month")
