"""From the stochastic reserve to what is filed: reinsurance, allocation, phase-ins and capital."""

import datetime

import numpy as np
import pytest

import vagpu
from tests.cases import contracts
from tests.vm21.reserve_cases import SHORT, V10, certain, lively, mean_of_largest, run
from vagpu.engine.opening import Opening
from vagpu.reserves.vm21.allocation import allocate, separate_account_cash_value

RESERVE = 75_000 + 25_000 * V10


def test_the_printed_allocation_example():
    cash_values, nothing = np.array([28.0, 40, 52]), np.zeros(3)
    opening = Opening(cash_values, cash_values, nothing, nothing, cash_values, nothing)
    found = allocate(opening, np.array([38.0, 52, 50]), np.zeros(3, bool), (140, 0), 0)
    assert list(found.round(2)) == [37.09, 50.91, 52.00]


def test_the_separate_account_bears_its_share_of_the_surrender_charge():
    opening = Opening(*np.array([[100.0, 60, 40, 5, 95, 0], [50.0, 0, 0, 0, 0, 70]]).T)
    assert separate_account_cash_value(opening) == pytest.approx(57)


def test_a_column_can_be_the_risk_measure():
    inforce = contracts({"risk": 76_000}, {"risk": 78_000}, {"risk": 0}, **SHORT)
    results = vagpu.value(run(vm21={"risk_measure_column": "risk"}), inforce=inforce)
    excess = results.contracts["reserve"].to_numpy() - 75_000
    assert excess == pytest.approx(3 * 25_000 * V10 * np.array([0.25, 0.75, 0]))


def test_the_column_is_per_contract_whatever_the_weight():
    inforce = contracts({"risk": 76_000, "weight": 3}, {"risk": 78_000, "weight": 1}, **SHORT)
    results = vagpu.value(run(vm21={"risk_measure_column": "risk"}), inforce=inforce)
    expected = 75_000 * np.array([3, 1]) + 4 * 25_000 * V10 / 2
    assert results.contracts["reserve"].to_numpy() == pytest.approx(expected)


def test_a_reserve_below_the_cash_value_is_shared_by_cash_value():
    cash_values, nothing = np.array([10.0, 990]), np.zeros(2)
    opening = Opening(cash_values, cash_values, nothing, nothing, cash_values, nothing)
    found = allocate(opening, np.array([12.0, 900]), np.zeros(2, bool), (980, 0), 0)
    assert list(found) == pytest.approx([9.8, 970.2])


def test_results_and_allocation_before_and_after_reinsurance():
    inforce = contracts({}, {"gmab_base": 115_000.0}, **SHORT)
    treaty = {"layer": {"deductible": 30_000, "premium_rate": 0.0}}
    results = vagpu.value(run(reinsurance=treaty, vm21={"risk_measure": "tail"}), inforce=inforce)
    for column, claims in (("reserve", [25e3, 30e3]), ("reserve_before_reinsurance", [25e3, 40e3])):
        assert results.contracts[column].to_numpy() == pytest.approx(
            75_000 + V10 * np.array(claims)
        )
    total = results.tables["vm31_results"].set_index("item").loc["Total VM-21 Reserve"]
    assert list(total) == pytest.approx([150_000 + 55_000 * V10, 150_000 + 65_000 * V10])


@pytest.mark.parametrize("modelled", [1, 0])
def test_alternative_methodology_business_is_added_and_kept_out_of_the_projection(
    tmp_path, modelled
):
    factors = tmp_path / "factors.csv"
    keys = ("1004" + "".join(map(str, node)) for node in np.ndindex(8, 5, 7, 3))
    factors.write_text("".join(f"{key},0.1,0,1,0\n" for key in keys))
    tables = {
        "products": {"old": {"riders": {"gmdb": {"design": "return_of_premium"}}}},
        "alternative_methodology": {
            "factors": str(factors),
            "valuation_rate": 0.04,
            "products": {"old": {"fund_class": "diversified_equity"}},
        },
        "vm21": {"c3": {"alternative_amount": 700}},
    }
    old = {"product": "old", "av_equity": 80_000.0, "av_fixed": 0.0, "gmdb_base": 100_000.0}
    results = vagpu.value(run(tables), inforce=contracts(old, *[SHORT] * modelled))
    by_factors = results.summary["alternative_methodology_amount"]
    assert by_factors == pytest.approx(80_000 + 0.1 * 100_000)
    assert results.summary["stochastic_reserve"] == pytest.approx(modelled * RESERVE)
    assert list(results.contracts["reserve"]) == pytest.approx([90_000, RESERVE][: 1 + modelled])
    assert results.summary["c3_capital"] == pytest.approx(700)


@pytest.mark.parametrize(
    ("date", "vm21", "deduction"),
    [
        ("2026-12-31", {"scenario_phase_in": {"r1": 900, "r2": 600}}, 200),
        ("2026-03-31", {"scenario_phase_in": {"r1": 900, "r2": 540, "scale": 0.5}}, 165),
        ("2025-12-31", {"phase_in": {"r1": 900, "r2": 60, "months": 84}}, 120),
        ("2025-12-31", {"phase_in": {"r1": 900, "r2": 60}}, 0),
        ("2020-03-31", {"phase_in": {"method": "weighted", "r2": 8e4}}, (RESERVE - 8e4) * 33 / 36),
    ],
)
def test_phase_ins(date, vm21, deduction):
    inforce = contracts(**SHORT, issue_date=date)
    tables = {"valuation_date": datetime.date.fromisoformat(date), "vm21": vm21}
    results = vagpu.value(run(tables), inforce=inforce)
    assert results.summary["aggregate_reserve"] == pytest.approx(RESERVE - deduction, rel=1e-12)
    assert results.contracts["reserve"].sum() == pytest.approx(RESERVE - deduction, rel=1e-12)
    assert results.summary["total_asset_requirement"] == pytest.approx(RESERVE, rel=1e-12)
    warnings = " ".join(results.warnings)
    assert ("its 36 months are over" in warnings) == (deduction == 0)
    assert ("The 2020 edition of VM-21 applies" in warnings) == date.startswith("2020")


@pytest.mark.parametrize(("gap", "deferred"), [(1_000, 210), (10_000, 1_470), (-1_000, -210)])
def test_the_seven_steps_with_the_macro_tax_adjustment(gap, deferred):
    plain = lively()
    reserve, additional = (
        plain.summary[key] for key in ("aggregate_reserve", "additional_standard_projection_amount")
    )
    worst = plain.scenarios["scenario_reserve"].max()
    assert plain.summary["c3_capital"] == pytest.approx(
        0.25 * (worst + additional - reserve) * 0.79
    )
    c3 = {
        "cte_level": 0.95,
        "scalar": 0.3,
        "tax_reserve": reserve - gap,
        "non_admitted_dta": 1_470,
        "phase_in_amount": 700,
        "smoothing": {"prior_capital": 1, "prior_reserve": 50},
        "interest_rate_share": 0.1,
    }
    results = lively(vm21={"c3": c3, "phase_in": {"r1": 70, "r2": 0, "months": 84}})
    tail = mean_of_largest(plain.scenarios["scenario_reserve"], 2)
    amount = 0.3 * ((tail + additional - reserve) * 0.79 - deferred)
    smoothed = 0.4 * (reserve - 10) / 50 + 0.6 * (amount - 100)
    pre_tax = smoothed / 0.79 * np.array([1, 0.1, 0.9])
    expected = [tail, amount, 0, amount, amount - 100, smoothed, *pre_tax]
    assert list(results.tables["c3"]["amount"]) == pytest.approx(expected, rel=1e-10)
    assert results.summary["total_asset_requirement"] == pytest.approx(reserve + amount)
    assert any("tax_reserve" in warning for warning in results.warnings) == (gap < 0)


@pytest.mark.parametrize(
    ("method", "tax", "scalar"), [("specific_tax_recognition", 0.21, 0.25), ("phase_2", 0.35, 1)]
)
def test_capital_with_tax_in_the_projection(method, tax, scalar):
    lapse = {"lapse": {"rate": 0.2}}
    c3 = {"method": method, "tax_reserve": 85_000}
    summary = certain(assumptions=lapse, vm21={"c3": c3}).summary
    after_tax = 75_000 + (1 - tax) * 25_000 * 0.8**10 / (1 + 0.04 * (1 - tax)) ** 10
    requirement = after_tax + tax * (1 - 0.8**10) * 10_000
    assert summary["c3_cte_after_tax"] == pytest.approx(requirement, rel=1e-12)
    added = summary["additional_standard_projection_amount"] * (method != "phase_2")
    expected = scalar * max(requirement + added - summary["aggregate_reserve"], 0)
    assert summary["c3_capital"] == pytest.approx(expected, rel=1e-10)


def test_the_vm31_table_takes_the_year_before_from_its_own_file(tmp_path):
    vagpu.value(run(), inforce=contracts({}, {}, **SHORT), out=tmp_path / "last")
    table = certain(vm21={"prior_year": str(tmp_path / "last/vm31_results.csv")}).tables
    rows = table["vm31_results"].set_index("item")
    assert list(rows.loc["SR Amount"]) == pytest.approx([RESERVE] * 2 + [2 * RESERVE] * 2)
    assert rows.loc["Contract Count", "post_reinsurance_prior_year"] == 2


def test_the_evidence_on_the_number_of_scenarios():
    results = lively()
    row = results.tables["convergence"].query("cte_level == 0.7 and scenarios == 20").iloc[0]
    first = np.sort(results.scenarios["scenario_reserve"][:20])
    tail, value_at_risk = first[-6:], first[-7]
    assert row["cte"] == pytest.approx(tail.mean())
    variance = (tail.var() + 0.7 * (tail.mean() - value_at_risk) ** 2) / 6 * 20 / 19
    assert row["upper_95"] - row["cte"] == pytest.approx(1.96 * np.sqrt(variance), rel=1e-4)
    # Two percent of forty scenarios is not a tail to take a variance from.
    assert results.tables["convergence"].query("cte_level == 0.98")["standard_error"].isna().all()
