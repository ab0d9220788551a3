"""Held hedges today, against QuantLib and closed forms."""

import datetime
import functools

import equinox as eqx
import jax
import numpy as np
import pytest
import QuantLib as ql

from tests.economy import quantlib_market as reference
from tests.economy.quantlib_market import RATES, SWAP_RATES, TODAY, YEARS, day
from vagpu.hedging.instruments.dealer import Dealer
from vagpu.hedging.instruments.market_path import market_today
from vagpu.hedging.instruments.settings import InstrumentSettings, PositionSettings
from vagpu.hedging.instruments.today import held_today, value_today

SURFACE = {
    "model": "lognormal",
    "strikes": [0.8, 1.0],
    "volatility": {"1y": [0.24, 0.18], "5y": [0.23, 0.2]},
    "dividend_yield": 0.02,
}
IN_A_YEAR = datetime.date(2026, 12, 31)
PUT = {"type": "put", "index": "US", "strike": 0.9, "dividend_yield": 0.02}


@functools.cache
def market():
    return reference.market(surface={"US": SURFACE}, **RATES)


def held(terms, expiry=IN_A_YEAR):
    position = PositionSettings(**terms, notional=1.0, expiry=expiry)
    return held_today({"one": position}, TODAY, market())[0]


def greeks_of(position, tenors=SWAP_RATES):
    """By central differences. Rho is for these swap rates together."""
    value, move = functools.partial(value_today, position), 1e-4
    rates = market().rates.par_yields, move * np.isin([*SWAP_RATES], [*tenors])
    curves = (
        eqx.tree_at(lambda it: it.rates.par_yields, market(), rates[0] + k * rates[1])
        for k in (1, -1)
    )
    pairs = {
        "delta": [value(market(), {"US": by}) for by in (move, -move)],
        "vega": [value(market(), None, {"US": by}) for by in (move, -move)],
        "rho": [*map(value, curves)],
    }
    found = {name: (up - down) / (2 * move) for name, (up, down) in pairs.items()}
    found["value"] = value(market())
    return found | {"gamma": (sum(pairs["delta"]) - 2 * found["value"]) / move**2}


def quantlib_put(strike, volatility, expiry=IN_A_YEAR, rates=SWAP_RATES):
    process = reference.black_scholes(reference.curve(rates), volatility, 0.02)
    return reference.put(strike, day(expiry), ql.AnalyticEuropeanEngine(process))


@pytest.mark.parametrize(("days", "strike", "quote"), [(7, 1.0, 0.18), (365, 0.9, 0.21)])
def test_a_put_is_priced_on_the_surface(days, strike, quote):
    expiry = TODAY + datetime.timedelta(days)
    found = greeks_of(held(PUT | {"strike": strike}, expiry))
    option = quantlib_put(strike, quote, expiry)
    assert found["value"] == pytest.approx(option.NPV(), rel=2e-4)
    assert found["delta"] == pytest.approx(option.delta(), rel=2e-4)
    assert found["gamma"] == pytest.approx(option.gamma(), rel=2e-4)
    assert found["vega"] == pytest.approx(option.vega(), rel=2e-4)
    up, down = (
        quantlib_put(strike, quote, expiry, {k: v + by for k, v in SWAP_RATES.items()}).NPV()
        for by in (1e-5, -1e-5)
    )
    assert found["rho"] == pytest.approx((up - down) / 2e-5, rel=2e-3)


def test_each_leg_of_a_spread_has_its_own_volatility():
    spread = held(PUT | {"type": "put_spread", "strike": 1.0, "sold_strike": 0.8})
    expected = quantlib_put(1.0, 0.18).NPV() - quantlib_put(0.8, 0.24).NPV()
    assert spread.model_value == pytest.approx(expected, rel=1e-4)


def quantlib_swaption(kind, rate, engine_on, convention):
    """Into ten years, a year from now."""
    discounts, start = reference.curve(), day(IN_A_YEAR)
    period, count = (
        ("1y", ql.Actual360()) if convention == "sofr" else ("6m", ql.SimpleDayCounter())
    )
    dates = ql.MakeSchedule(start, reference.after(132), ql.Period(period), endOfMonth=True)
    terms = 0, ql.USDCurrency(), ql.NullCalendar(), ql.Unadjusted, True, YEARS, discounts
    floating = ql.IborIndex("cash", ql.Period(period), *terms)
    side = ql.Swap.Payer if kind == "payer" else ql.Swap.Receiver
    swap = ql.VanillaSwap(side, 1.0, dates, rate, count, dates, floating, 0.0, YEARS)
    swaption = ql.Swaption(swap, ql.EuropeanExercise(start))
    swaption.setPricingEngine(engine_on(discounts))
    return swaption.NPV()


@pytest.mark.parametrize("convention", ["bond", "sofr"])
@pytest.mark.parametrize(("kind", "rate"), [("payer", 0.045), ("receiver", 0.04)])
def test_a_swaption_is_quantlibs(kind, rate, convention):
    terms = {"type": f"{kind}_swaption", "underlying_tenor": 10, "fixed_rate": rate}
    terms["convention"] = convention
    quote = ql.QuoteHandle(ql.SimpleQuote(0.009))
    expected = quantlib_swaption(
        kind, rate, lambda it: ql.BachelierSwaptionEngine(it, quote), convention
    )
    assert held(terms | {"normal_volatility": 0.009}).model_value == pytest.approx(
        expected, rel=4e-3
    )
    expected = quantlib_swaption(
        kind, rate, lambda it: ql.JamshidianSwaptionEngine(reference.hull_white(it)), convention
    )
    # Our rate is set monthly, which adds half a month of reversion: 0.2% of the volatility.
    assert held(terms).model_value == pytest.approx(expected, rel=7e-3)


def test_a_sofr_swap_at_the_quoted_rate_is_worth_nothing():
    terms = {"type": "swap", "fixed_rate": SWAP_RATES["10y"], "convention": "sofr"}
    greeks = greeks_of(held(terms, datetime.date(2035, 12, 31)), ["10y"])
    assert greeks["value"] == pytest.approx(0, abs=1e-4)
    annuity = reference.discount_factors(reference.curve(), range(12, 121, 12)).sum() * 365.25 / 360
    assert greeks["rho"] == pytest.approx(-annuity, rel=5e-3)


def test_a_treasury_future_follows_its_bonds_forward_price():
    future = held({"type": "treasury_future", "underlying_tenor": 10})
    prices = reference.discount_factors(reference.curve(), range(12, 133, 6))
    expected = (0.03 * prices[1:].sum() + prices[-1]) / prices[0]
    assert future.settled_at == pytest.approx(expected, rel=3e-4)
    assert value_today(future, market()) == 0


def test_a_total_return_swap_has_the_indexs_gain_and_owes_its_spread():
    swap = held({"type": "total_return_swap", "index": "US", "financing_spread": 0.005})
    assert value_today(swap, market(), {"US": -0.2}) == pytest.approx(-0.2 - 0.8 * 0.005)


def test_a_variance_swap_weighs_what_is_realised_and_what_is_implied():
    terms = {"type": "variance_swap", "index": "US", "strike_volatility": 0.2, "volatility": 0.25}
    swap = held(terms | {"start": datetime.date(2024, 12, 31), "realised_volatility": 0.1})
    price = reference.curve().discount(day(IN_A_YEAR))
    variance = (0.1**2 + np.log(0.9) ** 2 + 0.25**2) / 2
    assert value_today(swap, market(), {"US": -0.1}) == pytest.approx(
        price * (variance - 0.04) / 0.4
    )


@pytest.mark.parametrize(
    ("terms", "strike"),
    [
        ({"type": "put", "index": "US"}, 0.9),
        pytest.param(
            {"type": "payer_swaption", "underlying_tenor": 5}, 0.04, marks=pytest.mark.thorough
        ),
    ],
)
def test_a_price_has_a_derivative_by_its_strike(terms, strike):
    today, dealer = market_today(market(), "US"), Dealer(market())

    def price(strike):
        return dealer.strike(InstrumentSettings(**terms, tenor=2.5), today, strike).value(today)[0]

    expected = (price(strike + 1e-6) - price(strike - 1e-6)) / 2e-6
    with jax.enable_x64(True):
        assert jax.jit(jax.grad(price))(strike) == pytest.approx(expected, rel=1e-6)
