"""Each design's value and delta on the example `buffer`, against Black-Scholes."""

import math

import pytest

import vagpu
from tests.cases import if_thorough
from tests.index_linked.cases import BUFFER, black_scholes

PUT = ("put", 0.9, -1)
# Each design's keys, and its legs: kind, strike and amount.
DESIGNS = {
    "buffer": ({"cap": 0.4}, [("call", 1, 1), ("call", 1.4, -1), PUT]),
    "floor": (
        {"buffer": None, "floor": 0.1, "cap": 0.4},
        [("call", 1, 1), ("call", 1.4, -1), ("put", 1, -1), ("put", 0.9, 1)],
    ),
    "participation": ({"cap": None, "participation": 0.8}, [("call", 1, 0.8), PUT]),
    "step": ({"design": "step", "cap": None, "step_rate": 0.2}, [("digital", 1, 0.2), PUT]),
    "dual_step": (
        {"design": "dual_step", "cap": None, "step_rate": 0.2},
        [("digital", 0.9, 0.2), PUT],
    ),
    "dual_direction": (
        {"design": "dual_direction", "cap": 0.4},
        [
            *[("call", 1, 1), ("call", 1.4, -1), ("put", 1, 1), ("put", 0.9, -2)],
            *[("digital", 0.9, 0.1), ("digital", 1e-9, -0.1)],
        ],
    ),
    "tiered": (
        {"design": "tiered", "cap": None, "tier": 0.2, "upper_participation": 1.4},
        [("call", 1, 1), ("call", 1.2, 0.4), PUT],
    ),
}


def worth(legs, years, level=1.0):
    return sum(amount * black_scholes(kind, strike, years, level) for kind, strike, amount in legs)


def greeks(terms, years):
    overrides = {f"segments.six_year.{key}": it for key, it in terms.items()} | {
        "segments.six_year.term_years": years,
        "products.buffer.maturity_date": f"{2025 + years}-12-31",
        "projection.step": "yearly",
        "fair_value.measures": ["delta"],
    }
    return vagpu.greeks(BUFFER, overrides=overrides).summary


def assert_agrees(summary, value_at):
    delta = (value_at(1.0001) - value_at(0.9999)) / 0.0002
    expected = dict.fromkeys(("index_credit_value", "fair_value"), value_at(1.0))
    for key, figure in (expected | dict.fromkeys(("index_credit_delta", "delta"), delta)).items():
        error = summary[f"{key}_standard_error"]
        assert abs(summary[key] - 100_000 * figure) < 3 * error < 5_000, key


@pytest.mark.parametrize(
    ("design", "years"),
    [
        (design, years) if (design, years) == ("step", 1) else if_thorough(design, years)
        for design in DESIGNS
        for years in (1, 3, 6)
    ],
)
def test_value_and_delta(design, years):
    terms, legs = DESIGNS[design]
    assert_agrees(greeks(terms, years), lambda level: worth(legs, years, level))


@pytest.mark.thorough
@pytest.mark.parametrize("years", [2, 6])
def test_an_annual_lock_compounds_independent_years(years):
    terms, legs = DESIGNS["buffer"]

    def value_at(level):
        first, later = (math.exp(-0.04) + worth(legs, 1, it) for it in (level, 1.0))
        return first * later ** (years - 1) - math.exp(-0.04 * years)

    assert_agrees(greeks(terms | {"annual_lock": True}, years), value_at)


class Spread(vagpu.Segment):
    spread: float = 0.0

    def upside(self):
        return [vagpu.Leg("call", strike=1 + self.spread, amount=self.participation)]


@pytest.mark.thorough
def test_a_user_s_own_design():
    summary = greeks({"class": Spread, "cap": None, "spread": 0.05}, 3)
    assert_agrees(summary, lambda level: worth([("call", 1.05, 1), PUT], 3, level))
