"""Greeks where behaviour jumps, against central differences on common random numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import vagpu
from tests.cases import DEMO
from tests.greeks.cases import greeks, owners
from vagpu.core.jumps import switch, unless_empty

EVEN = np.linspace(0, 2, 200_001, dtype=np.float32)


def mean_and_slope(function):
    return jax.jit(jax.value_and_grad(lambda shift: function(EVEN + shift).mean()))(0.0)


def test_a_switch_keeps_its_value_and_gains_the_slope_of_its_jump():
    mean, slope = mean_and_slope(lambda amount: switch(amount, 1.5, 1.0, 5.0))
    assert mean == pytest.approx(2, rel=1e-3)
    assert slope == pytest.approx(4 / 2, rel=5e-3)  # the jump times the density


@pytest.mark.parametrize(("drain", "expected"), [(None, 1.5), (0.05, 1.5), (0.0, 0)])
def test_only_an_account_that_can_empty_has_that_jump(drain, expected):
    _, slope = mean_and_slope(lambda x: unless_empty(jnp.maximum(x - 1, 0), 5.0, 3.0, 0.0, drain))
    assert slope == pytest.approx(expected, rel=5e-3)


# One product has every rider, to compile once. Each contract has an amount for one or two of them.
RIDERS = {
    "gmdb": {"design": "ratchet"},
    "earnings_benefit": {"share": {"column": "share"}},
    "gmab": {"term_years": 7},
    "gmib": {"income_rate": 0.12, "for_life": False, "certain_years": 10, "waiting_years": 3},
    "gmwb": {"for_life": False, "withdrawal_rate": 0.12, "charge_basis": "benefit_base"},
}
# None opens on a step of the lapse table, where the value has no derivative.
AMOUNTS = {
    "gmdb_base": [120, 0, 0, 0, 0, 100],
    "share": [0, 0.4, 0, 0, 0, 0],
    "gmab_base": [0, 0, 120, 0, 0, 0],
    "gmib_base": [0, 0, 0, 115, 0, 0],
    "gmwb_base": [0, 0, 0, 0, 120, 120],
    "gmwb_balance": [0, 0, 0, 0, 120, 120],
}
BEHAVIOUR = {
    "mortality": {"table": "1994-mgdb-alb"},
    "lapse": {"rate": 0.15, "slope": 0.3, "floor": 0.5, "steps": [[1.1, 0.5], [1.4, 0.2]]},
    "withdrawals": {"utilization": 0.8, "slope": 0.3},
    "election": {"rate": 0.3, "slope": 0.2, "cap": 0.5},
    "annuity_purchase": {"tenor": 1},
}
BUMPS = {"delta": 0.02, "rho": 0.002, "vega": 0.01}


def with_every_rider(measures=(), delta=0.0, rho=0.0, vega=0.0):
    changes = {
        "products.put.riders": RIDERS,
        "products.put.riders.gmwb.charge": 0.02,
        "assumptions": BEHAVIOUR,
        "scenarios.count": 8192,
        "scenarios.starting_yields": {"10y": 0.03 + rho},
        "scenarios.risk_neutral": {"volatility": {"US": 0.2 + vega}, "rate_volatility": 0.008},
        "fair_value.measures": measures,
    }
    return greeks(owners([100 * (1 + delta)] * 6, premium=100, **AMOUNTS), **changes).contracts


def test_every_riders_greeks_match_central_differences():
    by_autodiff = with_every_rider(list(BUMPS))
    for greek, bump in BUMPS.items():
        up, down = (with_every_rider(**{greek: move})["fair_value"] for move in (bump, -bump))
        np.testing.assert_allclose(by_autodiff[greek], (up - down) / (2 * bump), rtol=0.02)


class Cliff(vagpu.LapseRule):
    hidden: bool

    def yearly_rate(self, situation, now):
        if self.hidden:
            return jnp.where(situation.moneyness < 1.1, 0.3, 0.0)
        return self.switch(situation.moneyness, 1.1, 0.3, 0.0)


@pytest.mark.parametrize("hidden", [True, False])
def test_a_jump_that_a_users_rule_hides_is_reported(hidden):
    changes = {
        "assumptions.lapse": {"class": Cliff, "hidden": hidden},
        "fair_value.measures": ["delta", "gamma"],
    }
    warnings = greeks(owners([75.0, 100.0]), **changes).warnings
    assert [text[:20] for text in warnings] == ["Delta of product put"] * hidden


def test_an_account_that_fees_all_but_empty_makes_no_spike_in_delta():
    """In one of these scenarios the account is near zero before income starts."""
    dates = {"sex": "F", "birth_date": "1972-03-08", "issue_date": "2020-01-30"}
    funds = {"us_equity": 47108.9761345294, "international": 6871.002683145784}
    funds |= {"growth": 2688.4005173586065, "bond": 16349.215852333122}
    row = {"contract_id": "1", "product": "lifetime", "premium": 125_800, "gmdb_base": 125_800}
    row |= dates | {"gmwb_base": 168_348.78} | {f"av_{name}": it for name, it in funds.items()}
    market = {"model": "risk-neutral", "count": 1000, "starting_yields": {"10y": 0.02}}
    overrides = {f"funds.{name}.proxy": "US" for name in funds} | {
        "projection": {"step": "yearly", "years": 20},
        "fair_value.scenarios": market | {"risk_neutral": {"volatility": {"US": 0.2}}},
        "fair_value.measures": ["delta"],
    }
    found = vagpu.greeks(DEMO, inforce=pd.DataFrame([row]), overrides=overrides).summary
    # A guarantee is a put, so its delta is negative and smaller than the account.
    assert -found["account_value"] < found["delta"] < -10 * found["delta_standard_error"]
