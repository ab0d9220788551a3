"""The gradient of the stochastic reserve, where it has a closed form."""

import pytest

import vagpu
from tests.cases import contracts
from tests.vm21.reserve_cases import SHORT, run


@pytest.mark.thorough
def test_the_gradient_is_that_of_the_assets_solved_for():
    """Starting assets that are too few would be borrowed dearly, but the solution lends."""
    assets = {"spread": 0.02, "starting_assets": 40_000, "borrowing_spread": 0.05}
    vm21 = {"scenario_reserve": "direct_iteration", "guardrail_spread": 0.005, "pimr": 1_000}
    results = vagpu.sensitivities(run(assets=assets, vm21=vm21), inforce=contracts(**SHORT))
    growth, slopes = 1.02**2 + 0.005, results.tables["sensitivities"].set_index("input")
    reserve = 75_000 + 25_000 / growth**10
    assert results.summary["differentiated_amount"] == pytest.approx(reserve - 1_000, rel=1e-9)
    assert results.contracts["marginal_contribution"][0] == pytest.approx(reserve, rel=1e-5)
    by_spread = slopes["derivative"]["vm21.guardrail_spread"]
    assert by_spread == pytest.approx(-10 * 25_000 / growth**11, rel=1e-4)
    assert slopes["derivative"]["assets.borrowing_spread"] == pytest.approx(0, abs=1e-2)
