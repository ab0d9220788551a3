"""VM-21's prescribed assumptions and a whole reserve, against the slow reference."""

import pandas as pd
import pytest

import vagpu
from tests.cases import if_thorough
from tests.reference.compare import assert_agrees
from tests.reference.vm21_cases import (
    SCENARIO,
    at_annuitization_edges,
    at_surrender_edges,
    check_prescribed,
    make_block,
)
from tests.reference.vm21_reserve import aggregate_reserve


@pytest.mark.parametrize(
    ("edition", "product", "step", "exercised"),
    [
        if_thorough(2024, "death", "yearly", ["death_claims", "deposits"]),
        (2026, "death", "yearly", ["death_claims", "deposits"]),
        if_thorough(2026, "term", "quarterly", ["withdrawal_claims"]),
    ],
)
def test_death_benefits_403b_plans_and_cohorts(edition, product, step, exercised):
    run, inforce, market = make_block(edition, product, step, count=10)
    # Every balance here is below its base, which alone would keep a contract out of the cohorts.
    unsaid = inforce["withdrew_last_year"].isna() & inforce["gmwb_locked_rate"].isna()
    inforce.loc[unsaid, "withdrew_last_year"] = "no"
    check_prescribed(run, inforce, market, exercised)


@pytest.mark.parametrize("edition", [2024, 2026])
def test_surrenders_either_side_of_each_band_s_edge(edition):
    run, inforce, market = make_block(edition, "accumulation")
    edges = at_surrender_edges(run, market.pick([SCENARIO - 1]))
    check_prescribed(run, pd.concat([inforce, edges]), market, ["top_up_claims"])


@pytest.mark.parametrize(
    ("edition", "product", "ages_and_durations"),
    [
        (2024, "income", [(77, 6), (77, 8)]),  # The first year of exercise, and a later one
        (2026, "hybrid", [(76, 8), (77, 8)]),  # Tables A and B: the last age is 80
    ],
)
def test_annuitizations_either_side_of_each_band_s_edge(edition, product, ages_and_durations):
    run, inforce, market = make_block(edition, product)
    edges = at_annuitization_edges(run, market.pick([SCENARIO - 1]), ages_and_durations)
    check_prescribed(run, pd.concat([inforce, edges]), market, ["annuity_claims"])


@pytest.mark.parametrize("edition", [2024, 2026])
def test_a_whole_reserve(edition):
    run, inforce, market = make_block(edition, "lifetime", count=10)
    figures, scenarios = aggregate_reserve(run, inforce, market)
    assert figures["additional_standard_projection_amount"] > 0
    overrides = {"vm21.disclosures": False, "vm21.risk_measure": "amount_at_risk"}
    results = vagpu.value(run, inforce=inforce, overrides=overrides)
    for name, expected in figures.items():
        assert_agrees(results.summary[name], expected, name)
    for name, expected in scenarios.items():
        assert_agrees(results.tables["scenarios"][name], expected, name)
    weights = results.tables["withdrawal_cohorts"].groupby(["tax_qualified", "sex", "issue_age"])
    for (qualified, _, _), cohorts in weights:
        never = cohorts.loc[cohorts["initial_withdrawal_age"].isna(), "weight"]
        assert_agrees([cohorts["weight"].sum(), *never], [1, 0.05 if qualified else 0.2], "weights")
