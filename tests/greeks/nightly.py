"""Puts that expire on any day, at one size whose compiled programs the tests share."""

import datetime
import math

import pandas as pd

import vagpu
from tests.greeks.cases import put

TODAY = datetime.date(2026, 3, 12)
RATE, VOLATILITY = 0.04, 0.2


def par_yield(rate):
    return 2 * math.expm1(rate / 2)


RUN = {
    "standard": "cte",
    "valuation_date": TODAY,
    "projection": {"years": 2},
    "funds": {"equity": {"proxy": "US"}},
    "assumptions": {"mortality": {"table": "2012-iam-basic", "multiplier": 0.0}},
    "products": {"put": {"maturity_date": {"column": "matures"}, "riders": {"gmab": {}}}},
    "fair_value": {"measures": ["delta"]},
    "scenarios": {
        "model": "risk-neutral",
        "count": 8192,
        "starting_yields": {"10y": par_yield(RATE)},
        "risk_neutral": {"volatility": {"US": VOLATILITY}},
    },
}


def puts(expiries, accounts=100.0, **columns):
    owner = {"product": "put", "sex": "F", "birth_date": "1965-12-31", "issue_date": "2016-03-15"}
    ids = [f"C{n}" for n in range(len(expiries))]
    usual = {"contract_id": ids, **owner, "av_equity": accounts, "gmab_base": 100.0}
    return pd.DataFrame(usual | {"matures": expiries} | columns)


def greeks(inforce, changes=None, **arguments):
    return vagpu.greeks(RUN, inforce=inforce, overrides=changes, **arguments)


def black_scholes(spot, expiry, today=TODAY, rate=RATE, volatility=VOLATILITY, strike=100):
    years = (datetime.date.fromisoformat(expiry) - today).days / 365

    def at(years):
        return put(spot, years, strike, rate, volatility)

    theta = (at(years - 1e-6)["fair_value"] - at(years)["fair_value"]) / 1e-6
    return at(years) | {"theta": theta}


def held_put(expiry, notional=100.0, **terms):
    put = {"type": "put", "index": "US", "strike": 1.0, "volatility": VOLATILITY}
    return put | {"notional": notional, "expiry": datetime.date.fromisoformat(expiry)} | terms
