"""A reserve's margin on annuity purchase rates is no part of a fair value."""

import pytest

from tests.cases import level_returns
from tests.greeks.cases import greeks, owners

INCOME = {"exercise": "maturity", "for_life": False, "certain_years": 10, "income_rate": 0.1}
CERTAIN = {"model": "risk-neutral", "count": 4, "starting_yields": 0.05}
CERTAIN |= {"risk_neutral": {"volatility": {"US": 0.0}}}


@pytest.mark.thorough
def test_swap_forwards_in_the_real_world_scenarios_do_not_move_a_gmib():
    changes = {
        "scenarios": level_returns(0.0) | {"interest": "swap-forwards"},
        "fair_value": {"scenarios": CERTAIN, "measures": []},
        "products.put.riders": {"gmib": INCOME | {"base": 200.0}},
        "assumptions.annuity_purchase": {"tenor": 5},
    }
    income = 20 * sum(1.025 ** (-2 * year) for year in range(10, 20))
    value = greeks(owners([75.0]), **changes).summary["fair_value"]
    assert value == pytest.approx(income - 75, rel=1e-5)
