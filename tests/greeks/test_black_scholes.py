"""A GMAB without fees or decrements is a European put."""

import json
import math
import tomllib

import numpy as np
import pytest

import vagpu
from tests.greeks.cases import BATCH, RUN, SMALL, greeks, is_near, owners, put
from vagpu.cli import main
from vagpu.economy import ScenarioSettings, risk_neutral_draws, risk_neutral_market
from vagpu.hedging.pricer import Pricer

ACCOUNTS = [40.0, 75.0, 100.0, 125.0, 200.0]
MANY = {"scenarios.count": 5 * BATCH - 3}


@pytest.fixture(scope="module", autouse=True)
def one_batch_size():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Pricer, "batch_size", lambda *_: BATCH)
        yield


@pytest.fixture(scope="module")
def results():
    return greeks(owners(ACCOUNTS), **MANY)


def test_the_closed_form_gives_the_published_values():
    values = [put(75), put(125), put(180.92, strike=200)]
    assert [round(it["fair_value"], 2) for it in values] == [7.52, 1.48, 9.00]


@pytest.mark.parametrize("name", ["fair_value", "delta", "gamma", "rho", "vega", "theta"])
def test_every_greek_matches_the_closed_form_at_any_account_value(results, name):
    def expected(spot):
        return put(spot) | {"theta": put(spot, years=9)["fair_value"] - put(spot)["fair_value"]}

    for spot, (_, contract) in zip(ACCOUNTS, results.contracts.iterrows(), strict=True):
        assert is_near(contract, name, expected(spot)[name]), spot
    whole = sum(expected(spot)[name] for spot in ACCOUNTS)
    assert is_near(results.summary, name, whole)
    assert results.summary[f"{name}_standard_error"] < 0.03 * abs(whole)


def test_the_fair_fee_matches_the_closed_form(results):
    def fair_fee(spots):
        low, high = 0.0, 0.2
        for _ in range(40):
            fee = (low + high) / 2
            kept = [spot * math.exp(-10 * fee) for spot in spots]
            value = sum(put(spot)["fair_value"] + spot for spot in kept) - sum(spots)
            low, high = (fee, high) if value > 0 else (low, fee)
        return fee

    assert np.isnan(results.contracts["fair_fee"][0])  # 40 cannot buy a bond worth 60.65
    for place, spot in enumerate(ACCOUNTS[1:], start=1):
        assert is_near(results.contracts.loc[place], "fair_fee", fair_fee([spot]))
    assert is_near(results.summary, "fair_fee", fair_fee(ACCOUNTS))
    assert results.summary["fair_fee_standard_error"] < 1e-4


def test_charging_the_fair_fee_leaves_no_value(results):
    charged = {"products.put.riders.gmab.charge": results.summary["fair_fee"]}
    again = greeks(owners(ACCOUNTS), **MANY, **charged, **{"fair_value.measures": []})
    assert abs(again.summary["fair_value"]) < 0.01 * again.summary["fair_value_standard_error"]
    assert "delta" not in again.summary


def test_the_standard_error_is_that_of_antithetic_pairs(results):
    values = results.scenarios["present_value"].to_numpy()
    pairs = values[:-1].reshape(-1, 2).mean(axis=1)
    error = results.summary["fair_value_standard_error"]
    assert error == pytest.approx(pairs.std(ddof=1) / math.sqrt(len(pairs)), rel=1e-3)
    assert error < 0.9 * values.std() / math.sqrt(len(values))
    assert results.warnings == []


def test_batches_hold_the_scenarios_that_the_generator_gives(results):
    settings = ScenarioSettings.model_validate(tomllib.loads(RUN.read_text())["scenarios"])
    normals = risk_neutral_draws(risk_neutral_market(settings), seed=1, count=BATCH + 5, months=120)
    growth = np.exp(10 * (0.05 - 0.16**2 / 2) + 0.16 * normals[1].sum(axis=0) / math.sqrt(12))
    expected = math.exp(-0.5) * np.maximum(100 - np.outer(growth, ACCOUNTS), 0).sum(axis=1)
    assert results.scenarios["present_value"][: BATCH + 5].to_numpy() == pytest.approx(
        expected, abs=1e-3
    )


def test_the_block_alone_has_the_same_greeks_and_errors(results):
    settings = {"contract_greeks": False, "measures": ["delta", "gamma", "rho", "vega"]}
    alone = greeks(owners(ACCOUNTS), **MANY, fair_value=settings)
    table, expected = (
        it.tables["greeks"].set_index(["measure", "factor"]) for it in (alone, results)
    )
    assert len(table) == 8
    np.testing.assert_allclose(table, expected.loc[table.index], rtol=1e-5)
    assert "delta" not in alone.contracts
    assert alone.warnings == []


def test_the_command_writes_a_result_folder(tmp_path, capsys):
    settings = [f"--set={key}={value}" for key, value in SMALL.items()]
    with pytest.raises(SystemExit) as finished:
        main(["greeks", str(RUN), "--out", str(tmp_path / "out"), *settings])
    assert finished.value.code == 0
    assert "fair_fee (bp a year)" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert is_near(summary, "fair_value", 7.52) and is_near(summary, "delta", -18.79)
    stored = vagpu.read_results(tmp_path / "out")
    assert stored.contracts["rho_10y"][0] == pytest.approx(summary["rho"])
    assert list(stored.tables["greeks"]["factor"][:3]) == ["", "", "US"]


def test_a_guarantee_that_no_fee_pays_for_or_that_outlasts_the_run_is_reported():
    changes = {"fair_value.measures": ["fair_fee"], "products.put.maturity_date": "never"}
    results = greeks(owners([40.0]), **changes, **{"projection.years": 10})
    assert results.summary["fair_fee"] is None
    assert "before 1 of the contracts mature" in results.warnings[0]
    assert "No rider fee up to 20%" in results.warnings[1]


def test_an_equity_stress_is_priced_and_reported():
    results = greeks(owners([100.0]), **{"stress.equity": -0.25, "fair_value.measures": []})
    assert is_near(results.summary, "fair_value", 7.52)
    assert "under a stress" in results.warnings[0]


def test_a_static_gmwb_has_the_fair_fee_of_quadrature():
    """Yearly withdrawals of 10%. benchmarks/fair_values.py has more, to within 0.5 bp."""
    rider = {"for_life": False, "withdrawal_rate": 0.1, "base": 100.0, "balance": 100.0}
    changes = {
        "products.put.riders": {"gmwb": rider},
        "assumptions.withdrawals.utilization": 1.0,
        "scenarios.risk_neutral.volatility.US": 0.2,
        "scenarios.count": 10 * BATCH,
        "fair_value.measures": ["fair_fee"],
    }
    summary = greeks(owners([100.0]), **changes).summary
    assert is_near(summary, "fair_fee", 92.41e-4)
    assert summary["fair_fee_standard_error"] < 2e-4
