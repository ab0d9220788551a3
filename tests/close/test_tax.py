import numpy as np
import pytest

import vagpu
from tests.cases import contracts
from tests.vm21.reserve_cases import SHORT, certain, lively, run
from vagpu.reserves.tax import tax_reserve


def test_the_haircut_its_floor_and_the_statutory_cap():
    found = tax_reserve(np.array([120.0, 100, 90]), np.full(3, 100.0))
    assert list(found) == pytest.approx([118.562, 100, 90])


def test_each_contract_has_its_own():
    inforce = contracts({"risk": 76_000}, {"risk": 78_000}, {"risk": 0}, **SHORT)
    results = vagpu.value(run(vm21={"risk_measure_column": "risk"}), inforce=inforce)
    expected = 75_000 + 0.9281 * 3 * 25_000 / 1.04**10 * np.array([0.25, 0.75, 0])
    assert list(results.contracts["tax_reserve"]) == pytest.approx(expected)
    assert results.summary["tax_reserve"] == pytest.approx(expected.sum())


@pytest.mark.parametrize("voluntary", [0, 300])
def test_the_macro_adjustment_takes_the_contracts_total_and_any_voluntary_reserve(voluntary):
    c3 = {"non_admitted_dta": 1e6, "voluntary_reserve": voluntary}
    results = lively(vm21={"c3": c3, "phase_in": {"r1": 70, "r2": 0, "months": 84}})
    summary, worst = results.summary, results.scenarios["scenario_reserve"].max()
    held = summary["reserve_before_phase_in"] + voluntary
    deferred = 0.21 * (held - results.contracts["tax_reserve"].sum())
    above = worst + summary["additional_standard_projection_amount"] - held
    assert deferred > 0
    assert summary["c3_capital"] == pytest.approx(0.25 * (0.79 * above - deferred), rel=1e-10)
    assert summary.get("statutory_reserve") == (
        summary["aggregate_reserve"] + 300 if voluntary else None
    )


def test_specific_tax_recognition_needs_no_tax_reserve_to_be_given():
    c3 = {"method": "specific_tax_recognition"}
    summary = certain(assumptions={"lapse": {"rate": 0.2}}, vm21={"c3": c3}).summary
    expected = 0.21 * (1 - 0.8**10) * 0.9281 * (summary["aggregate_reserve"] - 75_000)
    assert summary["c3_tax_adjustment"] == pytest.approx(expected, rel=1e-10)
