import datetime
import math
from statistics import NormalDist

import numpy as np
import pytest

from tests.cases import bare_run, contracts, level_returns
from vagpu import InputError
from vagpu.hedging.instruments.curve import Curve
from vagpu.hedging.instruments.positions import open_position, run_off
from vagpu.hedging.instruments.stressed import stressed_position
from vagpu.hedging.settings import CURVE_TENORS
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

RATE = 2 * math.log(1.02)
PUT = {"type": "put", "index": "US", "notional": 1000.0, "strike": 1.1, "volatility": 0.2}
FUTURE = {"type": "future", "index": "US", "notional": -1000.0}
SWAP = {"type": "swap", "notional": 1000.0, "fixed_rate": 0.05}


def programme(terms, expiry, monthly_return=0.0, **hedging):
    position = {**terms, "expiry": datetime.date.fromisoformat(expiry)}
    hedging = {"positions": {"one": position}, **hedging}
    run = bare_run(scenarios=level_returns(monthly_return), hedging=hedging)
    return load_inputs(read_run_file(run), contracts()).model().programme


def put_price(spot, strike, rate, volatility, years):
    spread, normal = volatility * math.sqrt(years), NormalDist().cdf
    d1 = (math.log(spot / strike) + rate * years) / spread + spread / 2
    return strike * math.exp(-rate * years) * normal(spread - d1) - spot * normal(-d1)


def test_the_curve_reprices_par_bonds_and_survives_an_impossible_one():
    par = np.array([0.02, 0.025, 0.03, 0.035, 0.04, 0.045, 0.046])
    curve = Curve.from_par(np.column_stack([par, [0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3]]))
    for tenor, coupon in zip(CURVE_TENORS[1:], par[1:], strict=True):
        prices = np.exp(curve.log_price(np.arange(6, 12 * tenor + 1, 6)))[:, 0]
        assert coupon / 2 * prices.sum() + prices[-1] == pytest.approx(1, abs=1e-12)
    assert np.isfinite(curve.log_price(np.arange(600))).all()


def test_a_put_is_carried_at_black_scholes_and_pays_at_expiry():
    terms = {**PUT, "dividend_yield": 0.02}
    cash, value = programme(terms, "2028-06-30", -0.01).run().held
    spots = np.exp(-0.12 * np.arange(3) - 0.05)
    carried = [1000 * put_price(spot, 1.1, RATE, 0.2, 2.5 - t) for t, spot in enumerate(spots)]
    np.testing.assert_allclose(value[:, 0], carried + [0] * 8)
    paid = 1000 * (1.1 - math.exp(-0.30 - 0.05)) * 1.02
    np.testing.assert_allclose(cash[:, 0], [0, 0, paid] + [0] * 7)


def test_a_put_without_a_price_takes_the_surfaces_volatility():
    quotes = {"model": "lognormal", "strikes": [1.0, 1.2], "volatility": {"1y": [0.2, 0.16]}}
    basis = {
        "model": "risk-neutral",
        "starting_yields": 0.04,
        "risk_neutral": {"surface": {"US": quotes}},
    }
    position = {**PUT, "volatility": None, "expiry": datetime.date(2026, 12, 31)}
    run = bare_run(hedging={"positions": {"one": position}}, fair_value={"scenarios": basis})
    (held,) = load_inputs(read_run_file(run), contracts()).model().programme.positions
    assert held.model_value == pytest.approx(1000 * put_price(1, 1.1, RATE, 0.18, 1))


def test_a_short_future_earns_cash_less_the_index():
    cash, value = programme(FUTURE, "2027-12-31", 0.01).run().held
    assert cash[:, 0].sum() == pytest.approx(1000 * (1.02**4 - math.exp(0.24)))
    assert not value.any()


def test_a_future_that_expires_within_a_step_earns_interest_to_its_end():
    cash, _ = programme(FUTURE, "2026-06-30", 0.01).run().held
    assert cash[0, 0] == pytest.approx(1000 * (1.02 - math.exp(0.06)) * 1.02)


def test_costs_without_a_strategy_draw_a_warning():
    (warning,) = programme(FUTURE, "2026-06-30", administration_cost=5).run().warnings
    assert "no effect: hedging.administration_cost" in warning


def test_a_swap_is_worth_its_excess_coupons():
    cash, value = programme(SWAP, "2029-06-30").run().held
    assert value[0, 0] == pytest.approx(5 * sum(1.02**-k for k in range(1, 8)))
    np.testing.assert_allclose(cash[:5, 0], [5 * 2.02] * 3 + [5 * 1.02, 0])


def test_standard_scenario_sells_a_long_option_after_a_year_at_its_implied_volatility():
    five_year = 2 * math.log(1.025)
    statement = 1000 * put_price(1, 1.1, five_year, 0.25, 3)
    held = programme({**PUT, "volatility": None, "statement_value": statement}, "2028-12-31")
    sold = 1000 * put_price(0.865, 1.1, five_year, 0.25, 2)
    value = sum(held.approved_values(lambda index, years: 0.865, 0.03, 0.05).values())
    assert value == pytest.approx(sold / 1.015**2 - statement)
    assert held.run().held.value[0, 0] == pytest.approx(statement)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        (PUT, 235 / 1.02 - 1000 * put_price(1, 1.1, RATE, 0.2, 0.5)),
        (FUTURE, 1000 * (1.02 - 0.865) / 1.02),
        (SWAP, 0),
        ({**FUTURE, "approved": False}, 0),
    ],
)
def test_standard_scenario_holds_a_short_position_to_expiry(terms, expected):
    value = sum(
        programme(terms, "2026-06-30").approved_values(lambda *_: 0.865, 0.04, 0.04).values()
    )
    assert value == pytest.approx(expected, abs=1e-9)


def test_an_option_held_to_expiry_needs_no_volatility_at_the_five_year_cmt():
    """At 5% this call's least value is 512, above its statement value."""
    terms = {**PUT, "type": "call", "strike": 0.5, "volatility": None, "statement_value": 510.0}
    value = sum(
        programme(terms, "2026-06-30").approved_values(lambda *_: 0.865, 0.04, 0.05).values()
    )
    assert value == pytest.approx(365 / 1.02 - 510)


@pytest.mark.parametrize(
    ("terms", "expiry", "hedging", "message"),
    [
        (PUT, "2025-12-31", {}, "one.expiry.*not after"),
        ({**PUT, "strike": 5000.0}, "2026-12-31", {}, "one.strike"),
        ({**PUT, "statement_value": 9.0}, "2026-12-31", {}, "either volatility or"),
        ({**PUT, "volatility": None, "statement_value": -9.0}, "2026-12-31", {}, "no volatility"),
        ({**SWAP, "index": "US"}, "2026-12-31", {}, "a swap has no index"),
        ({**FUTURE, "index": "SPX"}, "2026-12-31", {}, "no index 'SPX'"),
        (FUTURE, "2026-12-31", {"group": "west"}, "no sub-grouping"),
    ],
)
def test_a_bad_position_is_refused(terms, expiry, hedging, message):
    with pytest.raises(InputError, match=message):
        programme(terms, expiry, **hedging)


SPREAD = {**PUT, "type": "put_spread", "sold_strike": 0.9}
VARIANCE = {"type": "variance_swap", "index": "US", "notional": 1000.0, "strike_volatility": 0.2}
RETURN = {"type": "total_return_swap", "index": "US", "notional": -1000.0}


@pytest.mark.parametrize(
    ("terms", "paid"),
    [
        (SPREAD, 200),
        ({**VARIANCE, "volatility": 0.2}, 1000 * (12 * 0.03**2 - 0.04) / 0.4),
        ({**RETURN, "financing_spread": 0.01}, 1000 * (1.01 * 1.02**2 - math.exp(-0.36))),
        ({**SPREAD, "margin": 0.1, "roll_cost": 0.002}, 200 - 1000 * (0.002 + 0.1 * 0.05)),
        (
            {**SWAP, "type": "receiver_swaption", "underlying_tenor": 1, "normal_volatility": 0.01},
            5 / 1.02 + 5 / 1.02**2,
        ),
    ],
)
def test_what_a_year_long_position_pays(terms, paid):
    held = programme(terms, "2026-12-31", -0.03)
    assert run_off(held.positions, held.path, 0.05).cash[:, 0] == pytest.approx([paid] + [0] * 9)


@pytest.mark.parametrize(
    ("terms", "proceeds"),
    [(SPREAD, 200), (RETURN, 1000 * (1.02 - 0.865))],
)
def test_standard_scenario_pays_a_spread_and_a_total_return_swap(terms, proceeds):
    held = programme(terms, "2026-06-30")
    (value,) = held.approved_values(lambda *_: 0.865, 0.04, 0.04).values()
    assert value == pytest.approx(proceeds / 1.02 - held.positions[0].model_value)


def test_an_equity_stress_reaches_both_strikes_and_the_realised_variance():
    def stressed(terms):
        held = programme(terms, "2026-12-31")
        (was,), date, path = held.positions, datetime.date(2025, 12, 31), held.path
        moved = stressed_position("one", was.terms, date, 0.8, path, path)
        return open_position("one", moved, date, path).statement_value

    spread = put_price(0.8, 1.1, RATE, 0.2, 1) - put_price(0.8, 0.9, RATE, 0.2, 1)
    assert stressed(SPREAD) == pytest.approx(1000 * spread)
    gain = 1000 * math.log(0.8) ** 2 * 365 / 366 / 0.4 / 1.02**2
    assert stressed({**VARIANCE, "volatility": 0.2, "statement_value": 3.0}) == pytest.approx(
        3 + gain
    )
