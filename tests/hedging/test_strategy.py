from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import vagpu
from tests.hedging.hedged_option import (
    CONTRACT,
    HELD_PUT,
    RATE,
    RUN,
    closed_form_desk,
    option_model,
    put,
)
from vagpu import InputError
from vagpu.hedging.effectiveness.attribution import hedge_greeks
from vagpu.hedging.trading.free_profit import check_free_profit
from vagpu.hedging.trading.greek_matching import GreekMatching
from vagpu.hedging.trading.strategy import Strategy

FUTURE = "hedging.instruments.future"
SWAP = {"type": "swap", "tenor": 5}


def traded(overrides):
    model = option_model(overrides)
    desk = closed_form_desk(model)
    return desk, model.programme.dynamic.trades(desk=desk)


def test_the_hedging_error_shrinks_as_the_square_root_of_the_interval():
    model = option_model({"projection.step": "monthly", "scenarios.count": 2000})
    desk, intervals = closed_form_desk(model), np.array([1, 2, 4, 12])
    claim = np.exp(-10 * RATE) * np.maximum(100 - 75 * desk.path.levels["US"][-1], 0)
    errors = []
    for months in intervals.tolist():
        trades = desk.trade(GreekMatching(["delta"], rebalance_months=months), "strategy")
        errors.append(put(75, 10).value + desk.quotes.present_value(trades.cash) - claim)
    slope = np.polyfit(np.log(intervals), np.log(np.std(errors, axis=1)), 1)[0]
    assert slope == pytest.approx(0.5, abs=0.05)
    assert abs(errors[0].mean()) < 0.1


def test_costs_and_basis_follow_the_notional():
    terms = {"transaction_cost": 0.01, "roll_cost": 0.002, "margin": 0.1, "basis_volatility": 0.03}
    keys = {f"{FUTURE}.{key}": figure for key, figure in terms.items()}
    keys |= {"hedging.margin_cost": 0.05, "hedging.administration_cost": 2}
    desk, trades = traded(keys | {"hedging.strategy.hedge_ratio": 0.8})
    held, levels = 0.8 * desk.guarantees["delta_US"], desk.path.levels["US"][::12]
    np.testing.assert_allclose(trades.notionals["future"], held, rtol=1e-8)
    drifted = held * levels[1:] / levels[:-1]
    bought = np.abs(held - np.vstack([0 * held[0], drifted[:-1]]))
    expected = 0.01 * bought * np.exp(RATE) + (0.002 + 0.1 * 0.05) * np.abs(held) + 2
    expected[-1] += 0.01 * np.abs(drifted[-1])
    np.testing.assert_allclose(trades.costs, expected, rtol=1e-8)
    np.testing.assert_allclose(trades.gains, drifted - held * np.exp(RATE), atol=1e-6)
    assert (trades.basis / held).std() == pytest.approx(0.03, rel=0.1)


def test_nothing_is_traded_within_the_band():
    desk, trades = traded({"hedging.strategy.tolerance": 0.2})
    held, target = trades.notionals["future"], desk.guarantees["delta_US"]
    levels = desk.path.levels["US"][::12]
    drifted = held[:-1] * levels[1:-1] / levels[:-2]
    inside = np.abs(drifted - target[1:]) <= 0.2 * np.abs(target[1:])
    assert 0.1 < inside.mean() < 0.9
    np.testing.assert_allclose(held[1:], np.where(inside, drifted, target[1:]), rtol=1e-8)


def test_a_held_put_that_matches_the_guarantee_leaves_nothing_to_trade():
    _, trades = traded({"hedging.positions.put": HELD_PUT})
    np.testing.assert_allclose(trades.notionals["future"], 0, atol=1e-4)


def test_a_held_positions_gain_is_after_its_margin():
    keys = {"hedging.positions.put": HELD_PUT | {"margin": 0.1}, "hedging.margin_cost": 0.05}
    desk, _ = traded(keys)
    levels, discount = desk.path.levels["US"][::12], np.exp(-RATE * np.arange(1, 11))
    paid = np.maximum(100 - 75 * levels[-1], 0) * discount[-1] - put(75, 10).value
    expected = paid - 0.1 * 0.05 * 75 * discount @ levels[:-1]
    np.testing.assert_allclose(
        desk.quotes.present_value(desk.quotes.held.gain), expected, atol=1e-6
    )


def test_options_swaps_and_futures_together_match_every_greek():
    model = option_model(
        {
            "hedging.strategy.greeks": ["delta", "rho", "vega"],
            "hedging.instruments.short": SWAP,
            "hedging.instruments.long": SWAP | {"tenor": 20},
            "hedging.instruments.put": {"type": "put", "index": "US", "tenor": 10, "strike": 4 / 3},
        }
    )
    wanted = {"delta_US": -30.0, "rho_5y": -40.0, "rho_20y": -200.0, "vega": 9.0}
    desk = closed_form_desk(model)
    greeks = desk.guarantees | {name: np.full((10, 64), it) for name, it in wanted.items()}
    greeks["vega"] = greeks["vega"] * np.array([1, 2, 3, 1, 0.5, 2, -1, 0, 1, 1])[:, None]
    trades = model.programme.dynamic.trades(desk=replace(desk, guarantees=greeks))
    for name in wanted:
        np.testing.assert_allclose(hedge_greeks(desk, trades)[name], greeks[name], 1e-6, 1e-6)
    unit, exact = desk.quotes.per_unit["put"].greeks, put(75, 10)
    assert 75 * unit["value"][3, 0] == pytest.approx(7.52, abs=0.005)
    assert 75 * unit["vega"][3, 0] == pytest.approx(exact.density * 0.16 * 10**0.5, rel=1e-6)


def test_betas_and_durations_carry_a_fund_without_a_future():
    model = option_model(
        {
            "scenarios": {"count": 2, "interest": "constant", "starting_yields": 0.04},
            "funds.equity.proxy": {"US": 0.5, "FIXED": 0.5},
            "fair_value.scenarios.risk_neutral.volatility.FIXED": 0.0,
            "hedging.instruments.swap": SWAP,
            "hedging.strategy.greeks": ["delta", "rho"],
            "hedging.strategy.betas.FIXED.US": 0.25,
            "hedging.strategy.durations.FIXED": 4,
        }
    )
    desk = closed_form_desk(model)
    desk.guarantees["delta_FIXED"] = np.full((10, 2), -8.0)
    held = model.programme.dynamic.trades(desk=desk).notionals
    np.testing.assert_allclose(held["future"], desk.guarantees["delta_US"] - 2)
    np.testing.assert_allclose(held["swap"] * desk.quotes.per_unit["swap"].greeks["rho_5y"], 32)


@pytest.mark.parametrize(("curve", "free"), [(0.04, False), ({"1y": 0.02, "20y": 0.05}, True)])
def test_a_sloping_curve_that_never_moves_is_a_free_profit(curve, free):
    desk, trades = traded({"scenarios.starting_yields": curve, "hedging.instruments.swap": SWAP})
    found = check_free_profit(desk.quotes, {"strategy": trades}, False)
    assert found.tables["free_profit"]["free_profit"].tolist() == [False, free, False]
    assert len(found.warnings) == free


def test_the_reported_amount_weighs_the_two_ctes():
    summary = vagpu.value(RUN, inforce=CONTRACT).summary
    unhedged = vagpu.value(RUN, inforce=CONTRACT, overrides={"hedging": None}).summary["cte"]
    assert summary["cte_adjusted"] == pytest.approx(unhedged)
    assert summary["hedge_factor"] == 0.7
    assert summary["cte"] == pytest.approx(0.7 * summary["cte_best_efforts"] + 0.3 * unhedged)
    dynamic = option_model().programme.dynamic
    outgo = -dynamic.trades().cash
    outgo[-1] += np.maximum(100 - 75 * dynamic.outer.path.levels["US"][-1], 0)
    deficiencies = (outgo * np.exp(-RATE * np.arange(1, 11))[:, None]).cumsum(axis=0)
    worst = np.sort(75 + deficiencies.max(axis=0).clip(min=0))[::-1]
    assert summary["cte_best_efforts"] == pytest.approx((worst[:19].sum() + 0.2 * worst[19]) / 19.2)


def test_positions_sold_for_cash_leave_the_unhedged_reserve():
    def scenarios(hedging):
        results = vagpu.value(RUN, inforce=CONTRACT, overrides={"hedging": hedging})
        return results.scenarios["greatest_present_value"]

    sold = scenarios({"positions": {"put": HELD_PUT}, "held_positions": "cash"})
    np.testing.assert_allclose(sold, scenarios({}))
    # The put pays the claim, so its price is all that is lost by the end.
    assert scenarios({"positions": {"put": HELD_PUT}}).max() <= 75 + 7.525 < sold.max()


def test_a_horizon_that_cuts_the_hedged_guarantees_short_draws_a_warning():
    model = option_model({"products.plan.maturity_age": 80, "projection.years": 10})
    model.programme.dynamic.desk = closed_form_desk(model)
    (warning,) = model.hedges.warnings
    assert "before 1 of the contracts mature" in warning and "the strategy" in warning


def test_a_future_on_an_index_that_no_fund_follows_draws_a_warning():
    academy = {"count": 2, "interest": "constant", "starting_yields": 0.04}
    model = option_model({"scenarios": academy, f"{FUTURE}.index": "INTL"})
    model.programme.dynamic.desk = closed_form_desk(model)
    (warning,) = model.hedges.warnings
    assert "never trades future, as no fund follows INTL" in warning


def test_a_strategy_of_the_users_own(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import vagpu\n"
        "class StopLoss(vagpu.Strategy):\n"
        "    trigger: float\n"
        "    def notionals(self, date):\n"
        "        return {'future': -50.0 * (date.market.level('US') < self.trigger)}\n"
    )
    own = {"class": f"{tmp_path / 'mine.py'}:StopLoss", "trigger": 1.1}
    desk, trades = traded({"hedging.strategy": own})
    below = desk.path.levels["US"][:-1:12] < 1.1
    np.testing.assert_array_equal(trades.notionals["future"], -50.0 * below)


@pytest.mark.parametrize(
    ("decide", "message"),
    [
        (lambda: {"futures": 1}, "did you mean 'future'"),
        (lambda: {"future": np.nan}, "not a finite number in month 0"),
        (lambda: {"future": [1, 2]}, "fails in month 0"),
        (lambda: None, "should return a dict"),
    ],
)
def test_a_faulty_strategy_is_named(decide, message):
    class Faulty(Strategy):
        def notionals(self, date):
            return decide()

    with pytest.raises(InputError, match=f"hedging.strategy.*{message}"):
        traded({"hedging.strategy": {"class": Faulty}})


@pytest.mark.parametrize(
    ("experience", "mock", "ag43_greatest", "short_history", "vm21_least"),
    [
        (12, 0, 0.7, None, 0.05),
        (11, 0, 0.3, None, 1.0),
        (3, 9, 0.3, None, 0.05),
        (2, 0, 0.0, "approved", 1.0),
        (2, 10, 0.3, None, 1.0),
        (0, 12, 0.3, "new_product", 0.3),
        (0, 12, 0.3, "approved", 0.05),
    ],
)
def test_the_limits_on_e(experience, mock, ag43_greatest, short_history, vm21_least):
    def programme(beyond):
        keys = {"experience_months": experience, "mock_testing_months": mock}
        keys |= {"effectiveness_factor": ag43_greatest + beyond, "short_history": short_history}
        keys |= {"error_factor": vm21_least - beyond}
        return option_model({f"hedging.{key}": it for key, it in keys.items()}).programme

    assert programme(0).ag43_effectiveness() == ag43_greatest
    assert programme(0).vm21_error_factor() == vm21_least
    with pytest.raises(InputError, match=r"effectiveness_factor.*at most"):
        programme(0.01).ag43_effectiveness()
    with pytest.raises(InputError, match=r"error_factor.*at least"):
        programme(0.01).vm21_error_factor()


@pytest.mark.parametrize(
    ("key", "figure", "message"),
    [
        ("hedging.effectiveness_factor", None, "is required"),
        ("hedging.instruments", None, "at least one table"),
        ("hedging.strategy.greeks", ["rho"], 'rho needs an instrument of type "swap"'),
        ("hedging.strategy.hedge_ratio", 90, "decimals"),
        ("hedging.strategy.tolerence", 0.1, "did you mean 'tolerance'"),
        ("hedging.strategy.tolerance", {"column": "premium"}, "column"),
        ("hedging.strategy.rebalance_months", 3, "multiple of the projection's step"),
        ("hedging.strategy.betas.SMALL.US", 1, "nothing follows 'SMALL'"),
        ("hedging.strategy.durations.US", 4, "would hedge it twice"),
        ("hedging.proxy.tolerance", 10, "less than or equal to 1"),
        ("hedging.instruments.swap", SWAP | {"tenor": 1}, "longer than the projection's step"),
        ("hedging.alternatives.unhedged", {}, "choose another"),
        ("hedging.proxy.scenarios", RUN["scenarios"], "would know their future"),
        ("fair_value", None, "fair_value.scenarios"),
        ("reserve.group_by", "contract_id", "hedging.group.*is required"),
    ],
)
def test_bad_input_is_refused_before_projecting(key, figure, message):
    inforce = pd.concat([CONTRACT, CONTRACT.assign(contract_id="C2")])
    with pytest.raises(InputError, match=message):
        vagpu.check(RUN, inforce=inforce, overrides={key: figure})
