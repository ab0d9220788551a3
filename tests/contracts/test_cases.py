"""Contracts that were once valued wrongly, and the ways round that users had found."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vagpu

CASES = Path(__file__).parent / "cases"
JOINT, GMWB = CASES / "joint-life", "products.p.riders.gmwb"
LAST_SURVIVOR = {f"{GMWB}.lives": "last_survivor"}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def above_cash_value(run, **overrides):
    summary = vagpu.value(run, overrides=overrides).summary
    return summary["aggregate_reserve"] - summary["cash_surrender_value"]


def test_two_lives_are_worth_what_a_table_made_for_the_couple_gives():
    by_table = above_cash_value(JOINT / "workaround.toml", standard="cte")
    found = above_cash_value(JOINT / "valuation.toml", standard="cte", **LAST_SURVIVOR)
    assert by_table == pytest.approx(29_216, abs=1)
    assert found == pytest.approx(by_table, rel=2e-3)


def test_a_second_life_that_no_rider_reads_is_named():
    results = vagpu.value(JOINT / "valuation.toml", overrides={"standard": "cte"})
    assert any("there is a second life" in text for text in results.warnings)


@pytest.mark.thorough
def test_the_prescribed_run_lasts_to_the_second_death():
    def first_years_deaths(overrides, **columns):
        inforce = pd.read_csv(JOINT / "inforce.csv").assign(**columns)
        steps = vagpu.explain(
            JOINT / "valuation.toml",
            scenario=1,
            prescribed=True,
            inforce=inforce,
            overrides=overrides,
        )
        return steps["deaths"][1]

    his, hers = first_years_deaths({}), first_years_deaths({}, sex="F", birth_date="1960-12-31")
    assert his == pytest.approx(0.01053, abs=5e-6)
    assert first_years_deaths(LAST_SURVIVOR) == pytest.approx(his * hers, rel=1e-6)


def test_a_second_rate_is_worth_what_a_users_own_rider_gave():
    case = CASES / "two-rate-glwb"
    by_key = above_cash_value(
        case / "valuation.toml", **{f"{GMWB}.withdrawal_rate_when_empty": 0.035}
    )
    assert above_cash_value(case / "workaround.toml") == pytest.approx(6_001, abs=1)
    assert by_key == pytest.approx(6_001, abs=1)


@pytest.mark.parametrize(
    "overrides", [{}, {"vm21": None, "products.p.riders.gmib.dollar_for_dollar_limit": 0.06}]
)
def test_a_hybrid_gmib_is_dollar_for_dollar_only_to_its_limit(overrides):
    """12,000 of 19,962 comes off 212,000; the other 7,962 is a share of the 87,809 then left."""
    run = CASES / "hybrid-gmib" / "valuation.toml"
    year = vagpu.explain(run, contract="1", scenario=1, overrides=overrides).iloc[1]
    assert year["gmib_guarantee"] / year["in_force"] == pytest.approx(181_866, abs=1)


def test_a_death_benefit_ends_with_the_account():
    run = CASES / "gmdb-outlives-empty-account" / "valuation.toml"
    ends = {"products.va.riders.gmdb.ends_when_empty": True}
    claims = vagpu.explain(run, scenario=1, overrides=ends)["death_claims"].to_numpy()
    assert claims[1] > 0
    assert not np.any(claims[2:])
    assert vagpu.value(run, overrides=ends).summary["aggregate_reserve"] == pytest.approx(
        100_825 + claims[1], abs=2
    )
    assert vagpu.value(run).summary["aggregate_reserve"] == pytest.approx(176_225, abs=1)


def test_a_premium_history_gives_the_extracts_cash_value(tmp_path):
    run, history = CASES / "premium-layers" / "valuation.toml", tmp_path / "premiums.csv"
    history.write_text("contract_id,date,amount\n1,2018-12-31,100000\n1,2026-03-31,100000\n")
    layers = {
        "inforce.premiums": str(history),
        "products.p.surrender_charge.basis": "premium_layers",
    }
    without, layered = (vagpu.value(run, overrides=it) for it in ({}, layers))
    assert layered.summary["cash_surrender_value"] == pytest.approx(191_500)
    assert [any("8,500" in text for text in it.warnings) for it in (without, layered)] == [
        True,
        False,
    ]
