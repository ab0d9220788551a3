"""Held hedges beside the liability, and grids of shocks."""

import datetime
import math

import pandas as pd
import pytest
from typer.testing import CliRunner

import vagpu
from tests.greeks.cases import RUN as EXAMPLE
from tests.greeks.cases import is_near
from tests.greeks.nightly import (
    RATE,
    RUN,
    VOLATILITY,
    black_scholes,
    greeks,
    held_put,
    par_yield,
    puts,
)
from vagpu.cli import app

EXPIRY = "2027-11-05"
HALF = {"hedging.positions.put": held_put(EXPIRY, 50.0)}
GRID = {
    "equity": [-0.3, -0.1, 0.0, 0.1, 0.3],
    "rates": [-0.02, -0.01, 0.0, 0.01, 0.02],
    "volatility": [-0.05, 0.0, 0.05, 0.1],
}


@pytest.mark.parametrize("stress", [0.0, -0.2])
def test_a_held_put_is_set_against_the_guarantee(stress):
    results = greeks(puts([EXPIRY]), HALF | {"stress.equity": stress})
    summary, expected = results.summary, black_scholes(100 * (1 + stress), EXPIRY)
    for name in ("fair_value", "delta"):
        assert is_near(summary, name, expected[name])
        assert summary[f"hedges_{name}"] == pytest.approx(expected[name] / 2, rel=1e-5)
        assert summary[f"net_{name}"] == pytest.approx(summary[name] - expected[name] / 2, rel=1e-5)
    (notional,) = results.tables["closing_trades"]["notional"]
    assert notional == pytest.approx(summary["net_delta"], rel=0.011)
    assert not any("hedging" in it for it in results.warnings)


def test_a_future_gains_under_a_stress():
    future = {
        "type": "future",
        "index": "US",
        "notional": -40.0,
        "expiry": datetime.date(2026, 3, 20),
    }
    summary = greeks(
        puts([EXPIRY]), {"hedging.positions.short": future, "stress.equity": -0.2}
    ).summary
    assert summary["hedges_fair_value"] == pytest.approx(8, rel=2e-3)
    assert summary["hedges_delta"] == pytest.approx(-32, rel=2e-3)


@pytest.mark.thorough
def test_a_large_grid_is_black_scholes_within_its_errors_at_under_30_values(tmp_path):
    alone = HALF | {"fair_value.measures": []}
    results = greeks(puts([EXPIRY]), alone, grid=GRID, out=tmp_path / "out")
    today = black_scholes(100, EXPIRY)["fair_value"]
    table = results.tables["shock_grid"]
    assert len(table) == 100
    for row in table.itertuples():
        rate = 2 * math.log1p((par_yield(RATE) + row.rates) / 2)
        shocked = {"rate": rate, "volatility": VOLATILITY + row.volatility}
        expected = black_scholes(100 * (1 + row.equity), EXPIRY, **shocked)["fair_value"]
        assert abs(row.liability_change - (expected - today)) <= 4 * row.standard_error + 1e-9
        assert row.standard_error < 0.3
        assert row.hedges == pytest.approx(expected / 2, rel=1e-6)
        assert row.net == pytest.approx(row.liability - expected / 2, abs=1e-5)
    one = greeks(puts([EXPIRY]), alone).manifest["contract_steps"]
    assert results.manifest["contract_steps"] <= 30 * one
    assert (tmp_path / "out/report.html").read_text("utf-8").count('class="cell') >= 100


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"equity": [-20.0]}, "fair_value.grid.equity"),
        ({"equity": []}, "fair_value.grid.equity"),
        ({"equity": [0.0]}, "needs a shock"),
        ({"volatility": [-0.25]}, "volatility of US below zero"),
    ],
)
def test_a_bad_grid_is_refused(grid, message):
    with pytest.raises(vagpu.InputError, match=message):
        greeks(puts([EXPIRY]), grid=grid)


def test_a_small_grid_is_the_stress_itself():
    block = puts([EXPIRY, "2026-05-02"])
    (shocked,) = greeks(block, grid={"equity": [-0.2]}).tables["shock_grid"]["liability"]
    assert shocked == pytest.approx(
        greeks(block, {"stress.equity": -0.2}).summary["fair_value"], rel=1e-5
    )


@pytest.mark.thorough
def test_the_trades_close_each_index_and_tenor():
    changes = HALF | {
        "fair_value.measures": ["delta", "gamma", "rho", "vega", "theta"],
        "scenarios.starting_yields": dict.fromkeys(("1y", "2y", "10y"), par_yield(RATE)),
    }
    tables = greeks(puts([EXPIRY]), changes).tables
    table, expected = tables["net_greeks"], black_scholes(100, EXPIRY)
    totals = table[table["factor"] == ""].set_index("measure")["hedges"]
    assert totals.to_dict() == pytest.approx({k: it / 2 for k, it in expected.items()}, rel=0.01)
    parts = table[table["factor"] != ""]
    assert parts["factor"].tolist() == ["US", "1y", "2y", "10y", "US"]
    assert parts["net_after_trades"].tolist() == pytest.approx([0] * 5, abs=1e-6)
    trades = tables["closing_trades"].set_index("instrument")["notional"]
    gap = parts["net"].iloc[-1]
    assert trades["US 1y put"] == pytest.approx(
        100 * gap / black_scholes(100, "2027-03-12")["vega"], rel=1e-3
    )


@pytest.mark.thorough
def test_only_the_listed_instruments_are_traded():
    listed = {"hedging.instruments.futures": {"type": "future", "index": "US"}}
    tables = greeks(puts([EXPIRY]), listed | {"fair_value.measures": ["delta", "vega"]}).tables
    left = tables["net_greeks"].query("factor == 'US'").set_index("measure")
    assert tables["closing_trades"]["instrument"].tolist() == ["futures"]
    assert left["net_after_trades"].tolist() == pytest.approx([0, left["net"]["vega"]], abs=1e-6)


@pytest.mark.thorough
def test_the_command_line_takes_a_grid(tmp_path):
    small = ["--set", "scenarios.count=128", "--set", "fair_value.measures=[]"]
    command = ["greeks", str(EXAMPLE), "--out", str(tmp_path / "out"), *small]
    done = CliRunner().invoke(app, [*command, "--equity", "-0.1,0,0.1", "--rates", "0,0.01"])
    assert done.exit_code == 0, done.output
    assert len(pd.read_csv(tmp_path / "out/shock_grid.csv")) == 6


@pytest.mark.thorough
def test_a_sweep_names_a_key_that_changes_nothing():
    run = RUN | {"fair_value": {"scenarios": RUN["scenarios"]}}
    key = "fair_value.scenarios.risk_neutral.volatility.US"
    vary = {key: [0.1, 0.3], "stress.equity": [0.0, -0.1]}
    results = vagpu.sweep(
        run, inforce=puts([EXPIRY]), vary=vary, overrides={"scenarios.count": 128}
    )
    (warning,) = [it for it in results.warnings if "changes no figure" in it]
    assert key in warning
