"""Rates, asset classes, and what `vagpu check` refuses."""

import numpy as np
import pytest

import vagpu
from tests.ag43.cases import block, run_file, standard_scenario
from vagpu.core.errors import InputError
from vagpu.reserves.ag43.rates import valuation_law_rate
from vagpu.reserves.ag43.returns import asset_class, level
from vagpu.reserves.ag43.settings import Ag43Settings

INFORCE = block(*({"product": "none", "duration": years, "dr": f"{years}%"} for years in (2, 5)))


def test_valuation_law():
    reference = np.array([0.045, 0.07, 0.10])
    assert valuation_law_rate(reference, True, True) == pytest.approx([0.04, 0.055, 0.0725])
    assert valuation_law_rate(reference, True, False) == pytest.approx([0.04, 0.0575, 0.075])
    assert valuation_law_rate(reference, False, False) == pytest.approx([0.04, 0.055, 0.075])


def test_each_way_to_give_a_rate(tmp_path):
    (tmp_path / "rates.csv").write_text("issue_year,rate\n2020,5%\n2021,4%\n2023,2%\n")
    for rates in ({"2020": 0.05, "2023": 0.02}, {"column": "dr"}, str(tmp_path / "rates.csv")):
        scenario = standard_scenario(INFORCE, ag43={"discount_rate": rates})
        assert scenario.rates.discount == pytest.approx([0.02, 0.05])
    by_formula = standard_scenario(INFORCE, ag43={"discount_rate": None, "reference_rate": 0.07})
    assert by_formula.rates.valuation == pytest.approx([0.055, 0.055])


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        ({"MONEY": 1}, "bond"),
        ({"US": 0.25, "FIXED": 0.75}, "bond"),
        ({"BALANCED": 1}, "balanced"),
        ({"US": 0.4, "AGGR": 0.2, "LTCORP": 0.4}, "balanced"),
        ({"US": 0.3, "AGGR": 0.2, "LTCORP": 0.5}, "equity"),
        ({"INTL": 0.75, "FIXED": 0.25}, "equity"),
        ({"OWN": 1}, "bond"),
    ],
)
def test_asset_classes(weights, expected):
    assert asset_class(weights.items(), Ag43Settings(index_classes={"OWN": "bond"})) == expected


def test_table_one():
    assert level("equity", 0.5) == pytest.approx(0.865)
    assert level("bond", 7) == pytest.approx(1.0485**6)
    assert level("balanced", 6.5) == pytest.approx(0.919 * 1.0434**4 * 1.0524**1.5)


FIXED = {"none": {"fixed_account": {"guaranteed_rate": 0.01, "spread": 0.01}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ag43": {"discount_rate": None}}, "ag43.discount_rate: is required"),
        ({"ag43": {"discount_rate": 4.5}}, "rates are decimals"),
        ({"ag43": {"discount_rate": "4%"}}, "should be a rate such as 0.04"),
        ({"ag43": {"discount_rate": "0.04"}}, "should be a rate such as 0.04"),
        ({"ag43": {"guarantees_future_interest": False}}, "is for reference_rate"),
        ({"ag43": {"index_classes": {"us": "bond"}}}, "no index is named 'us'; did you mean 'US'"),
        ({"ag43": {"discount_rate": {"2023": 0.04}}}, "no rate for contracts issued in 2020"),
        ({"ag43": {"discount_rate": {"colum": "dr"}}}, "should list issue years"),
        ({"ag43": {"discount_rate": {"column": "rate"}}}, "column rate: is missing"),
        ({"ag43": {"discount_rate": {"file": "x.csv", "shet": 1}}}, "did you mean 'sheet'"),
        ({"ag43": {"reference_rate": 0.05}}, "not both"),
        ({"ag43": {"fund_classes": {"equty": "bond"}}}, "did you mean 'equity'"),
        ({"ag43": {"valuation_mortality": {"table": "annuity"}}}, "valuation_mortality.table"),
        ({"ag43": {"excluded_treaties": ["x"]}}, "no ceded treaty is named 'x'"),
        ({"ag43": {"grade_in": {"previous_reserve": 1}}}, "2010-12-31 only"),
        ({"ag43": {"prior": {"results": "nowhere"}}}, "ag43.prior.results: cannot read"),
        ({"ag43": {"model_office": {}}}, "ag43.model_office.file: is required"),
        ({"reserve": {"cte_level": 0.65}}, "reserve.cte_level: is 0.7 under AG 43"),
        ({"reserve": {"tax_rate": 0.21}}, "reserve.tax_rate: is 0 under AG 43"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        vagpu.check(run_file(**changes), inforce=INFORCE)


def test_a_prior_valuation_must_be_under_ag_43(tmp_path):
    (tmp_path / "summary.json").write_text('{"valuation_date": "2025-09-30", "cte": 1}')
    with pytest.raises(InputError, match="is not the summary of a valuation"):
        vagpu.check(run_file(ag43={"prior": {"results": tmp_path}}), inforce=INFORCE)


def test_a_credited_rate_is_required():
    with pytest.raises(InputError, match=r"ag43\.current_credited_rate: is required"):
        standard_scenario(INFORCE.assign(av_fixed=10), products=FIXED)


def test_faults_in_a_rate_file(tmp_path):
    (tmp_path / "rates.csv").write_text("issue_year,rate\n2020,0.05\n2020,0.04\n23,0.04\n")
    with pytest.raises(InputError, match=r"(?s)row 3.*listed twice.*row 4.*should be a year"):
        standard_scenario(INFORCE, ag43={"discount_rate": str(tmp_path / "rates.csv")})


def test_explain_needs_a_contract():
    with pytest.raises(InputError, match="contract: is required"):
        vagpu.explain(run_file(), scenario="standard", inforce=INFORCE)
