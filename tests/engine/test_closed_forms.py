"""The engine against results that can be written down."""

import math
from statistics import NormalDist

import numpy as np
import pytest

import vagpu
from tests.cases import above_cash_value, bare_run, contracts, level_returns

GMAB = {"riders": {"gmab": {"term_years": 10}}}


def test_a_certain_shortfall_is_reserved_at_its_present_value():
    results = vagpu.value(bare_run(GMAB), inforce=contracts(av_equity=75_000, gmab_base=100_000))
    assert above_cash_value(results) == pytest.approx(25_000 / 1.04**10, rel=1e-12)
    assert list(results.scenarios["year"]) == [10, 10]


def test_tax_scales_the_claim_and_the_discount_rate():
    run = bare_run(GMAB, reserve={"tax_rate": 0.35})
    results = vagpu.value(run, inforce=contracts(av_equity=75_000, gmab_base=100_000))
    assert above_cash_value(results) == pytest.approx(0.65 * 25_000 / 1.026**10, rel=1e-12)


def test_the_mean_over_risk_neutral_paths_is_the_black_scholes_put():
    rate, volatility = 0.05, 0.16
    paths = level_returns((rate - volatility**2 / 2) / 12, volatility / math.sqrt(12), 20_000)
    run = bare_run(
        GMAB, scenarios=paths, reserve={"cte_level": 0.0}, assets={"earned_rate": math.expm1(rate)}
    )
    results = vagpu.value(run, inforce=contracts(av_equity=75, gmab_base=100))
    deviation = volatility * math.sqrt(10)
    d1 = (math.log(0.75) + 10 * rate) / deviation + deviation / 2
    normal = NormalDist().cdf
    put = 100 * math.exp(-10 * rate) * normal(deviation - d1) - 75 * normal(-d1)
    error = results.summary["cte_standard_error"]
    assert error < 0.1
    assert above_cash_value(results) == pytest.approx(put, abs=3 * error)


def test_a_death_benefit_on_an_empty_account_is_term_insurance():
    run = bare_run(
        {"riders": {"gmdb": {}}},
        projection={"years": 1},
        assumptions={"mortality": {"multiplier": 1.0}},
    )
    results = vagpu.value(run, inforce=contracts(av_equity=0, gmdb_base=100_000))
    # AG 43 Appendix 11: 1000q is 18.191 for a man of 65, age last birthday.
    assert above_cash_value(results) == pytest.approx(1819.1 / 1.04**0.5, rel=1e-12)


def test_a_withdrawal_benefit_pays_on_after_the_account_is_empty():
    rider = {"for_life": False, "withdrawal_rate": 0.1}
    run = bare_run({"riders": {"gmwb": rider}}, assumptions={"withdrawals": {}})
    block = contracts(av_equity=25_000, gmwb_base=100_000, gmwb_balance=80_000)
    claims = vagpu.explain(run, inforce=block, contract="C1", scenario=1)["withdrawal_claims"]
    assert list(claims) == pytest.approx([0, 0, 0, 5_000, *[10_000] * 5, 0, 0])


def test_the_greatest_present_value_is_taken_on_the_aggregate():
    products = {"plan": GMAB, "profitable": {"asset_charge": 0.01}}
    block = contracts({"av_equity": 75_000, "gmab_base": 100_000}, {"product": "profitable"})
    claim = 25_000 / 1.04**10
    fees = sum(1e5 * math.exp(-0.01 * t) * -math.expm1(-0.01) / 1.04 ** (t + 1) for t in range(10))
    together = vagpu.value(bare_run(products=products), inforce=block)
    apart = vagpu.value(bare_run(products=products, reserve={"group_by": "product"}), inforce=block)
    assert above_cash_value(together) == pytest.approx(claim - fees, rel=1e-10)
    assert above_cash_value(apart) == pytest.approx(claim, rel=1e-10)
    assert apart.summary["cte_without_groups"] == pytest.approx(together.summary["cte"])
    assert list(apart.contracts["reserve"]) == pytest.approx([75_000 + claim, 100_000])


def test_revenue_sharing_follows_the_factors_and_the_ceiling_of_a1_1_e():
    fund = {"revenue_sharing": 0.006, "guaranteed_revenue_sharing": 0.001}
    table = vagpu.explain(bare_run(funds={"equity": fund}), inforce=contracts(), scenario=1)
    not_guaranteed = np.array([600, 540, 480, 420, 360, 250, 250, 250, 250, 250])
    assert list(table["revenue_sharing"][1:]) == pytest.approx(not_guaranteed + 100)


@pytest.mark.parametrize(("years", "warned"), [(5, True), (10, False)])
def test_a_horizon_that_cuts_off_a_rising_deficiency_is_flagged(years, warned):
    run = bare_run(
        {"maturity_age": 75},
        projection={"years": years},
        assumptions={"expenses": {"per_contract": 100}},
    )
    *others, calibration = vagpu.value(run, inforce=contracts()).warnings
    assert bool(others) == warned
    assert "vagpu scenarios calibrate" in calibration
