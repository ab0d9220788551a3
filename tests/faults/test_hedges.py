"""Hedges are priced fairly, and move with the market."""

import datetime
import functools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import vagpu
from vagpu.economy import ScenarioSettings, load_scenarios
from vagpu.hedging.estimates import estimate_of
from vagpu.hedging.instruments.dealer import Dealer
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.instruments.positions import open_position
from vagpu.hedging.instruments.settings import InstrumentSettings, PositionSettings
from vagpu.hedging.instruments.today import marked
from vagpu.run.run_file import read_run_file

CURVES = {
    "humped": {"3m": 0.02, "1y": 0.035, "3y": 0.05, "7y": 0.052, "15y": 0.04, "30y": 0.035},
    "inverted": {"3m": 0.06, "2y": 0.045, "4y": 0.03, "25y": 0.025},
}
INSTRUMENTS = {
    "future": {"type": "future", "index": "US"},
    "put": {"type": "put", "index": "US", "tenor": 3, "strike": 0.9},
    "call": {"type": "call", "index": "US", "tenor": 12.5},
    **{f"swap_{tenor}": {"type": "swap", "tenor": tenor} for tenor in (1.25, 7, 20, 30)},
    "total_return_swap": {"type": "total_return_swap", "index": "US"},
    "treasury_future": {"type": "treasury_future", "underlying_tenor": 10},
    "payer": {"type": "payer_swaption", "tenor": 1.5, "underlying_tenor": 10},
    "receiver": {
        "type": "receiver_swaption",
        "tenor": 7,
        "underlying_tenor": 20,
        "fixed_rate": 0.02,
    },
    "put_spread": {"type": "put_spread", "index": "US", "tenor": 1.5, "sold_strike": 0.8},
    "call_spread": {"type": "call_spread", "index": "US", "tenor": 4, "sold_strike": 1.3},
    "variance_swap": {"type": "variance_swap", "index": "US", "tenor": 1.5},
}
TODAY = datetime.date(2025, 12, 31)
EXPIRIES = datetime.date(2027, 6, 30), datetime.date(2040, 12, 31)
POSITIONS = {
    "future": {"type": "future", "index": "US"},
    "put": {"type": "put", "index": "US", "strike": 1.5},
    "swap": {"type": "swap", "fixed_rate": 0.03},
    "total_return_swap": {"type": "total_return_swap", "index": "US", "financing_spread": 0.02},
    "treasury_future": {"type": "treasury_future", "underlying_tenor": 20},
    "swaption": {"type": "payer_swaption", "underlying_tenor": 10, "fixed_rate": 0.04},
    "spread": {"type": "put_spread", "index": "US", "strike": 1.1, "sold_strike": 0.8},
    "variance_swap": {"type": "variance_swap", "index": "US", "strike_volatility": 0.25},
}


def gains_of(curve, step, rate_volatility):
    """By instrument, the present value of gains over interest: rolled, kept, and held today."""
    model = {
        "volatility": {"US": {"1y": 0.15, "5y": 0.2, "15y": 0.24}},
        "correlation": {"US": {"rates": 0.3}},
        "rate_volatility": rate_volatility,
        "rate_reversion": 0.04,
    }
    table = {"model": "risk-neutral", "count": 4096, "starting_yields": CURVES[curve]}
    settings = ScenarioSettings.model_validate(table | {"risk_neutral": model})
    scenarios = load_scenarios(settings, months=60 if step > 1 else 24, tenors=[0.25])
    path, dealer = MarketPath(scenarios, step, None), Dealer(scenarios.market)
    dates, discount = [path.at(k) for k in range(path.steps + 1)], path.cash_discount()

    def gain(unit_on):
        steps = zip(dates, dates[1:], discount, strict=False)
        units = ((unit_on(before), before, after, worth) for before, after, worth in steps)
        return sum(
            worth * it.gain(now, then) for it, now, then, worth in units if now.is_before(it.expiry)
        )

    gains = {}
    for name, terms in INSTRUMENTS.items():
        if (terms := InstrumentSettings(**terms)).kind != "swaption" or rate_volatility:
            gains[f"rolled {name}"] = gain(functools.partial(dealer.strike, terms))
            kept = dealer.strike(terms, dates[0])
            gains[f"kept {name}"] = gain(lambda _, unit=kept: unit)
    held = {
        f"{name} to {expiry}": PositionSettings(**terms, notional=1.0, expiry=expiry)
        for name, terms in POSITIONS.items()
        for expiry in EXPIRIES
        if rate_volatility or name != "swaption"
    }
    for name, terms in marked(held, TODAY, scenarios.market).items():
        unit = open_position(name, terms, TODAY, path).unit
        gains[f"held {name}"] = gain(lambda _, unit=unit: unit)
    return gains


@pytest.mark.parametrize(
    ("curve", "step", "rate_volatility"),
    [("humped", 1, 0.012), ("inverted", 12, 0.012), ("humped", 12, 0.012), ("inverted", 3, 0.0)],
)
def test_no_instrument_gains_over_interest_in_risk_neutral_scenarios(curve, step, rate_volatility):
    for name, gains in gains_of(curve, step, rate_volatility).items():
        mean, error = estimate_of(gains)
        assert abs(mean) < 3.5 * error + 1e-10, name


@pytest.mark.parametrize("knows_its_model", [True, False])
def test_a_stored_sets_swap_is_fair_or_fails_the_check_of_a7_4(case, knows_its_model):
    run = case("swap-gains-under-risk-neutral")
    vagpu.generate_scenarios(run, "paths", overrides={"projection.years": 10})
    if not knows_its_model:
        marker = Path("paths/scenario-set.json")
        marker.write_text(json.dumps(json.loads(marker.read_text()) | {"market": None}))
    overrides = {
        "hedging.instruments.swap.tenor": 20,
        "fair_value.scenarios": read_run_file(run).data["scenarios"],
        "scenarios": {"model": "files", "path": "paths"},
    }
    study = vagpu.hedge(run, overrides=overrides)
    assert study.tables["free_profit"]["free_profit"][0] != knows_its_model
    assert any("A7.4" in warning for warning in study.warnings) != knows_its_model


@pytest.mark.parametrize(("years", "quoted", "with_rates"), [(20, 0.2, 0.0), (10, 0.25, -0.4)])
def test_a_quoted_volatility_reprices_its_put(case, years, quoted, with_rates):
    overrides = {
        "products.put.maturity_date": datetime.date(2025 + years, 12, 31),
        "scenarios.risk_neutral.volatility.US.10y": quoted,
        "scenarios.risk_neutral.correlation.US.rates": with_rates,
    }
    summary = vagpu.greeks(case("implied-vol-not-repriced"), overrides=overrides).summary
    deviation = quoted * years**0.5
    upper = 0.04 * years / deviation + deviation / 2
    put = 100 * (np.exp(-0.04 * years) * norm.cdf(deviation - upper) - norm.cdf(-upper))
    assert summary["fair_value"] == pytest.approx(put, abs=3 * summary["fair_value_standard_error"])


def test_a_quote_below_what_rates_give_is_named(case):
    run, low = (
        case("implied-vol-not-repriced"),
        {"scenarios.risk_neutral.volatility.US": 0.03, "scenarios.count": 8},
    )
    with pytest.warns(UserWarning, match="over_cash"):
        vagpu.generate_scenarios(run, overrides=low)


def test_a_rate_stress_moves_a_swaps_statement_value(case):
    run = case("rate-stress-stale-statement-value")
    table = vagpu.sweep(run, stresses=["rates_down", "rates_up"]).tables["sweep"]
    assert list(table["aggregate_reserve"]) == pytest.approx([113.25, 114.62, 112.00], abs=0.01)
    assert list(table["hedge_statement_value"]) == pytest.approx([0, 8.58, -7.79], abs=0.01)


def test_a_stress_reprices_an_option_at_the_volatility_of_its_statement_value(case):
    def put(spot, rate):
        strike, deviation = 100 * (1 + rate / 2) ** -10, 0.2 * 5**0.5
        upper = np.log(spot / strike) / deviation + deviation / 2
        return strike * norm.cdf(deviation - upper) - spot * norm.cdf(-upper)

    held = {"type": "put", "index": "US", "notional": 100, "strike": 1.0, "expiry": "2030-12-31"}
    overrides = {
        "hedging.positions": {"put": held | {"statement_value": put(100, 0.04)}},
        "stress": {"equity": -0.2, "rates": 0.01},
    }
    summary = vagpu.value(case("rate-stress-stale-statement-value"), overrides=overrides).summary
    assert summary["hedge_statement_value"] == pytest.approx(put(80, 0.05))


def test_a_rider_can_switch(case):
    summary = vagpu.greeks(case("rider-has-no-switch")).summary
    for key, digital_put in (("fair_value", 6.82), ("delta", -24.45)):
        assert summary[key] == pytest.approx(digital_put, abs=3 * summary[f"{key}_standard_error"])


@pytest.mark.parametrize("rider", ["Plain", "Switched"])
def test_the_hedge_study_warns_of_a_hidden_jump(case, rider):
    overrides = {"products.put.riders.digital.class": f"digital.py:{rider}"}
    warnings = vagpu.hedge(case("rider-has-no-switch"), overrides=overrides).warnings
    assert any("by autodiff" in warning for warning in warnings) == (rider == "Plain")
