"""VM-21 at its edges. Amounts in dollars come from independent recalculations."""

import numpy as np
import pytest

import vagpu
from tests.cases import bare_run, contracts
from tests.vm21.reserve_cases import certain
from vagpu.contracts.provisions import federal_rmd_age

PPA = "prescribed_projections_amount"


def summary(run, overrides=None):
    return vagpu.value(run, overrides=overrides).summary


def test_a_trail_stays_in_the_prescribed_run(case):
    run = case("trail-commission-dropped")
    assert any("commissions.trail" in warning for warning in vagpu.value(run).warnings)
    moved = {"assumptions.expenses.of_account_value": 0.0007, "products.wb.commissions.trail": 0.01}
    results = vagpu.value(run, overrides=moved)
    assert results.summary[PPA] == pytest.approx(124_082, abs=1)
    assert results.summary["aggregate_reserve"] == pytest.approx(122_446, abs=1)
    assert not any("trail" in warning for warning in results.warnings)


def test_each_kind_of_commission_is_a_line_of_the_explanation():
    terms = {"trail": [0.0, 0.01], "on_deposits": 0.05, "chargeback": [0.04]}
    run = bare_run(
        {"commissions": terms, "deposits": {"amount": 1000}}, assumptions={"lapse": {"rate": 0.1}}
    )
    table = vagpu.explain(run, scenario=1, inforce=contracts())
    assert list(table["trail_commissions"][1:3]) == pytest.approx([0, 0.01 * 0.855 * 101_000])
    assert list(table["deposit_commissions"][1:3]) == pytest.approx([45, 40.5])
    assert list(table["chargebacks"][1:3]) == pytest.approx([400, 0])


@pytest.mark.parametrize("lapses", [0.30, 0.25])
def test_the_guardrail_is_tested_again_for_the_prescribed_amount(case, lapses):
    found = summary(case("guardrail-tie-at-floor"), {"assumptions.lapse.rate": lapses})
    assert found[PPA] == pytest.approx(116_650, abs=1)
    assert found["prescribed_investment_strategy"] == "guardrail"


def test_both_stochastic_reserves_are_reported():
    found = certain(assets={"spread": 0.02}, vm21={"guardrail_spread": 0.005}).summary
    for strategy, spread in (("company", 0.02), ("guardrail", 0.005)):
        expected = 75_000 + 25_000 / (1.02**2 + spread) ** 10
        assert found[f"stochastic_reserve_{strategy}"] == pytest.approx(expected)


def test_annuitants_in_the_prescribed_run_ignore_the_companys_mortality(case):
    run, key = case("annuitants-escape-prescribed-mortality"), "assumptions.annuity_purchase"
    heavy, light = (summary(run, {f"{key}.mortality.multiplier": it}) for it in (1.5, 1.0))
    assert heavy[PPA] == pytest.approx(light[PPA], rel=1e-6)
    assert heavy["stochastic_reserve"] < light["stochastic_reserve"]


def test_the_rmd_age_follows_the_birth_date(case):
    assert summary(case("rmd-age-75"))[PPA] == pytest.approx(106_757, abs=1)
    born = ["1949-06-30", "1949-07-01", "1950-12-31", "1951-01-01", "1959-12-31", "1960-01-01"]
    assert list(federal_rmd_age(np.array(born, "M8[D]"))) == [70.5, 72, 72, 73, 73, 75]


@pytest.mark.parametrize(("born", "first_month"), [("1959-12-31", 96), ("1960-12-31", 132)])
def test_distributions_begin_at_the_owners_own_age(born, first_month):
    run = bare_run({"required_distributions": {}, "tax_qualified": True}, projection={"years": 12})
    table = vagpu.explain(run, scenario=1, inforce=contracts(birth_date=born))
    assert table.loc[table["account_withdrawn"] > 0, "month"].iloc[0] == first_month


@pytest.mark.parametrize("layout", ["academy", "parquet"])
def test_section_8_goes_by_what_stored_scenarios_are(case, layout):
    run = case("section8-no-warning")
    vagpu.generate_scenarios("generate.toml", "paths", layout=layout)
    warnings = " ".join(vagpu.value(run).warnings)
    assert all(clause in warnings for clause in ("Section 8", "12.B.3.a", "3.F.10.b"))


def test_capital_can_take_the_reported_reserve(case):
    run = case("c3-reported-reserve")
    assert summary(run)["c3_capital"] == pytest.approx(2_684, abs=1)
    reported = summary(run, {"vm21.c3.reserve": "reported"})["c3_capital"]
    assert reported == pytest.approx(2_684 + 0.25 * 0.79 * 4_000, abs=1)
