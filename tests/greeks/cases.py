"""The black-scholes example at a size whose compiled programs the tests share; and closed forms."""

import math
from statistics import NormalDist

import pandas as pd

import vagpu
from vagpu.run.examples import EXAMPLES, RUN_FILE_NAME

RUN = EXAMPLES / "black-scholes" / RUN_FILE_NAME
BATCH = 2048
SMALL = {"projection.step": "yearly", "engine.chunk_size": 8, "scenarios.count": BATCH}
NORMAL = NormalDist()


def owners(accounts, **columns):
    owner = {"product": "put", "sex": "M", "birth_date": "1955-12-31", "issue_date": "2025-12-31"}
    ids = [f"C{n}" for n in range(len(accounts))]
    usual = {"contract_id": ids, **owner, "av_equity": accounts, "gmab_base": 100.0}
    return pd.DataFrame(usual | columns)


def greeks(inforce=None, **overrides):
    return vagpu.greeks(RUN, inforce=inforce, overrides=SMALL | overrides)


def put(spot, years=10, strike=100, rate=0.05, volatility=0.16):
    """Black-Scholes, in the units of `vagpu greeks`."""
    deviation, owed = volatility * math.sqrt(years), strike * math.exp(-rate * years)
    d1 = math.log(spot / owed) / deviation + deviation / 2
    exercised = NORMAL.cdf(deviation - d1)
    return {
        "fair_value": owed * exercised - spot * NORMAL.cdf(-d1),
        "delta": -spot * NORMAL.cdf(-d1),
        "gamma": spot * NORMAL.pdf(d1) / deviation,
        "vega": spot * NORMAL.pdf(d1) * math.sqrt(years),
        "rho": -years * owed * exercised * math.exp(-rate / 2),  # by the semi-annual yield
    }


def is_near(figures, name, expected, errors=3.5):
    return abs(figures[name] - expected) <= errors * figures[f"{name}_standard_error"]
