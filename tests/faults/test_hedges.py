"""Hedges are priced fairly, and move with the market."""

import datetime
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import vagpu
from tests.cases import bare_run, contracts
from vagpu.hedging.estimates import estimate_of
from vagpu.hedging.trading.quotes import quote
from vagpu.run.inputs import load_inputs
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
}
ENDS = datetime.date(2040, 12, 31)
POSITIONS = {
    "future": {"type": "future", "index": "US"},
    "put": {"type": "put", "index": "US", "strike": 1.5, "volatility": 0.24},
    "swap": {"type": "swap", "fixed_rate": 0.03},
}


def quotes_of(curve, step, rate_volatility, position):
    model = {
        "volatility": {"US": {"1y": 0.15, "5y": 0.2, "15y": 0.24}},
        "correlation": {"US": {"rates": 0.3}},
        "rate_volatility": rate_volatility,
        "rate_reversion": 0.04,
    }
    hedging = {
        "instruments": INSTRUMENTS,
        "positions": {"held": POSITIONS[position] | {"notional": 1.0, "expiry": ENDS}},
        "strategy": {"greeks": ["delta"]},
    }
    run = bare_run(
        {"riders": {"gmab": {"base": 1.0}}}, hedging=hedging, projection={"step": step, "years": 5}
    )
    run["scenarios"] = {
        "model": "risk-neutral",
        "count": 4096,
        "starting_yields": CURVES[curve],
        "risk_neutral": model,
    }
    programme = load_inputs(read_run_file(run), contracts()).model().programme
    dynamic = programme.dynamic
    return quote(
        programme.path,
        dynamic.settings.instruments,
        programme.positions,
        dynamic.basis,
        dynamic.names,
    )


@pytest.mark.parametrize(
    ("curve", "step", "rate_volatility", "position"),
    [
        ("humped", "monthly", 0.012, "put"),
        ("inverted", "yearly", 0.012, "future"),
        ("humped", "yearly", 0.012, "swap"),
        ("inverted", "quarterly", 0.0, "swap"),
    ],
)
def test_no_instrument_gains_over_interest_in_risk_neutral_scenarios(
    curve, step, rate_volatility, position
):
    quotes = quotes_of(curve, step, rate_volatility, position)
    for name, each in (quotes.per_unit | {"held": quotes.held}).items():
        mean, error = estimate_of(quotes.present_value(each.gain))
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
