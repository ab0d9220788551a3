"""One contract that is a ten-year put: an account of 75, a GMAB of 100, and 5% continuous."""

import datetime
import math
from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from tests.cases import bare_run, contracts, level_returns
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

RATE, VOLATILITY = 0.05, 0.16
PAR = 2 * math.expm1(RATE / 2)
CONTRACT = contracts(premium=100.0, av_equity=75.0, gmab_base=100.0)
HELD_PUT = {"type": "put", "index": "US", "notional": 75.0, "strike": 4 / 3, "volatility": 0.16}
HELD_PUT |= {"expiry": datetime.date(2035, 12, 31)}
RUN = bare_run(
    {"maturity_age": 75, "riders": {"gmab": {}}},
    scenarios=level_returns(0.005, VOLATILITY / 12**0.5, count=64) | {"starting_yields": PAR},
    assets={"earned_rate": math.expm1(RATE)},
    fair_value={
        "scenarios": {
            "model": "risk-neutral",
            "starting_yields": PAR,
            "risk_neutral": {"volatility": {"US": VOLATILITY}},
        }
    },
    hedging={
        "effectiveness_factor": 0.7,
        "experience_months": 12,
        "method": "nested",
        "nested": {"paths": 32},
        "proxy": {"paths": 8192, "training_steps": 400, "check_paths": 128},
        "instruments": {"future": {"type": "future", "index": "US"}},
        "strategy": {"greeks": ["delta"]},
    },
)


def option_model(overrides=None, inforce=CONTRACT):
    return load_inputs(read_run_file(RUN, overrides), inforce).model()


class Put(NamedTuple):
    value: np.ndarray
    delta: np.ndarray
    density: np.ndarray


def put(account, years, variance=None):
    """Black and Scholes. `density` is the account times the normal density at d1."""
    spread = np.sqrt(VOLATILITY**2 * years if variance is None else variance)
    strike = 100 * np.exp(-RATE * years)
    d1 = np.log(account / strike) / spread + spread / 2
    delta = -account * norm.cdf(-d1)
    return Put(strike * norm.cdf(spread - d1) + delta, delta, account * norm.pdf(d1))


def closed_form_desk(model, account=75, term=10):
    """With the put's own value, delta, gamma and vega, so that nothing is projected."""
    dynamic, months = model.programme.dynamic, model.months_per_step
    accounts = account * dynamic.outer.path.levels["US"][:-1:months]
    years = term - np.arange(0, 12 * term, months)[:, None] / 12
    exact, deviation = put(accounts, years), VOLATILITY * np.sqrt(years)
    greeks = dict.fromkeys(dynamic.names.every, 0 * accounts)
    greeks |= {"value": exact.value, "delta_US": exact.delta}
    greeks |= {"gamma": exact.density / deviation, "vega": exact.density * deviation}
    return dynamic.desk_on(dynamic.outer.path, greeks)
