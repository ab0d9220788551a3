"""One product shape for the tests of the VM-21 reserve, so that little is compiled."""

import numpy as np

import vagpu
from tests.cases import bare_run, contracts, level_returns
from vagpu.core.settings import merged

V10 = 1.04**-10
# A certain top-up of 25,000 after ten years.
SHORT = {"av_equity": 75_000.0, "av_fixed": 0.0, "gmab_base": 100_000.0}
MIXED = contracts(
    {"gmab_base": 230_000.0, "team": "a"},
    {"gmab_base": 60_000.0, "team": "a", "av_fixed": 40_000.0},
    {"gmab_base": 105_000.0, "team": "b", "birth_date": "1975-06-30"},
    {"gmab_base": 10_000.0, "team": "b"},
    av_fixed=0.0,
)
# With charges, decrements and 40 volatile scenarios.
LIVELY = {
    "scenarios": level_returns(0.004, 0.05, 40),
    "assumptions": {"lapse": {"rate": 0.15}, "mortality": {"multiplier": 1.0}},
    "products": {"plan": {"asset_charge": 0.012, "surrender_charge": {"rates": [0.05, 0.03]}}},
}


def run(*changes, **tables):
    product = {
        "riders": {"gmab": {"term_years": 10}},
        "fixed_account": {"guaranteed_rate": 0.02},
        "surrender_charge": {"rates": [0.0, 0.0], "free_amount": 0.1},
    }
    whole = bare_run(
        product,
        standard="vm21-2026",
        scenarios=level_returns(0.0, count=40),
        assumptions={"lapse": {"rate": 0.0}},
        engine={"chunk_size": 8},
        vm21={"disclosures": False, "risk_measure": "amount_at_risk"},
    )
    for change in (*changes, tables):
        whole = merged(whole, change)
    if whole["assets"].keys() & {"spread", "tenor"}:
        del whole["assets"]["earned_rate"]
    return whole


def certain(**tables):
    return vagpu.value(run(**tables), inforce=contracts(**SHORT))


def lively(**tables):
    return vagpu.value(run(LIVELY, tables), inforce=MIXED)


def mean_of_largest(values, count):
    return np.sort(np.asarray(values))[-count:].mean()
