"""Greeks and sensitivities of each feature, against central differences on the same scenarios."""

import numpy as np
import pytest

import vagpu
from tests.cases import if_thorough
from tests.contracts.features import FEATURES, block_of, run_with

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error:Using a slower layout")

BUMPS = {"delta": 0.02, "rho": 0.002, "vega": 0.01}


def fair_values(name, measures=(), delta=0.0, rho=0.0, vega=0.0):
    scenarios = {
        "model": "risk-neutral",
        "count": 16384,
        "starting_yields": {"10y": 0.04 + rho},
        "risk_neutral": {"volatility": {"US": 0.2 + vega}, "rate_volatility": 0.008},
    }
    run = run_with(name) | {"scenarios": scenarios, "fair_value": {"measures": list(measures)}}
    block = block_of(name, accounts=np.array([95_000, 45_000]) * (1 + delta))
    return vagpu.greeks(run, inforce=block, overrides={"funds.bond.proxy": "CASH"})


@pytest.mark.parametrize("name", [if_thorough(name) for name in FEATURES])
def test_greeks(name):
    found = fair_values(name, BUMPS)
    for greek, bump in BUMPS.items():
        up, down = (fair_values(name, **{greek: move}).contracts for move in (bump, -bump))
        expected = (up["fair_value"] - down["fair_value"]) / (2 * bump)
        # Few paths come close to a jump, so its share of a derivative is noisy.
        noise = 3 * found.summary[f"{greek}_standard_error"]
        np.testing.assert_allclose(found.contracts[greek], expected, rtol=0.01, atol=noise)


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("second_rate", "riders.gmwb.withdrawal_rate_when_empty", 0.03),
        if_thorough("continuation", "assumptions.continuation", 0.6),
        if_thorough("resets", "riders.gmdb.rollup_reset.spread", 0.01),
        pytest.param(
            *("bonus_base", "riders.gmwb.bonus_rate", 0.06),
            marks=[pytest.mark.thorough, pytest.mark.xfail(reason="4% low with restarts")],
        ),
        if_thorough("termination", "termination_options.lump_sum.income_rate", 0.8),
    ],
)
def test_sensitivities(name, key, value):
    key, run, block = f"products.{name}.{key}", run_with(name), block_of(name)
    settings = {"engine.precision": "float64", "scenarios.count": 2048}

    def reserve(share):
        results = vagpu.value(run, inforce=block, overrides=settings | {key: share * value})
        return results.summary["aggregate_reserve"]

    results = vagpu.sensitivities(run, inputs=[key], inforce=block, overrides=settings)
    (effect,) = results.tables["sensitivities"]["effect"]
    assert effect != 0
    assert effect == pytest.approx((reserve(1.02) - reserve(0.98)) / 4, rel=0.03)


@pytest.mark.parametrize(
    "name", ["ends_when_empty", "formula_transfers", "bonus_base", "ends_at_age"]
)
def test_a_term_that_makes_slopes_rough_is_named(name):
    warnings = vagpu.load(run_with(name), inforce=block_of(name)).warnings
    assert any(f"jump: products.{name}." in it for it in warnings) == (name != "ends_at_age")
