"""Small run files and blocks for tests."""

import datetime

import pandas as pd
import pytest

from vagpu.core.settings import merged
from vagpu.run.examples import EXAMPLES

DEMO = EXAMPLES / "demo" / "valuation.toml"
SMALL_DEMO = {
    "standard": "cte",
    "projection.step": "yearly",
    "projection.years": 20,
    "scenarios.count": 100,
}


def if_thorough(*values):
    """A case for `make test-all` alone."""
    return pytest.param(*values, marks=pytest.mark.thorough)


def demo_inforce():
    return pd.read_csv(EXAMPLES / "demo" / "inforce.csv")


def level_returns(monthly_log_return, volatility=0.0, count=2):
    regime = {"mu1": monthly_log_return, "sigma1": volatility, "p12": 0.0}
    return {
        "model": "two-regime",
        "count": count,
        "interest": "constant",
        "starting_yields": 0.04,
        "two_regime": {**regime, "mu2": 0.0, "sigma2": 0.0, "p21": 1.0},
    }


def bare_run(product=None, **changes):
    """One fund that never moves; no deaths, lapses, charges or expenses; 4% earned; ten years."""
    run = {
        "standard": "cte",
        "valuation_date": datetime.date(2025, 12, 31),
        "projection": {"step": "yearly", "years": 10},
        "engine": {"precision": "float64"},
        "scenarios": level_returns(0.0),
        "assets": {"earned_rate": 0.04},
        "funds": {"equity": {"proxy": "US"}},
        "assumptions": {"mortality": {"table": "1994-mgdb-alb", "multiplier": 0.0}},
        "products": {"plan": product or {}},
    }
    return merged(run, changes)


def contracts(*rows, **columns):
    """A man of exactly 65 with a new contract of 100,000, unless the arguments say otherwise."""
    usual = {
        "product": "plan",
        "sex": "M",
        "birth_date": "1960-12-31",
        "issue_date": "2025-12-31",
        "premium": 100_000.0,
        "av_equity": 100_000.0,
    }
    rows = rows or ({},)
    return pd.DataFrame(
        [{"contract_id": f"C{n}", **usual, **columns, **row} for n, row in enumerate(rows, 1)]
    )


def above_cash_value(results):
    return results.summary["aggregate_reserve"] - results.summary["cash_surrender_value"]
