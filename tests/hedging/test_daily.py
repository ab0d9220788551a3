"""Trades within a step, options that keep their terms, and a back-test on daily history."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import vagpu
from tests.hedging.hedged_option import (
    CONTRACT,
    PAR,
    RATE,
    RUN,
    VOLATILITY,
    closed_form_desk,
    option_model,
    put,
)
from vagpu.economy import Scenarios
from vagpu.hedging.effectiveness.attribution import hedge_greeks
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.path_greeks.names import GreekNames
from vagpu.hedging.settings import CURVE_TENORS
from vagpu.hedging.trading.bridge import Bridge
from vagpu.hedging.trading.dynamic import laid_over_strategy
from vagpu.hedging.trading.greek_matching import GreekMatching
from vagpu.hedging.trading.strategy import Strategy

AT_THE_MONEY = CONTRACT.assign(av_equity=100.0)
ONE_YEAR = {"projection.step": "monthly", "products.plan.maturity_age": 66, "projection.years": 1}
TRADES_A_YEAR = {"monthly": 12, "weekly": 48, "daily": 252}
PUT = {"type": "put", "index": "US", "tenor": 1, "strike": 0.8}


def one_year_desk(overrides):
    return closed_form_desk(option_model(ONE_YEAR | overrides, AT_THE_MONEY), 100, 1)


def check_errors(deviations):
    """Kamal and Derman (1999): sqrt(pi / 4) x vega x volatility / sqrt(trades)."""
    counts = np.array([*TRADES_A_YEAR.values()])
    expected = np.sqrt(np.pi / 4 / counts) * put(100, 1).density * VOLATILITY
    np.testing.assert_allclose(deviations, expected, rtol=0.15)
    assert np.polyfit(np.log(counts), np.log(deviations), 1)[0] == pytest.approx(-0.5, abs=0.06)


@pytest.mark.parametrize("step", ["monthly", "yearly"])
def test_the_error_falls_as_the_square_root_of_the_interval(step):
    desk = one_year_desk({"scenarios.count": 2000, "projection.step": step})
    claim = np.exp(-RATE) * np.maximum(100 - 100 * desk.path.levels["US"][-1], 0)
    trades = desk.trade_all({it: GreekMatching(["delta"], rebalance=it) for it in TRADES_A_YEAR})
    errors = [desk.quotes.present_value(it.cash) - claim for it in trades.values()]
    check_errors(np.std(errors, axis=1))
    assert errors[-1].mean() == pytest.approx(-put(100, 1).value, rel=0.04)


@pytest.mark.thorough
def test_so_it_does_in_a_study_and_the_reserve_has_the_same_trades():
    keys = ONE_YEAR | {"scenarios.count": 1000, "hedging.method": "proxy", "hedging.proxy": None}
    keys |= {"hedging.strategy.rebalance": "daily", "hedging.nested": None}
    others = {"hedging.alternatives": {it: {"rebalance": it} for it in TRADES_A_YEAR}}
    study = vagpu.hedge(RUN, inforce=AT_THE_MONEY, overrides=keys | others)
    check_errors(study.tables["strategies"]["deviation"][2:])
    reserve = vagpu.value(RUN, inforce=AT_THE_MONEY, overrides=keys).summary
    assert reserve["cte_best_efforts"] == pytest.approx(study.summary["cte_best_efforts"])


def test_each_day_has_the_puts_own_greeks_and_pays_for_its_trades():
    seen = []

    class Watching(Strategy):
        def notionals(self, date):
            seen.append((date.market.month, date.market.level("US"), date.guarantees, date.held))
            return {"future": date.guarantees["delta_US"]}

    held = {"type": "put", "index": "US", "notional": 100.0, "strike": 1.0, "volatility": 0.16}
    keys = {"hedging.positions.put": held | {"expiry": datetime.date(2026, 12, 31)}}
    desk = one_year_desk(keys | {"hedging.instruments.future.transaction_cost": 0.001})
    trades = desk.trade(Watching(rebalance="daily"), "strategy")
    months, levels, *sides = zip(*seen, strict=True)
    years, levels = np.array(months)[:, None] / 12, np.array(levels)
    exact = put(100 * levels, 1 - years)
    for side in sides:
        # Beyond 2.5 deviations out of the money, the curvature is not followed.
        for name, figure in (("delta_US", exact.delta), ("value", exact.value)):
            assert np.median(np.abs([it[name] for it in side] - figure)) < 0.01
            assert np.std([it[name] for it in side] - figure) < 0.01 * figure.std()
    units = np.array([it["delta_US"] for it in sides[0]]) / levels
    levels = np.vstack([levels, desk.path.levels["US"][-1]])
    discounted = levels * np.exp(-RATE * np.vstack([years, 1]))
    gains = (units * np.diff(discounted, axis=0)).sum(axis=0)
    np.testing.assert_allclose(desk.quotes.present_value(trades.gains), gains, atol=1e-6)
    traded = np.abs(np.diff(units, axis=0, prepend=0, append=0) * levels).sum(axis=0)
    np.testing.assert_allclose(trades.turnover, traded)
    np.testing.assert_allclose(trades.costs.sum(axis=0), 0.001 * traded, rtol=0.005)


def test_a_band_cuts_turnover():
    bands = {str(it): GreekMatching(["delta"], tolerance=it, rebalance="daily") for it in (0, 0.2)}
    exact, banded = one_year_desk({}).trade_all(bands).values()
    assert banded.turnover.mean() < 0.7 * exact.turnover.mean()


def test_the_bridge_keeps_month_ends_correlations_and_each_scenarios_volatility():
    random, shape = np.random.default_rng(1), (400, 60)
    volatility = np.repeat([0.02, 0.06], 200)[:, None]
    first, second = volatility * random.standard_normal((2, *shape))
    growth = {"A": np.exp(first), "B": np.exp(0.6 * first + 0.8 * second)}
    yields = dict.fromkeys(CURVE_TENORS, np.full((400, 61), 0.04))
    path = MarketPath(Scenarios(*shape, growth, yields), 3, None)
    bridge, again = (Bridge(path, GreekNames(("A", "B"), (10.0,)), 1) for _ in range(2))
    logs = {it: np.log([bridge.days(month).levels[it] for month in range(24, 60)]) for it in "AB"}
    np.testing.assert_allclose(logs["A"][:, 0], np.log(path.levels["A"][24:60]), atol=1e-12)
    np.testing.assert_array_equal(np.log(again.days(24).levels["A"]), logs["A"][0])
    a, b = (np.diff(it.reshape(-1, 400), axis=0) for it in logs.values())
    assert np.corrcoef(a.ravel(), b.ravel())[0, 1] == pytest.approx(0.6, abs=0.03)
    assert np.corrcoef(a[1:].ravel(), a[:-1].ravel())[0, 1] == pytest.approx(0, abs=0.01)
    assert 21 * a.var() == pytest.approx((0.02**2 + 0.06**2) / 2, rel=0.05)
    assert a[:, 200:].std() > 1.8 * a[:, :200].std()


class Buy(Strategy):
    start: int = 0
    stop: int = 1000

    def notionals(self, date):
        return {"put": 100.0 * (self.start <= date.market.month < self.stop)}


def price(level, strike, years):
    return put(100 * level / strike, years).value * strike / 100


@pytest.mark.parametrize(("start", "stop"), [(0, 12), (3, 15), (3, 8)])
def test_an_option_keeps_its_strike_until_it_is_sold_or_expires(start, stop):
    model = option_model({"projection.step": "monthly", "hedging.instruments.put": PUT})
    desk = closed_form_desk(model)
    trades = desk.trade(Buy(start, stop), "strategy")
    level = desk.path.levels["US"][stop] / desk.path.levels["US"][start]
    proceeds = 100 * price(level, 0.8, max(1 - (stop - start) / 12, 1e-14))
    gain = proceeds * np.exp(-RATE * stop / 12) - 100 * price(1, 0.8, 1) * np.exp(
        -RATE * start / 12
    )
    np.testing.assert_allclose(desk.quotes.present_value(trades.gains), gain, atol=1e-6)
    assert trades.turnover * 10 == pytest.approx(100 if stop - start == 12 else 200)


def test_a_weekly_strategy_matches_its_greeks_with_spreads_and_swaptions():
    instruments = {
        "swap": {"type": "total_return_swap", "index": "US"},
        "bond": {"type": "treasury_future", "underlying_tenor": 10},
        "swaption": {"type": "receiver_swaption", "tenor": 2, "underlying_tenor": 5},
        "spread": {"type": "put_spread", "index": "US", "tenor": 3, "sold_strike": 0.7},
        "variance": {"type": "variance_swap", "index": "US", "tenor": 2},
    }
    instruments["swaption"]["normal_volatility"] = 0.01
    strategy = {"greeks": ["delta", "rho", "vega"], "rebalance": "weekly"}
    model = option_model({"hedging.instruments": instruments, "hedging.strategy": strategy})
    desk = closed_form_desk(model)
    matched = hedge_greeks(desk, model.programme.dynamic.trades(desk=desk))
    for name in ("delta_US", "vega"):
        np.testing.assert_allclose(matched[name], desk.guarantees[name], atol=1e-6)


def back_test(history, folder, keys):
    history.assign(**{"10y": PAR}).to_csv(folder / "history.csv", index=False)
    keys |= {"hedging.back_test.history": str(folder / "history.csv"), "hedging.nested.paths": 2}
    keys |= {"scenarios.count": 4}
    return vagpu.hedge(RUN, inforce=AT_THE_MONEY, overrides=ONE_YEAR | keys)


def test_a_back_test_marks_a_put_at_the_historys_volatilities(tmp_path):
    dates = pd.date_range("2025-12-31", periods=13, freq="ME").strftime("%Y-%m-%d")
    levels, implied = np.linspace(100, 64, 13), np.linspace(0.16, 0.52, 13)
    history = pd.DataFrame({"date": dates, "US": levels, "implied_volatility": implied, "VIX": 20})
    keys = {"hedging.instruments.put": PUT, "hedging.back_test.paths": 32}
    study = back_test(history, tmp_path, keys | {"hedging.strategy": {"class": Buy}})
    gains, premium = study.tables["back_test"]["modelled_hedge_gain"], 100 * price(1, 0.8, 1)
    assert gains.sum() == pytest.approx(16 - premium * np.exp(RATE))
    marked = 0.8 * put(82 / 0.8, 0.5, 0.34**2 / 2).value
    assert gains[:6].sum() == pytest.approx(marked - premium * np.exp(RATE / 2))
    assert any("VIX had no effect" in it for it in study.warnings)


@pytest.mark.thorough
def test_a_daily_back_test_trades_on_each_row(tmp_path):
    dates = pd.bdate_range("2025-12-31", "2027-01-08")
    returns = np.random.default_rng(3).normal(-0.0004, 0.01, len(dates))
    levels, implied = 100 * np.exp(returns.cumsum() - returns[0]), 0.24
    history = pd.DataFrame({"date": dates.strftime("%Y-%m-%d"), "US": levels})
    keys = {"hedging.strategy.rebalance": "daily", "hedging.back_test.paths": 8192}
    study = back_test(history.assign(implied_volatility=implied, hedge_gain=1), tmp_path, keys)
    table, in_year = study.tables["back_test"], dates.year < 2027
    assert table["date"].iloc[[0, -1]].tolist() == ["2026-01-30", "2026-12-31"]
    assert table["actual_hedge_gain"].sum() == in_year.sum() - 1
    levels, years = levels[in_year], np.linspace(0, 1, in_year.sum())
    deviation = implied * np.sqrt(1 - years[:-1])
    d1 = (np.log(levels[:-1] / 100) + RATE * (1 - years[:-1])) / deviation + deviation / 2
    gains = -norm.cdf(-d1) * (levels[1:] - levels[:-1] * np.exp(RATE * years[1]))
    by_month = pd.Series(gains).groupby(dates.month[in_year][1:]).sum()
    np.testing.assert_allclose(table["modelled_hedge_gain"], by_month, atol=0.15)


def test_an_alternatives_interval_replaces_the_strategys():
    own = {"greeks": ["delta"], "rebalance": "daily"}
    assert "rebalance" not in laid_over_strategy(own, {"rebalance_months": 12})
    with pytest.raises(vagpu.InputError, match=r"hedging\.strategy\.rebalance.*daily"):
        vagpu.check(RUN, inforce=CONTRACT, overrides={"hedging.strategy.rebalance": "hourly"})
