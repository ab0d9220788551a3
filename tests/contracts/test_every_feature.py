"""Each feature in both layouts, and under each standard."""

import numpy as np
import pytest

import vagpu
from tests.alternative.conftest import linear_factors  # noqa: F401
from tests.cases import if_thorough
from tests.contracts.features import BONUS, FEATURES, block_of, run_with

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error:Using a slower layout")


@pytest.mark.parametrize(
    "name", [name if name == "income_when_empty" else if_thorough(name) for name in FEATURES]
)
def test_the_layouts_agree_as_accounts_empty(name):
    block = block_of(name, accounts=(95_000.0, 20_000.0, 0.0))
    fused, wide = (
        vagpu.value(
            run_with(name) | {"engine": {"layout": it, "precision": "float64", "chunk_size": 4}},
            inforce=block,
        )
        for it in ("fused", "wide")
    )
    assert not any("slower layout" in text for text in fused.warnings)
    ours, theirs = (it.scenarios.select_dtypes("number") for it in (fused, wide))
    assert np.isfinite(ours).all(axis=None)
    assert fused.summary["aggregate_reserve"] > fused.summary["cash_surrender_value"]
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)


# The keys of each product that state its feature.
KEYS = {
    "two_lives": ["riders.gmwb.lives", "riders.gmdb.lives"],
    "continuation": ["assumptions.continuation"],
    "second_rate": ["riders.gmwb.withdrawal_rate_when_empty"],
    "income_when_empty": ["riders.gmib.starts_when_empty"],
    "ends_when_empty": ["riders.gmdb.ends_when_empty"],
    "ends_at_age": ["riders.gmdb.ends_at_age"],
    "formula_transfers": ["transfers"],
    "averaging": ["transfers"],
    "resets": ["riders.gmdb.rollup_reset", "riders.gmdb.charge_reset"],
    "fee_on_step_up": ["riders.gmwb.charge_reset"],
    "bonus_base": [f"riders.gmwb.{key}" for key in BONUS],
    "attained_rate": ["riders.gmwb.step_up_rate"],
    "highest_value": ["riders.gmwb.highest_value_months", "riders.gmwb.withdrawals_reduce_base"],
    "quarterly_ratchet": ["riders.gmdb.step_up_months"],
    "premium_layers": ["surrender_charge"],
    "termination": ["termination_options", "assumptions.termination"],
}
VALUATION_RATE = {"ag43.discount_rate": 0.04}
RETURNS = {
    "equity": {"mean": 0.075, "volatility": 0.17},
    "money_market": {"mean": 0.03, "volatility": 0.01},
}
ACADEMY = {
    "tax_rate": 0.21,
    "annuitization_rate": 0.05,
    "annuitization_options": [{"interest": 0.03, "mortality": {"table": "annuity-2000"}}],
}
STANDARDS = {
    "ag43": VALUATION_RATE,
    "vm21-2026": {"vm21": {"guardrail_spread": 0.0, "disclosures": False}},
    "academy-2004": VALUATION_RATE | {"academy": ACADEMY},
    "ag34": VALUATION_RATE,
    "ag39": VALUATION_RATE | {"ag39.imputed_charge": 0.01},
    "ag-mmmm": VALUATION_RATE
    | {"ag39.imputed_charge": 0.01}
    | {"ag_mmmm": {"method": "representative", "returns": RETURNS}},
    "alternative": VALUATION_RATE | {"standard": "ag43"},
}


def under(standard, name, has_feature=True, factors=None):
    changes = {"standard": standard} | STANDARDS[standard]
    if standard == "alternative":
        changes["alternative_methodology"] = {"factors": str(factors), "products": {name: {}}}
        changes["funds.bond.proxy"] = "US"
    if not has_feature:
        changes |= {f"products.{name}.{key}": None for key in KEYS[name]}
    block = block_of(name, accounts=(95_000.0, 20_000.0))
    return vagpu.value(run_with(name), inforce=block, overrides=changes)


@pytest.mark.thorough
@pytest.mark.parametrize("name", FEATURES)
@pytest.mark.parametrize("standard", ["ag43", "vm21-2026", "academy-2004"])
def test_each_stochastic_standard_values_the_feature(standard, name):
    found, without = (under(standard, name, it).scenarios.select_dtypes("number") for it in (1, 0))
    assert np.isfinite(found).all(axis=None)
    assert not np.allclose(found, without)


@pytest.mark.thorough
@pytest.mark.parametrize("name", FEATURES)
@pytest.mark.parametrize("standard", ["ag34", "ag39", "ag-mmmm"])
def test_each_formula_values_a_contract_with_the_feature(standard, name):
    results = under(standard, name)
    assert (
        0.999 <= results.summary["aggregate_reserve"] / results.summary["cash_surrender_value"] < 3
    )
    if standard == "ag34" and {"gmwb", "gmib"} & FEATURES[name]["riders"].keys():
        assert any("holds nothing for living benefits" in text for text in results.warnings)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["ends_when_empty", "ends_at_age", "quarterly_ratchet"])
def test_the_factors_name_a_term_that_they_lack(name, linear_factors):  # noqa: F811
    warnings = " ".join(under("alternative", name, factors=linear_factors).warnings)
    assert KEYS[name][0].rpartition(".")[2] in warnings


@pytest.mark.parametrize("name", ["two_lives", "second_rate", "averaging", "resets", "termination"])
def test_the_factors_refuse_what_they_cannot_value(name, linear_factors):  # noqa: F811
    with pytest.raises(vagpu.InputError, match=f"the method cannot value {name}"):
        under("alternative", name, factors=linear_factors)
