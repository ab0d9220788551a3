"""Stored scenarios, a pricing basis beside real-world scenarios, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import vagpu
from tests.cases import level_returns
from tests.greeks.cases import BATCH, RUN, greeks, is_near, put
from vagpu.run.examples import EXAMPLES, RUN_FILE_NAME

GENERATED = {
    "model": "risk-neutral",
    "starting_yields": 0.05,
    "risk_neutral": {"volatility": {"US": 0.16}},
}


def stored(folder, name="US", drift=0.05):
    """Gan's layout, with a level forward rate of 5%."""
    shocks = np.random.default_rng(1).normal(size=(BATCH, 120))
    growth = np.exp((drift - 0.16**2 / 2) / 12 + 0.16 * shocks / np.sqrt(12))
    rows = np.pad(growth, [(0, 0), (1, 0)], constant_values=1)
    np.savetxt(folder / f"{name}.csv", rows, "%.6f", ",")
    (folder / "ForwardCurve.csv").write_text("base\n31Dec2025\n" + "0.05\n" * 120)
    return {"model": "files", "path": folder}


def test_stored_scenarios_give_all_but_rho_and_vega(tmp_path):
    settings = {"scenarios": stored(tmp_path, "Shares"), "index_names": {"US": "Shares"}}
    results = greeks(scenarios=level_returns(0.01), fair_value=settings)
    theta = put(75, years=9)["fair_value"] - put(75)["fair_value"]
    for name, expected in (put(75) | {"theta": theta}).items():
        if name in ("rho", "vega"):
            assert name not in results.summary
        else:
            assert is_near(results.summary, name, expected), name
    assert results.warnings == ["These have no effect on `vagpu greeks`: [scenarios]."]
    with pytest.raises(vagpu.InputError, match="stored scenarios give no vega"):
        greeks(fair_value=settings | {"measures": ["vega"]})


def test_stored_scenarios_that_are_not_risk_neutral_are_noticed(tmp_path):
    real_world = stored(tmp_path, drift=0.09)
    with pytest.raises(vagpu.InputError, match=r"not risk-neutral: 1 in US is worth 1\.[45]"):
        greeks(scenarios=real_world)
    insisted = greeks(fair_value={"scenarios": real_world, "measures": []})
    assert "do not look risk-neutral" in insisted.warnings[-1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenarios": level_returns(0.0)}, r"key scenarios.model: .* add \[fair_value.scenarios"),
        ({"scenarios.count": 3}, "key scenarios.count: should be at least 4"),
        ({"fair_value.measures": ["vanna"]}, "key fair_value.measures.0: should be 'delta'"),
        ({"fair_value.index_names": {"US": "SPX"}}, "applies to stored scenarios only"),
        (
            {"fair_value.scenarios": GENERATED | {"starting_yields": None}},
            "key fair_value.scenarios.starting_yields: is required",
        ),
        (
            {"fair_value.scenarios": GENERATED | {"risk_neutral": {"volatility": {"USA": 0.2}}}},
            "has no index 'US', which a fund follows; did you mean 'USA'",
        ),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(vagpu.InputError, match=message) as refusal:
        greeks(**changes)
    assert refusal.value.problems[0].source == str(RUN)


def test_gans_ratchet_death_benefit_is_within_a_tenth_of_another_engines(shared):
    """The most delicate of the seven in benchmarks/fair_values.py: claims nearly cancel fees."""
    folder = shared("data/gan")
    names = ["LargeCapEquity", "SmallCapEquity", "IntlEquity", "FixedIncome", "Money"]
    settings = {
        "scenarios": {"model": "files", "path": folder / "risk-neutral"},
        "index_names": dict(zip(["US", "SMALL", "INTL", "FIXED", "MONEY"], names, strict=True)),
        "measures": [],
    }
    inforce = pd.read_csv(folder / "inforce_38.csv").query("recordID == 130001")
    run = EXAMPLES / "gan" / RUN_FILE_NAME
    results = vagpu.greeks(run, inforce=inforce, overrides={"fair_value": settings})
    assert results.summary["fair_value"] == pytest.approx(-1_714.83, rel=0.1)
