"""A change of one cause alone lands in that cause."""

import datetime

import pytest

import vagpu
from tests.greeks.nightly import RUN, TODAY, black_scholes, held_put, par_yield, puts
from vagpu.hedging.profit_and_loss import CAUSES
from vagpu.run.run_file import read_run_file

EXPIRIES = ["2026-09-15", "2027-11-15"]
LATER = TODAY + datetime.timedelta(7)
BLOCK = puts(EXPIRIES)
BASE = {"fair_value.measures": [], "hedging.positions.put": held_put(EXPIRIES[1])}


def explained(changes, block=BLOCK, both=None, before=None, **arguments):
    runs = [read_run_file(RUN, BASE | (both or {}) | it).data for it in (before or {}, changes)]
    results = vagpu.greeks(runs[1], inforce=block, since=runs[0], inforce_before=BLOCK, **arguments)
    table = results.tables["profit_and_loss"].set_index("cause")
    amounts = table.drop(columns="standard_error")
    moved = amounts.loc[[*CAUSES]].sum()
    assert moved.tolist() == pytest.approx(
        (amounts.loc["closing"] - amounts.loc["opening"]).tolist()
    )
    assert results.summary["profit"] == pytest.approx(-moved["net"])
    return table


def moving(table, side="liability"):
    return {cause for cause in CAUSES if abs(table[side][cause]) > 1e-4}


def change(expiries, spot=100, **market):
    return sum(
        black_scholes(spot, it, **market)["fair_value"] - black_scholes(100, it)["fair_value"]
        for it in expiries
    )


@pytest.mark.parametrize(
    ("cause", "changes", "market"),
    [
        ("time", {"valuation_date": LATER}, {"today": LATER}),
        ("rho", {"scenarios.starting_yields.10y": par_yield(0.045)}, {"rate": 0.045}),
        (
            "vega",
            {
                "scenarios.risk_neutral.volatility.US": 0.22,
                "hedging.positions.put.volatility": 0.22,
            },
            {"volatility": 0.22},
        ),
    ],
)
def test_one_market_cause(cause, changes, market):
    table = explained(changes)
    assert moving(table) == moving(table, "hedges") == {cause}
    assert (error := table["standard_error"][cause]) < 0.025
    assert table["liability"][cause] == pytest.approx(change(EXPIRIES, **market), abs=3.5 * error)
    assert table["hedges"][cause] == pytest.approx(change(EXPIRIES[1:], **market), rel=1e-5)


@pytest.mark.parametrize("is_stated", [False, True])
def test_a_fall_in_the_index_is_delta_and_gamma(is_stated):
    levels = [{"fair_value.index_levels.US": it} if is_stated else {} for it in (5000.0, 4750.0)]
    requoted = {"hedging.positions.put": held_put(EXPIRIES[1], 95.0, strike=1 / 0.95)}
    table = explained(requoted | levels[1], puts(EXPIRIES, 95.0), before=levels[0])
    assert moving(table) == moving(table, "hedges") == {"delta", "gamma"}
    for side, expiries, error in (("liability", EXPIRIES, 0.02), ("hedges", EXPIRIES[1:], 1e-4)):
        delta = -0.05 * sum(black_scholes(100, it)["delta"] for it in expiries)
        assert table[side]["delta"] == pytest.approx(delta, rel=error)
        assert table[side]["gamma"] == pytest.approx(change(expiries, 95) - delta, rel=5 * error)


@pytest.mark.parametrize(
    ("cause", "block", "share"),
    [
        ("decrements", BLOCK[:1], -1.0),
        ("decrements", BLOCK.assign(weight=[1.0, 0.75]), -0.25),
        ("new_business", puts([*EXPIRIES, EXPIRIES[1]])[::-1], 1.0),
    ],
)
def test_contracts_that_leave_or_arrive(cause, block, share):
    table = explained({}, block)
    assert moving(table) == {cause}
    expected = share * black_scholes(100, EXPIRIES[1])["fair_value"]
    assert table["liability"][cause] == pytest.approx(expected, rel=0.04)


def test_a_changed_guarantee_is_not_put_down_to_the_market():
    assert moving(explained({}, BLOCK.assign(gmab_base=[100.0, 110.0]))) == {"other_changes"}


@pytest.mark.thorough
def test_a_futures_gain_is_counted_though_it_was_settled(tmp_path):
    future = {
        "type": "future",
        "index": "US",
        "notional": -40.0,
        "expiry": datetime.date(2026, 3, 20),
    }
    both = {"hedging.positions.put": None, "hedging.positions.short": future}
    table = explained({}, puts(EXPIRIES, 95.0), both, out=tmp_path / "out")
    assert moving(table, "hedges") == {"delta"}
    assert table["hedges"]["closing"] == pytest.approx(2, rel=2e-3)
    assert "Change in the net liability" in (tmp_path / "out/report.html").read_text("utf-8")


def test_the_runs_must_be_in_order():
    with pytest.raises(vagpu.InputError, match="valuation_date: is before 2026-03-19"):
        explained({}, before={"valuation_date": LATER})


@pytest.mark.thorough
def test_time_alone_is_time_for_a_contract_with_charges_and_decrements():
    rider = {
        "charge": 0.01,
        "design": "roll_up",
        "rollup_rate": 0.03,
        "date": datetime.date(2026, 8, 14),
    }
    both = {"products.put.riders.gmab": rider, "assumptions.lapse.rate": 0.1}
    table = explained(
        {"valuation_date": LATER}, both=both | {"assumptions.mortality.multiplier": 1.0}
    )
    assert moving(table) == {"time"}


@pytest.mark.thorough
def test_causes_together_leave_their_cross_effects_as_the_remainder():
    changes = {"valuation_date": LATER, "scenarios.risk_neutral.volatility.US": 0.3}
    table = explained(changes, puts(EXPIRIES, 85.0))
    alone = ({"spot": 85}, {"today": LATER}, {"volatility": 0.3})
    whole = change(EXPIRIES, 85, today=LATER, volatility=0.3)
    expected = whole - sum(change(EXPIRIES, **it) for it in alone)
    assert table["liability"]["remainder"] == pytest.approx(expected, rel=0.15)
    assert "other_changes" not in moving(table)
