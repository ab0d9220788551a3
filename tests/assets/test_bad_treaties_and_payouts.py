"""Bad treaties and payout annuities are refused as the inputs are read, before any compiling."""

import re

import pytest

from tests.cases import bare_run, contracts
from vagpu import InputError
from vagpu.core.settings import merged
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

GMDB = {"riders": {"gmdb": {"base": 100_000}}}
FOR_LIFE = {"assumed_return": 0.04, "valuation_mortality": {"table": "annuity-2000"}}
CERTAIN = {"assumed_return": 0.04, "for_life": False}


def read(product, inforce, **changes):
    return load_inputs(read_run_file(bare_run(product, **changes)), inforce)


def refused(message):
    return pytest.raises(InputError, match=re.escape(message))


@pytest.mark.parametrize(
    ("treaty", "message"),
    [
        (0.5, "reinsurance.a: should be a table"),
        ({"shares": 0.5}, "reinsurance.a.shares: unknown key; did you mean 'share'"),
        ({"product": ["plan"]}, "did you mean 'products'"),
        ({"share": 50}, "reinsurance.a.share: 50 is above 1"),
        ({"share": {"column": "ceded"}}, "column ceded: is missing"),
        ({"deductible": -1}, "reinsurance.a.deductible: -1 is negative"),
        ({"premium_rate": 15}, "reinsurance.a.premium_rate: 15 is above"),
        ({"premium_basis": "benefit_base"}, "premium_basis needs premium_rate"),
        ({"covers": "gmdb"}, "reinsurance.a.covers"),
        ({"products": []}, "products lists none"),
        ({"products": ["plam"]}, "no product is named 'plam'; did you mean 'plan'"),
        ({"side": "assumed"}, "an assumed treaty names its products"),
        ({"side": "assumed", "products": ["plan"]}, 'plan needs coverage = "assumed"'),
        ({"aggregate": {"cap_rate": 2}}, "reinsurance.a.aggregate.cap_rate"),
        ({"aggregate": {"lifetime": 1}}, "did you mean 'lifetime_cap'"),
    ],
)
def test_a_bad_treaty(treaty, message):
    with refused(message):
        read(GMDB, contracts(), reinsurance={"a": treaty})


def test_an_assumed_product_needs_its_treaty():
    with refused('products.plan.coverage: is "assumed", but no treaty'):
        read(GMDB | {"coverage": "assumed"}, contracts(), reinsurance={"a": {}})


def test_no_more_than_the_whole_claim_is_ceded():
    def treaties(**second):
        return {"a": {"share": 0.6, "covers": "death"}, "b": {"share": 0.6, **second}}

    with refused("a, b cede 120% of the death claims of plan"):
        read(GMDB, contracts(), reinsurance=treaties())
    for apart in ({"covers": "living"}, {"deductible": 1000}, {"share": 0.4}):
        assert list(read(GMDB, contracts(), reinsurance=treaties(**apart)).agreements) == ["a", "b"]


def test_aggregate_limits_stay_within_one_sub_grouping():
    inforce, pool = contracts({"team": "x"}, {"team": "y"}), {"a": {"aggregate": {"cap": 1}}}
    with refused("a.aggregate: its limits cannot be shared between sub-groupings (x, y)"):
        read(GMDB, inforce, reinsurance=pool, reserve={"group_by": "team"})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"payout": {"assumed_return": 4}}, "payout.assumed_return: 4 is above"),
        ({"payout": {"for_life": False}}, "valuation_mortality is required for life, and only"),
        ({"surrender_charge": {"rates": [0.05]}}, "a payout annuity has no surrender charge"),
        ({"fixed_account": {"guaranteed_rate": 0.01}}, "a payout annuity has no"),
        ({"deposits": {"amount": 1}}, "a payout annuity has no"),
        ({"automatic_withdrawal": 1}, "a payout annuity has no"),
        (GMDB, "no rider but a payment floor"),
        ({"riders": {"gpaf": {}}}, "column gpaf_floor: is missing"),
    ],
)
def test_bad_terms_of_a_payout_annuity(changes, message):
    with refused(message):
        read(merged({"payout": FOR_LIFE}, changes), contracts(payment=6000))


@pytest.mark.parametrize(
    ("product", "message"),
    [
        ({"riders": {"gpaf": {"floor": 1}}}, "a payment floor needs the table `payout`"),
        ({"payout": {"assumed_return": 0.04}}, "valuation_mortality is required for life"),
        ({"payout": {"for_life": False}}, "payout.assumed_return: is required"),
    ],
)
def test_missing_terms_of_a_payout_annuity(product, message):
    with refused(message):
        read(product, contracts(payment=6000))


@pytest.mark.parametrize(
    ("payout", "row", "message"),
    [
        (FOR_LIFE, {"payment": None}, "column payment: is blank"),
        (FOR_LIFE, {"payment": -1}, "column payment: -1 is negative"),
        (FOR_LIFE, {"av_equity": 0}, "the annuity has no mix of funds"),
        (FOR_LIFE, {"av_fixed": 10}, "variable payout annuity, which has no fixed account"),
        (FOR_LIFE, {"certain_until": "2099-12-31"}, "certain beyond the maturity of product plan"),
        (CERTAIN, {}, "not for life needs payments certain"),
        (CERTAIN, {"certain_until": "2020-12-31"}, "column certain_until: an annuity that is not"),
    ],
)
def test_a_bad_payout_contract(payout, row, message):
    with refused(message):
        read({"payout": payout}, contracts(row, payment=6000))
