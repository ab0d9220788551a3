"""The Aggregate Reserve, its allocation and its reports."""

import datetime
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vagpu
from tests.ag43.cases import block, run_file
from tests.ag43.worked import V, greatest_deficiency, worked
from tests.cases import level_returns
from vagpu.reserves.ag43.allocation import allocated_reserves
from vagpu.reserves.ag43.credits import Credit, allocate

ROWS = [
    {"product": "gmdb", "age": 76 + n % 3, "duration": 8 - n % 5, "base": 110_000.0 + 9000 * n}
    for n in range(10)
]
WORKED = [worked(**row) for row in ROWS]
INFORCE = block(*ROWS).assign(line=["a"] * 5 + ["b"] * 5)
TREATIES = {
    "quota": {"share": 0.25},
    "pool": {"share": 0.2, "premium_rate": 0.0, "aggregate": {"cap": 2500}},
}
# The same kernels, with no limit in aggregate and so nothing to allocate.
INDIVIDUAL = TREATIES | {"pool": {"share": 0.2, "premium_rate": 0.0}}
FALLING = level_returns(-0.02)


def value(inforce=INFORCE, out=None, **changes):
    run = run_file(**{"scenarios": FALLING, "reinsurance": TREATIES} | changes)
    return vagpu.value(run, inforce=inforce, out=out)


@pytest.fixture(scope="module")
def results():
    return value()


def test_the_example_of_a6_1():
    standard = np.array([12.0, 8, 45, 30])
    cash_value = np.array([9.0, 7, 40, 20])
    reserves = allocated_reserves(
        np.array([28, 40, 52]), np.array([0, 0, 1, 2]), standard, cash_value
    )
    by_group = np.bincount([0, 0, 1, 2], reserves - standard)
    assert list(by_group.round(2)) == [6.67, 0, 18.33]
    assert reserves.sum() == pytest.approx(120)
    assert reserves[:2] - standard[:2] == pytest.approx([5, 5 / 3])


AMOUNTS = st.floats(0, 1e6, allow_subnormal=False).map(round)


@given(st.lists(st.tuples(AMOUNTS, AMOUNTS), min_size=3), st.tuples(AMOUNTS, AMOUNTS, AMOUNTS))
def test_allocations_add_up_and_respect_the_floor(contracts, cte):
    cash_value, above = np.array(contracts, float).T
    standard = cash_value + above
    reserves = allocated_reserves(np.array(cte), np.arange(len(above)) % 3, standard, cash_value)
    assert reserves.sum() == pytest.approx(max(sum(cte), standard.sum()))
    assert (reserves >= standard).all()


def test_allocation_of_hedges_and_aggregate_reinsurance():
    deficiency, account = np.array([30.0, 10, 0, 0]), np.array([1.0, 1, 1, 3])

    def allocated(*credits):
        each = [Credit(amount, np.array(supported)) for amount, supported in credits]
        return list(allocate(each, deficiency, account, np.ones(4, bool)))

    assert allocated((20, [0, 1, 2]), (8, [1])) == [15, 10, 0, 0]
    assert allocated((-20, [0, 1, 2])) == [-15, -5, 0, 0]
    assert allocated((20, [2, 3]), (-8, [2, 3])) == [0, 0, -2, -6]


def net_of_quota(case, share):
    return greatest_deficiency(
        y["margin"] - share * y["rider_fees"] - (1 - share) * y["death_claims"] / V**0.5
        for y in case.years
    )


def test_standard_scenario_before_and_after_reinsurance(results):
    contracts, summary = results.contracts, results.summary
    before = contracts["standard_scenario_reserve_before_reinsurance"]
    assert list(before) == pytest.approx([case.reserve for case in WORKED], rel=1e-10)
    deficiency = np.array([net_of_quota(case, 0.25) for case in WORKED])
    claims = np.zeros(30)
    for case in WORKED:
        claims[: len(case.years)] += [year["death_claims"] for year in case.years]
    assert 0.2 * claims.max() > 2500
    pool = np.minimum(0.2 * claims, 2500) @ V ** np.arange(1, 31)
    assert summary["aggregate_reinsurance_value"] == pytest.approx(pool, rel=1e-10)
    adjusted = np.array([case.basic_adjusted_reserve for case in WORKED])
    expected = adjusted + deficiency * (1 - pool / deficiency.sum())
    assert list(contracts["standard_scenario_reserve"]) == pytest.approx(expected, rel=1e-10)
    assert summary["standard_scenario_amount"] == pytest.approx(expected.sum(), rel=1e-10)


@pytest.mark.parametrize("key", ["excluded_treaties", "unguaranteed_treaties"])
def test_treaties_that_give_no_credit(key):
    summary = value(ag43={key: ["quota", "pool"]}).summary
    assert summary["standard_scenario_amount"] == pytest.approx(sum(c.reserve for c in WORKED))


@pytest.mark.parametrize(
    ("monthly", "greater"), [(-0.02, "cte"), (0.01, "standard_scenario_amount")]
)
def test_contracts_add_up_to_the_aggregate_reserve(monthly, greater):
    results = value(scenarios=level_returns(monthly))
    contracts, summary = results.contracts, results.summary
    assert summary["aggregate_reserve"] == summary[greater]
    for basis in ("", "_before_reinsurance"):
        amount = max(summary[f"cte{basis}"], summary[f"standard_scenario_amount{basis}"])
        assert summary[f"aggregate_reserve{basis}"] == pytest.approx(amount, rel=1e-12)
        assert contracts[f"reserve{basis}"].sum() == pytest.approx(amount, rel=1e-12)
        assert (
            contracts[f"reserve{basis}"] >= contracts[f"standard_scenario_reserve{basis}"]
        ).all()


def test_accounts_and_interrogatory(results):
    summary, basic = results.summary, sum(case.basic_reserve for case in WORKED)
    assert summary["separate_account_reserve"] == pytest.approx(basic)
    assert summary["guaranteed_benefit_reserve"] == pytest.approx(summary["cte"] - basic)
    (row,) = results.tables["interrogatory"].to_dict("records")
    adjusted = sum(case.basic_adjusted_reserve for case in WORKED)
    assert row == {
        "product": "gmdb",
        "death_benefit": "gmdb (roll_up)",
        "living_benefit": "none",
        "waiting_years": 0,
        "contracts": 10,
        "account_value": 900_000,
        "gross_reserve": pytest.approx(summary["cte_before_reinsurance"] - adjusted),
        "reinsurance_credit": pytest.approx(summary["cte_before_reinsurance"] - summary["cte"]),
    }


def test_a_hedge_supports_its_own_sub_grouping():
    """A put at the money that expires in a year pays the drop of 13.5%."""
    put = {
        "type": "put",
        "index": "US",
        "strike": 1.0,
        "notional": 200_000,
        "statement_value": 9000,
    }
    hedging = {"group": "b", "positions": {"put": put | {"expiry": datetime.date(2026, 12, 31)}}}
    results = value(
        hedging=hedging | {"held_positions": "cash"},
        reserve={"group_by": "line"},
        reinsurance=INDIVIDUAL,
        ag43={"one_year_cmt": 0.03},
    )
    expected = 27_000 / 1.015**2 - 9000
    assert results.summary["approved_hedge_value"] == pytest.approx(expected)
    allocated = results.contracts.groupby("group")["hedge_and_reinsurance_allocation"].sum()
    assert list(allocated) == pytest.approx([0, expected])
    groups = results.tables["groups"]
    assert groups["aggregate_reserve"].sum() == pytest.approx(results.summary["aggregate_reserve"])
    assert any('"cash" departs from AG 43' in text for text in results.warnings)


def test_model_office_and_prior_valuation(tmp_path):
    """The office is the block twice over, so that its amounts are known multiples."""
    plain = {"reinsurance": INDIVIDUAL}
    INFORCE.assign(weight=2).to_csv(tmp_path / "office.csv", index=False)
    office = {"model_office": {"file": tmp_path / "office.csv"}}
    earlier = {"valuation_date": datetime.date(2025, 9, 30), **plain}
    alone = value(out=tmp_path / "c", **earlier).summary
    on_cells = value(out=tmp_path / "d", ag43=office, **earlier)
    assert on_cells.summary["cte"] == pytest.approx(2 * alone["cte"])
    assert on_cells.contracts["reserve"].sum() == pytest.approx(2 * alone["cte"])
    assert on_cells.tables["standard_scenario_runs"]["value"][1] == pytest.approx(0.5)
    for run, multiple in (("c", 1), ("d", 2)):
        prior = {"results": tmp_path / run, "projected_cte": 1e6}
        runs = value(ag43={"prior": prior}, **plain).tables["standard_scenario_runs"]
        run_a = runs["standard_scenario_amount"][0]
        expected = (run_a / alone["standard_scenario_amount"] - 1e6 / alone["cte"]) / multiple
        assert list(runs["run"]) == ["A", run.upper()]
        assert runs["value"][1] == pytest.approx(expected)


@pytest.mark.parametrize(("year", "share"), [(2009, 2 / 3), (2010, 1 / 3)])
def test_grade_in(year, share):
    inforce = INFORCE.assign(birth_date="1930-12-31", issue_date="2005-12-31")
    inforce.loc[9, "issue_date"] = f"{year}-06-30"
    date, settings = datetime.date(year, 12, 31), {"grade_in": {"previous_reserve": 900_000}}
    results = value(inforce, valuation_date=date, ag43=settings)
    reserves, summary = results.contracts["reserve"], results.summary
    deduction = share * (reserves[: 10 if year == 2009 else 9].sum() - 900_000)
    assert summary["grade_in_deduction"] == pytest.approx(deduction)
    assert summary["aggregate_reserve_after_grade_in"] == pytest.approx(reserves.sum() - deduction)
    for_guarantees_alone = {"grade_in": {"previous_reserve": 30_000}}
    with pytest.raises(vagpu.InputError, match=r"previous_reserve: is below the .* of Cash"):
        value(inforce, valuation_date=date, ag43=for_guarantees_alone)


def test_starting_assets_far_from_the_reserve_are_pointed_out(results):
    def warnings(**assets):
        return [text for text in value(assets=assets).warnings if "AG 43 A1.4 A)" in text]

    assert not warnings(starting_assets=50_000)
    assert "are 50,000" in warnings(starting_assets=50_000, borrowing_spread=0.01)[0]
    assert not warnings(starting_assets=results.summary["aggregate_reserve"], borrowing_spread=0.01)


@pytest.mark.parametrize("others", [[], [{"product": "none"}]])
def test_the_alternative_methodology_is_a_sub_grouping(tmp_path, others):
    """With F = 0.9 and G = 0, its amount is far above the Standard Scenario's."""
    nodes = itertools.product(range(6), range(2), [4], range(8), range(5), range(7), range(3))
    rows = (f"1{''.join(map(str, digits))},0.9,0.0,1.0,0.0\n" for digits in nodes)
    (tmp_path / "factors.csv").write_text("".join(rows))
    method = {"factors": tmp_path / "factors.csv", "products": {"gmdb": {"design": "roll5"}}}
    results = value(block(*ROWS[:2], *others), alternative_methodology=method, reinsurance={})
    summary, groups = results.summary, results.tables["groups"]
    assert list(groups["group"]) == ["all"] * len(others) + ["alternative_methodology"]
    assert groups["cte"].iloc[-1] == summary["alternative_methodology_amount"]
    assert summary["aggregate_reserve"] == pytest.approx(groups["cte"].sum())
    assert results.contracts["reserve"].sum() == pytest.approx(summary["aggregate_reserve"])
    reserves = results.contracts["standard_scenario_reserve"][:2]
    assert list(reserves) == pytest.approx([case.reserve for case in WORKED[:2]])
