"""Tables of rates, against closed forms and against the same rates given as plain keys."""

import numpy as np
import pandas as pd
import pytest

import vagpu
from tests.cases import bare_run, contracts, if_thorough, level_returns
from vagpu.core.errors import InputError
from vagpu.core.parts import laid_over

MID_YEAR = {"birth_date": "1958-05-31", "issue_date": "2023-08-31"}
CHARGED = {"surrender_charge": {"rates": [0.05, 0.04, 0.03, 0.02]}}
GMDB = {"riders": {"gmdb": {}}, "asset_charge": 0.01}
PURCHASE = {"mortality": {"table": "1994-mgdb-alb"}}
RISK_NEUTRAL = {
    "model": "risk-neutral",
    "count": 128,
    "starting_yields": 0.03,
    "risk_neutral": {"volatility": {"US": 0.2}},
}


@pytest.fixture
def table(tmp_path):
    def written(text, **options):
        path = tmp_path / f"rates{len(list(tmp_path.iterdir()))}.csv"
        path.write_text(text.replace(" | ", "\n") + "\n", encoding="utf-8")
        return {"file": str(path), **options}

    return written


def flows(assumptions, inforce=None, product=None, step="yearly", **changes):
    run = bare_run(product, assumptions=assumptions, projection={"step": step}, **changes)
    inforce = (
        contracts(**{"gmdb_base": 1e5} if "riders" in (product or {}) else {})
        if inforce is None
        else inforce
    )
    return vagpu.explain(run, scenario=1, inforce=inforce).iloc[1:]


def lapse_rates(rate, *given, **changes):
    found = flows({"lapse": {"rate": rate}}, *given, **changes)
    return (found.lapses / (found.in_force + found.lapses)).to_numpy()


def refusal(assumptions, inforce=None, product=None):
    with pytest.raises(InputError) as caught:
        run = bare_run(product, assumptions=assumptions)
        vagpu.check(run, inforce=contracts() if inforce is None else inforce)
    return str(caught.value)


@pytest.mark.parametrize("step", ["yearly", if_thorough("quarterly"), if_thorough("monthly")])
def test_a_table_by_duration_is_the_list_by_year(table, step):
    rate = table("sex,duration,rate | M,1-3,2% | M,4,0.3 | M,5,0.1 | F,1,0.01 | F,2+,0.05")
    lists = {"M": [0.02, 0.02, 0.02, 0.3, 0.1], "F": [0.01, 0.05]}
    both = contracts({"sex": "M"}, {"sex": "F"}, **MID_YEAR)
    expected = sum(
        flows({"lapse": {"rate": it}}, contracts(sex=sex, **MID_YEAR), step=step).lapses
        for sex, it in lists.items()
    )
    found = flows({"lapse": {"rate": rate}}, both, step=step).lapses
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_a_grid_in_excel_by_age_and_years_from_the_charges_end(tmp_path):
    grid = {"Age": ["<68", "68+"], "<0": [0.01, 0.02], 0: [0.2, 0.3], 1: [0.08, 0.09]}
    pd.DataFrame(grid).to_excel(tmp_path / "grid.xlsx", index=False, startrow=2)
    rate = {"file": str(tmp_path / "grid.xlsx"), "across": "years_from_charge_end"}
    expected = [0.01, 0.01, 0.01, 0.02, 0.3] + [0.09] * 5
    np.testing.assert_allclose(lapse_rates(rate, None, CHARGED), expected)


def test_moneyness_picks_the_band_in_each_step(table):
    rate = table("moneyness,rate | <110%,0.1 | 110%-130%,0.05 | 130%+,0.02")
    found = lapse_rates(rate, None, {"riders": GMDB["riders"]}, scenarios=level_returns(-0.005))
    moneyness = np.exp(0.06 * np.arange(10))
    np.testing.assert_allclose(
        found, np.select([moneyness < 1.1, moneyness < 1.3], [0.1, 0.05], 0.02)
    )


def test_a_slope_on_top_of_a_table_by_moneyness_draws_a_warning(table):
    lapse = {"rate": table("moneyness,rate | <110%,0.1 | 110%+,0.05"), "slope": 1.25}
    with pytest.warns(UserWarning, match="counts moneyness twice in assumptions.lapse"):
        vagpu.check(bare_run(GMDB, assumptions={"lapse": lapse}), inforce=contracts(gmdb_base=1e5))


FIXED = [
    ("product,rate | other,0.5 | PLAN,0.07", {}, {}),
    ("Tax status,rate | Q,0.07 | NQ,0.5", {}, {"tax_qualified": "yes"}),
    ("issue_age_from,issue_age_to,rate | ,64,0.5 | 65,69,0.07 | 70,,0.5", {}, {}),
    ("issue_age,rate | 0,0.5 | 60,0.07 | 70,0.5", {"bands": ["issue_age"]}, {}),
    ("issue_date_from,rate | 2001-01-01,0.5 | 2025-12-31,0.07", {}, {}),
    ("issue_year,rate | 2024,0.5 | 2025,0.07", {}, {}),
    ("channel,sex,rate | Bank,*,0.07 | wire,M,0.5", {}, {"channel": "bank"}),
    ("premium,rate | 0-100000,0.5 | 100000-500000,0.07", {}, {}),
    ("Chan,a,b | 007,50,7", {"value": "b", "percent": True, "columns": {"x": "Chan"}}, {"x": 7}),
    ("issue_age,Male,Female | 65,0.07,", {"across": "sex"}, {}),
]


@pytest.mark.parametrize(("text", "options", "columns"), FIXED)
def test_keys_that_are_fixed_for_a_contract(table, text, options, columns):
    np.testing.assert_allclose(lapse_rates(table(text, **options), contracts(**columns)), 0.07)


FAULTS = [
    ("duration,rate | 1,0.1 | 2,0.1 | 4,0.1", "no value for duration 3"),
    ("duration,rate | 2,0.1 | 3,0.1", "no value for duration below 2"),
    ("duration,rate | 0,0.1 | 1,0.1", "before the first contract year"),
    ("age,rate | 60,0.1 | 65,0.1", "no value for age 61 to 64"),
    ("age,rate | 70+,0.1", "no value for age below 70"),
    ("sex,duration,rate | F,1,0.1", "no value for sex M, which"),
    ("sex,duration,rate | M,1,0.1 | F,1,0.1 | F,2,0.1", "no value for sex M, duration 2"),
    ("issue_age,rate | 50-64,0.1", "no value for issue_age 65,"),
    ("moneyness,rate | 1,0.1 | 1.2,0.1", "no value for moneyness below 1"),
    ("moneyness,rate | 0-1,0.1 | 1-2,0.1", "no value for moneyness 2 and above"),
    ("moneyness,rate | 0,0.1 | 110,0.1", "write 110% or 1.1"),
    ("years_from_charge_end,rate | -2,0.1 | -1,0.1 | 0,0.1", "years_from_charge_end below -2"),
    ("duration,rate | 1-5,0.1 | 5+,0.1", "row 3: assumptions.lapse.rate is given twice"),
    ("duration,rate | 1,0.1 | 2,", "row 3, column rate: is blank"),
    ("duration,rate | 1,5", "may be in percent"),
    ("duration,rate | 1,-0.1", "is negative"),
    ("duration,rate | soon,0.1", "should be a number, or a band"),
    ("tax_qualified,rate | yes,0.1 | no,0.1", "column tax_qualified: is missing"),
    ("age,1,2 | 0+,0.1,0.1", "assumptions.lapse.rate.across"),
    ("term,rate | 1,0.1", "has no key"),
]


@pytest.mark.parametrize(("text", "message"), FAULTS)
def test_a_faulty_table_is_refused(table, text, message):
    assert message in refusal({"lapse": {"rate": table(text)}}, product=CHARGED)


def test_a_blank_in_a_grid_is_a_gap(table):
    rate = table("sex,0,1.1,1.3 | M,0.1,,0.05", across="moneyness")
    assert "no value for sex M, moneyness 1.1 to 1.3" in refusal({"lapse": {"rate": rate}})


def test_a_products_own_table_takes_no_options_from_the_common_one(table):
    common = {"lapse": {"rate": table("duration,rate | 1,5", percent=True), "slope": 1}}
    own = {"lapse": {"rate": table("duration,rate | 1,0.07")}}
    assert laid_over(common, own) == {"lapse": {**own["lapse"], "slope": 1}}


def test_a_key_that_the_part_cannot_follow_is_refused(table):
    by_moneyness = table("moneyness,value | 0,0.01 | 1,0.02")
    assert "cannot vary by moneyness" in refusal({"mortality": {"multiplier": by_moneyness}})
    by_year = {"revenue_sharing": {"margin": table("duration,value | 1,0.1 | 2,0.2")}}
    assert "cannot vary by duration" in refusal(by_year)
    by_age = table("age,value | 0-70,0.01 | 71+,0.02")
    assert "cannot vary by age" in refusal({}, product={"asset_charge": by_age})


def test_the_last_age_goes_on_with_a_warning_and_the_file_is_hashed(table):
    rate = table("age,rate | 60-69,0.1")
    results = vagpu.value(bare_run(assumptions={"lapse": {"rate": rate}}), inforce=contracts())
    assert any("ends at age 69" in warning for warning in results.warnings)
    assert "rates0.csv" in str(results.manifest)


def test_expenses_by_duration_are_shared_between_the_years_of_a_step(table):
    expenses = {"per_contract": table("duration,value | 1-3,120 | 4+,60")}
    found = flows({"expenses": expenses}, contracts(**MID_YEAR)).expenses
    np.testing.assert_allclose(found, [120 * 8 / 12 + 60 * 4 / 12] + [60] * 9)


def test_a_mortality_multiple_by_sex_and_age_is_the_plain_bands(table):
    multiplier = table("age,M,F | <70,0.8,0.6 | 70+,1.1,0.9", across="sex")
    woman = contracts(sex="F", **MID_YEAR)
    found, expected = (
        flows({"mortality": {"multiplier": it}}, woman).deaths
        for it in (multiplier, {"0": 0.6, "70": 0.9})
    )
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_a_mortality_multiple_by_duration_changes_on_the_anniversary(table, tmp_path):
    rates = pd.DataFrame({"age": range(121), "male": 0.02, "female": 0.02})
    rates.loc[120, ["male", "female"]] = 1
    rates.to_csv(tmp_path / "q.csv", index=False)
    mortality = {
        "table": {"file": str(tmp_path / "q.csv"), "age_basis": "last_birthday"},
        "multiplier": table("duration,multiplier | 1-3,0.5 | 4+,2"),
    }
    found = flows({"mortality": mortality}, contracts(**MID_YEAR)).in_force
    np.testing.assert_allclose(found, 0.99 ** (8 / 12) * 0.96 ** (np.arange(10) + 4 / 12))


def test_a_riders_term_from_a_rate_sheet(table):
    sheet = table("issue_year,age,rate | <2024,0+,0.06 | 2024+,<70,0.04 | 2024+,70+,0.05")
    product = {"riders": {"gmwb": {"withdrawal_rate": sheet}}}
    inforce = contracts({}, {"birth_date": "1950-12-31"}, MID_YEAR, gmwb_base=100_000.0)
    found = flows(
        {"withdrawals": {}, "annuity_purchase": PURCHASE}, inforce, product
    ).account_withdrawn
    np.testing.assert_allclose(found, 4000 + 5000 + 6000)


def test_a_table_of_surrender_charges_ends_in_zero_as_a_list_does(table):
    rates = table("sex,duration,rate | M,1,0.07 | M,2-3,0.05 | F,1,0.03")
    both = contracts({"sex": "M"}, {"sex": "F"})
    found = flows({}, both, {"surrender_charge": {"rates": rates}}).unamortized_surrender_charge
    np.testing.assert_allclose(found, [5000, 5000] + [0] * 8, atol=1e-9)


class Tiered(vagpu.LapseRule):
    level: float = 0.0

    def yearly_rate(self, situation, now):
        return self.level * (1 + now.completed_years)


def test_a_field_of_a_users_rule(table):
    level = table("moneyness,age,level | 0,<68,0.01 | 0,68+,0.02 | 1.1,*,0.03")
    found = flows(
        {"lapse": {"class": Tiered, "level": level}},
        product={"riders": GMDB["riders"]},
        scenarios=level_returns(-0.002),
    )
    expected = np.array([0.01] * 3 + [0.02] + [0.03] * 6) * np.arange(1, 11)
    np.testing.assert_allclose(found.lapses / (found.in_force + found.lapses), expected)


def banded_and_stepped(table, **changes):
    rate = table("duration,0,1.1 | 1,0.04,0.02 | 2,0.1,0.05", across="moneyness")
    scenarios = level_returns(0.0, 0.05, 64)
    return [
        bare_run(
            GMDB,
            assumptions={"lapse": it, "mortality": {"multiplier": 1.0}},
            scenarios=scenarios,
            **changes,
        )
        for it in ({"rate": rate}, {"rate": [0.04, 0.1], "steps": [[1.1, 0.5]]})
    ]


@pytest.mark.filterwarnings("error:Using a slower layout")
def test_a_stress_scales_a_table(table):
    runs = banded_and_stepped(table, stress={"lapse": 0.5})
    found, expected = (vagpu.value(run, inforce=contracts(gmdb_base=1e5)).summary for run in runs)
    assert found["aggregate_reserve"] == pytest.approx(expected["aggregate_reserve"], rel=1e-12)


@pytest.mark.filterwarnings("error:Using a slower layout")
@pytest.mark.parametrize("layout", ["fused", if_thorough("wide")])
def test_greeks_allow_for_the_jump_between_bands(table, layout):
    fair_value = {"scenarios": RISK_NEUTRAL, "measures": ["delta"]}
    runs = banded_and_stepped(table, fair_value=fair_value, engine={"layout": layout})
    found, expected = (vagpu.greeks(run, inforce=contracts(gmdb_base=1e5)) for run in runs)
    pd.testing.assert_frame_equal(found.tables["greeks"], expected.tables["greeks"], rtol=1e-9)


@pytest.mark.thorough
def test_the_slope_by_a_table_is_that_of_a_stress_on_it(table):
    run, inforce = banded_and_stepped(table)[0], contracts(gmdb_base=1.5e5)
    found = vagpu.sensitivities(run, inputs=["assumptions.lapse.rate"], inforce=inforce)
    up, down = (
        vagpu.value(run, inforce=inforce, overrides={"stress.lapse": it}).summary
        for it in (1e-4, -1e-4)
    )
    expected = (up["aggregate_reserve"] - down["aggregate_reserve"]) / 2e-4 * 0.01
    assert expected != 0
    assert found.tables["sensitivities"].effect.item() == pytest.approx(expected, rel=1e-5)
    moved = vagpu.load(run, inforce=inforce).evaluate(
        {"assumptions.lapse.rate.relative_change": 1e-4}
    )
    assert moved["aggregate_reserve"] == pytest.approx(up["aggregate_reserve"], rel=1e-7)


def test_an_election_table_is_read_on_the_anniversary(table):
    gmib = {"riders": {"gmib": {"income_rate": 0.2}}}
    rate = table("age,moneyness,rate | <70,0,0.5 | <70,1.5,0.1 | 70+,*,0.3")
    inforce = contracts(gmib_base=1e5, **MID_YEAR)
    found = flows({"election": {"rate": rate}, "annuity_purchase": PURCHASE}, inforce, gmib)
    shares = found.annuitizations / (found.in_force + found.annuitizations)
    np.testing.assert_allclose(shares[:5], [0.1, 0.1, 0.3, 0.3, 0.3])
