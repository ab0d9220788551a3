"""Fair values on any date, against Black-Scholes on actual days."""

import datetime
import math

import numpy as np
import pytest

import vagpu
from tests.greeks.cases import is_near
from tests.greeks.nightly import RUN, TODAY, black_scholes, greeks, puts
from vagpu.engine import checkpoints
from vagpu.hedging.clocks import Clock

EXPIRIES = ["2026-03-19", "2026-03-31", "2026-04-02", "2026-04-12", "2026-09-30", "2027-11-05"]
ALL = {"fair_value.measures": ["delta", "gamma", "rho", "vega", "theta"]}


@pytest.mark.parametrize(
    ("today", "value", "delta"), [("2026-03-12", 3.003, -92.2), ("2026-02-16", 3.753, -66.3)]
)
def test_a_put_is_valued_over_the_days_that_are_left(today, value, delta):
    changes = {"valuation_date": datetime.date.fromisoformat(today)}
    changes["products.put.maturity_date"] = datetime.date(2026, 3, 15)
    summary = greeks(puts(["2026-03-15"], 97.0).drop(columns="matures"), changes).summary
    assert summary["fair_value"] == pytest.approx(value, rel=0.01)
    assert summary["delta"] == pytest.approx(delta, rel=0.01)


def test_each_contract_of_a_block_has_its_own_day():
    found = greeks(puts(EXPIRIES)).contracts.to_dict("records")
    for expiry, row in zip(EXPIRIES, found, strict=True):
        for name in ("fair_value", "delta"):
            assert is_near(row, name, black_scholes(100, expiry)[name]), (expiry, name)


def test_the_value_moves_by_about_a_days_theta_every_day():
    """Through the contract's own day of the month, and through the month's end."""
    days = [datetime.date(2026, 3, 27) + datetime.timedelta(n) for n in range(6)]
    block, alone = puts(["2026-08-29"]), {"fair_value.measures": []}
    values = [greeks(block, alone | {"valuation_date": day}).summary["fair_value"] for day in days]
    expected = [black_scholes(100, "2026-08-29", day)["fair_value"] for day in days]
    assert (np.diff(values) < 0).all()
    assert np.diff(values) == pytest.approx(np.diff(expected), rel=0.6)


def test_a_clock_keeps_to_short_months_and_leap_years():
    months = Clock(31, False).months(datetime.date(2028, 1, 31), 12)
    assert months[[0, 1, 11]] == pytest.approx([12 * 29 / 366, 12 * 60 / 366, 12])


@pytest.mark.thorough
def test_longer_steps_say_that_they_put_dates_off():
    changes = {"projection.step": "yearly", "fair_value.measures": [], "scenarios.count": 128}
    assert any("actual days" in it for it in greeks(puts(EXPIRIES[:1]), changes).warnings)


@pytest.mark.thorough
def test_a_week_from_expiry_value_and_delta_are_within_one_percent():
    spots = [97.0, 100.0, 102.0]
    changes = {"scenarios.count": 400_000, "projection.years": 1}
    found = greeks(puts(["2026-03-19"] * 3, spots), changes).contracts
    for name in ("fair_value", "delta"):
        expected = [black_scholes(spot, "2026-03-19")[name] for spot in spots]
        assert found[name].tolist() == pytest.approx(expected, rel=0.01)


@pytest.mark.thorough
def test_every_greek_is_in_actual_days_for_contracts_and_for_the_block():
    expiries = [*EXPIRIES, "2027-12-31"]
    changes = ALL | {"fair_value.gamma_move": 0.005, "scenarios.count": 40_000}
    results = greeks(puts(expiries), changes)
    for expiry, row in zip(expiries, results.contracts.to_dict("records"), strict=True):
        for name, expected in black_scholes(100, expiry).items():
            # Theta is over a day or a month, and gamma over a move.
            is_close = name in ("theta", "gamma") and row[name] == pytest.approx(expected, rel=0.06)
            assert is_close or is_near(row, name, expected), (expiry, name)
    alone = greeks(puts(expiries), changes | {"fair_value.contract_greeks": False}).summary
    for name in ("fair_value", "delta", "gamma", "rho", "vega", "theta"):
        assert alone[name] == pytest.approx(results.summary[name], rel=1e-4)


@pytest.mark.thorough
def test_charges_deaths_and_lapses_run_only_for_the_days_that_are_left():
    """A week of a 31-day month. The guarantee is certain to pay, and no price moves."""
    changes = {
        "products.put.riders.gmab": {"charge": 0.02, "charge_basis": "benefit_base"},
        "assumptions.lapse.rate": 0.2,
        "assumptions.mortality.multiplier": 10.0,
        "scenarios.risk_neutral.volatility.US": 0.0,
        "scenarios.starting_yields.10y": 0.0,
        "scenarios.count": 128,
    }
    block = puts(["2026-04-15"], 50.0)

    def lost(today, more):
        dated = changes | more | {"valuation_date": today}
        return 50 - greeks(block, dated).summary["fair_value"]

    whole, week = datetime.date(2026, 3, 15), datetime.date(2026, 4, 8)
    for more in ({"assumptions.lapse.rate": 0.0}, {"assumptions.mortality.multiplier": 0.0}):
        assert lost(week, more) / lost(whole, more) == pytest.approx(7 / 31, rel=0.01)
    charged = {"assumptions.lapse.rate": 0.0, "assumptions.mortality.multiplier": 0.0}
    unneeded = greeks(puts(["2026-04-15"], 200.0), changes | charged | {"valuation_date": week})
    assert unneeded.summary["fair_value"] == pytest.approx(-2 / 12 * 7 / 31, rel=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ({"term_years": 10}, {"issue_date": "2016-03-19"}),
        ({"date": datetime.date(2026, 3, 19)}, {}),
        ({"date": {"column": "due"}}, {"due": "2026-03-19"}),
    ],
)
def test_a_top_up_before_maturity_falls_on_its_own_day(terms, columns):
    found = greeks(puts(["2027-12-31"], **columns), {"products.put.riders.gmab": terms}).summary
    assert is_near(found, "fair_value", black_scholes(100, "2026-03-19")["fair_value"])


@pytest.mark.thorough
def test_maturity_by_age_falls_on_the_birthday():
    product = {"maturity_age": 60, "riders": {"gmab": {}}}
    block = puts(["2030-01-01"], birth_date="1966-03-19").drop(columns="matures")
    found = vagpu.greeks(RUN | {"products": {"put": product}}, inforce=block).summary
    assert is_near(found, "fair_value", black_scholes(100, "2026-03-19")["fair_value"])


@pytest.mark.thorough
def test_stored_scenarios_are_filled_in_too(tmp_path):
    vagpu.generate_scenarios(RUN, tmp_path / "paths")
    stored = RUN | {"scenarios": {"model": "files", "path": tmp_path / "paths"}}
    found = vagpu.greeks(stored, inforce=puts(EXPIRIES)).contracts.to_dict("records")
    for expiry, row in zip(EXPIRIES, found, strict=True):
        assert is_near(row, "fair_value", black_scholes(100, expiry)["fair_value"]), expiry


@pytest.mark.thorough
def test_a_forward_is_fair_between_months_under_heston_and_moving_rates():
    heston = {"v0": 0.04, "theta": 0.05, "kappa": 1.5, "xi": 0.5, "rho": -0.7}
    basis = {"heston": {"US": heston}, "rate_volatility": 0.01}
    run = RUN | {"scenarios": RUN["scenarios"] | {"risk_neutral": basis}}
    found = vagpu.greeks(run, inforce=puts(EXPIRIES, 10.0)).contracts.to_dict("records")
    for expiry, row in zip(EXPIRIES, found, strict=True):
        years = (datetime.date.fromisoformat(expiry) - TODAY).days / 365
        assert is_near(row, "fair_value", 100 * math.exp(-0.04 * years) - 10), expiry


@pytest.mark.thorough
def test_own_credit_discounts_the_liability_alone():
    plain, risky = (
        greeks(puts(["2027-11-05"]), {"fair_value.own_credit_spread": it}).summary["fair_value"]
        for it in (0.0, 0.01)
    )
    assert risky / plain == pytest.approx(math.exp(-0.01 * 603 / 365), rel=1e-4)


@pytest.mark.thorough
def test_a_stopped_run_goes_on_from_its_clock(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints.Checkpoints, "is_due", lambda *_: True)
    changes = {"fair_value.measures": ["rho"], "fair_value.contract_greeks": False}
    changes |= {"scenarios.count": 128, "engine.chunk_size": 8}
    block = puts([*EXPIRIES, "2027-12-31"] * 9)
    shares = []

    def stop(done, whole):
        shares.append(done / whole)
        if len(shares) == 8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        greeks(block, changes, out=tmp_path / "out", progress=stop)
    resumed = greeks(block, changes, out=tmp_path / "out")
    assert shares == sorted(shares)
    assert resumed.manifest["resumed_chunks"] > 4
    assert resumed.summary == pytest.approx(greeks(block, changes).summary)
