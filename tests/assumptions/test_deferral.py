"""Withdrawals that start at a yearly rate, against cohorts weighed by hand."""

import numpy as np
import pandas as pd
import pytest

import vagpu
from tests.cases import bare_run, contracts, if_thorough, level_returns
from vagpu.core.errors import InputError

pytestmark = pytest.mark.filterwarnings("error:Using a slower layout")

GMWB = {"riders": {"gmwb": {"withdrawal_rate": 0.04, "charge": 0.01}}}
PURCHASE = {"mortality": {"table": "1994-mgdb-alb"}}
EACH_YEAR = list(range(10))


def run_of(withdrawals, **changes):
    return bare_run(
        GMWB, assumptions={"withdrawals": withdrawals, "annuity_purchase": PURCHASE}, **changes
    )


def withdrawing(withdrawals, step="yearly", **columns):
    """The share of owners who withdraw in each step."""
    run, inforce = (
        run_of(withdrawals, projection={"step": step}),
        contracts(gmwb_base=1e5, **columns),
    )
    found = vagpu.explain(run, scenario=1, inforce=inforce).iloc[1:]
    np.testing.assert_allclose(found.in_force, 1)
    return found.account_withdrawn.to_numpy() / 4000 * len(found) / 10


def test_owners_start_at_the_rate_from_the_start_age():
    found = withdrawing({"start_rate": 0.2, "start_age": 67, "cohort_years": EACH_YEAR})
    np.testing.assert_allclose(found, [0, 0, *(1 - 0.8 ** np.arange(1, 9))], atol=1e-12)


def test_an_owner_who_has_begun_goes_on():
    np.testing.assert_allclose(withdrawing({"start_rate": 0.2}, gmwb_locked_rate=0.04), 1)


def test_few_cohorts_keep_the_mean_start_and_the_share_who_never_start():
    found = withdrawing({"start_rate": 0.2, "cohort_years": [0, 3, 7]})
    exact = 1 - 0.8 ** np.minimum(np.arange(1, 11), 8)
    assert found.sum() == pytest.approx(exact.sum(), rel=1e-12)
    assert found[-1] == pytest.approx(exact[-1], rel=1e-12)


def test_a_table_of_start_rates_and_a_year_that_is_partly_over(tmp_path):
    (tmp_path / "start.csv").write_text("age,duration,rate\n<68,*,0.1\n68+,1-5,0.3\n68+,6+,0.5\n")
    rule = {"start_rate": {"file": str(tmp_path / "start.csv")}, "cohort_years": EACH_YEAR}
    found = withdrawing(rule, "quarterly", birth_date="1959-03-31", issue_date="2023-06-30")
    waiting = np.cumprod([0.9**0.5, 0.9, 0.7, 0.5])
    np.testing.assert_allclose(found[:14], np.repeat(1 - waiting, [2, 4, 4, 4]))


def test_owners_take_a_share_of_a_dollar_for_dollar_limit_from_their_cohorts_start():
    gmdb = {"design": "return_of_premium", "dollar_for_dollar_limit": 0.06}
    rule = {"of_limit": 0.5, "start_after_years": 1, "start_rate": 0.4, "cohort_years": [0]}
    run = bare_run({"riders": {"gmdb": gmdb}}, assumptions={"withdrawals": rule})
    found = vagpu.explain(run, scenario=1, inforce=contracts(gmdb_base=1e5)).account_withdrawn
    np.testing.assert_allclose(found[1:], [0, *(0.4 * 3000 * 0.97 ** np.arange(9))])


BLOCK = contracts(
    {"av_equity": 2e4},
    {"av_equity": 1e4, "gmwb_locked_rate": 0.04},
    {"av_equity": 3e4, "weight": 2},
    gmwb_base=1e5,
    gmwb_locked_rate=0.0,
    weight=1,
)
TWO_COHORTS = {"start_rate": 0.3, "cohort_years": [0, 1]}


@pytest.mark.parametrize(
    "engine", [{"chunk_size": 6}, if_thorough({"layout": "wide", "chunk_size": 2})]
)
def test_a_contracts_value_and_delta_are_the_weighted_sums_of_its_cohorts(engine):
    scenarios = {
        "model": "risk-neutral",
        "count": 128,
        "starting_yields": 0.03,
        "risk_neutral": {"volatility": {"US": 0.2}},
    }

    def priced(rule):
        fair_value = {"scenarios": scenarios, "measures": ["delta"]}
        results = vagpu.greeks(run_of(rule, fair_value=fair_value, engine=engine), inforce=BLOCK)
        return results.contracts.filter(regex="^(value|claims|fees|delta)(?!.*error)")

    shares = {0: 0.3, 1: 0.7 * 0.3, 100: 0.7 * 0.7}
    expected = sum(share * priced({"start_after_years": n}) for n, share in shares.items())
    assert expected.shape[1] >= 2
    pd.testing.assert_frame_equal(priced(TWO_COHORTS), expected, rtol=1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("layout", ["fused", "wide"])
def test_the_slope_by_the_start_rate(layout):
    key, scenarios = "assumptions.withdrawals.start_rate", level_returns(0.0, 0.04, 32)
    run = run_of(TWO_COHORTS, scenarios=scenarios, engine={"layout": layout, "chunk_size": 16})
    found = vagpu.sensitivities(run, inputs=[key], inforce=BLOCK).tables["sensitivities"]
    up, down = (
        vagpu.value(run, inforce=BLOCK, overrides={key: 0.3 + it}).summary["aggregate_reserve"]
        for it in (1e-5, -1e-5)
    )
    assert up > down
    assert found.derivative.iloc[0] == pytest.approx((up - down) / 2e-5, rel=1e-5)


def test_the_work_counts_every_cohort():
    plain, split = (vagpu.value(run_of(it), inforce=BLOCK).manifest for it in ({}, TWO_COHORTS))
    assert split["contract_steps"] * 3 == plain["contract_steps"] * (3 + 1 + 3)


@pytest.mark.parametrize("years", [[1, 2], [0, 5, 5], [0, 2.5], [], 3])
def test_faulty_cohort_years_are_refused(years):
    with pytest.raises(InputError, match="cohort_years"):
        vagpu.check(run_of({"start_rate": 0.1, "cohort_years": years}), inforce=BLOCK)
