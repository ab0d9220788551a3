from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import vagpu
from tests.hedging.hedged_option import PAR, RUN, VOLATILITY, closed_form_desk, option_model, put
from vagpu.economy import load_scenarios
from vagpu.economy.curves import tenor_name
from vagpu.hedging.instruments.curve import Curve
from vagpu.hedging.path_greeks.continuation import Branch
from vagpu.hedging.path_greeks.nested import nested_rounds
from vagpu.hedging.path_greeks.sampling import ContractSampler
from vagpu.projection.market import step_market
from vagpu.run.examples import EXAMPLES
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

NEUTRAL = "fair_value.scenarios.risk_neutral"


def hedged(**overrides):
    keys = {"scenarios.count": 4, "projection.step": "yearly", "standard": "cte"}
    keys |= {"hedging.strategy.rebalance_months": 12, **overrides}
    return keys, EXAMPLES / "hedged" / "valuation.toml"


def nested_at(model, step, scenario, rounds=8, pairs=512):
    dynamic = model.programme.dynamic
    points = {step: np.array([scenario])}
    means = nested_rounds(dynamic.guarantees, dynamic.outer, points, pairs, rounds, 99)[..., 0]
    return pd.DataFrame(means, columns=dynamic.names.every)


@pytest.mark.parametrize(("step", "rate_volatility"), [(0, 0.0), (6, 0.0), (3, 0.02)])
def test_nested_greeks_are_those_of_the_put(step, rate_volatility):
    model = option_model(
        {f"{NEUTRAL}.rate_volatility": rate_volatility, f"{NEUTRAL}.over_cash": ["US"]}
    )
    rounds, years = nested_at(model, step, 5, rounds=16), 10 - step
    account = 75 * model.scenarios.growth["US"][5, : 12 * step].prod()
    # Without mean reversion, each month's rate shock moves the months after it.
    from_rates = rate_volatility**2 * (np.arange(12 * years) ** 2).sum() / 12**3
    variance = VOLATILITY**2 * years + from_rates
    exact = put(account, years, variance)
    expected = {
        "value": exact.value,
        "delta_US": exact.delta,
        "rho_10y": -(years - 1) * (exact.value - exact.delta),
        "vega": exact.density * VOLATILITY**2 * years / variance**0.5,
        "gamma": exact.density / variance**0.5,
    }
    for name, figure in expected.items():
        assert rounds[name].mean() == pytest.approx(figure, abs=4 * rounds[name].sem()), name
        assert rounds[name].sem() < (0.06 if name == "gamma" else 0.02) * abs(figure)


def test_continuations_reprice_the_scenarios_own_curve_and_funds():
    keys, run = hedged()
    dynamic = load_inputs(read_run_file(run, keys)).model().programme.dynamic
    branch = Branch(4, np.full(4000, 2), (1,), np.array([4]))
    spliced, real = dynamic.basis.splice(dynamic.outer, branch), dynamic.outer.market
    np.testing.assert_allclose(spliced.market.funds[:, :4, 7], real.funds[:, :4, 2], rtol=1e-6)
    prices = np.exp(dynamic.outer.path.curve(4).log_price(np.arange(0, 181, 6)))[:, 2]
    np.testing.assert_allclose(spliced.discount[:16].mean(axis=1), prices[::2], rtol=1e-3)
    grown = spliced.market.funds[:, 4:9].prod(axis=1) * spliced.discount[5]
    np.testing.assert_allclose(grown.mean(axis=1), 1, atol=0.01)
    # The generator of `vagpu greeks`, started from that curve, has the same law of yields.
    curve = {tenor_name(k): float(it[2, 48]) for k, it in dynamic.book.scenarios.yields.items()}
    fresh = dynamic.pricing.settings.model_copy(update={"starting_yields": curve, "count": 8000})
    expected = load_scenarios(fresh, months=12, indices=[], tenors=[5]).yields[5][:, 12]
    assert spliced.market.yields[5][4].mean() == pytest.approx(expected.mean(), abs=1e-5)
    assert spliced.market.yields[5][4].std() == pytest.approx(expected.std(), rel=0.05)


def test_key_rate_rhos_of_living_benefits_agree_with_moving_the_curve(monkeypatch):
    short_swap = {"hedging.instruments.short": {"type": "swap", "tenor": 3}}
    over_cash = {f"{NEUTRAL}.over_cash": ["US", "SMALL", "FIXED"]}
    keys, run = hedged(**short_swap, **over_cash, **{"products.protector.riders": {}})
    inforce = pd.read_csv(run.with_name("inforce.csv")).query("product == 'income'")
    model = load_inputs(read_run_file(run, keys), inforce).model()
    rounds, log_price = nested_at(model, 2, 1, rounds=1), Curve.log_price
    for name, weights in {"rho_3y": [1, 0], "rho_10y": [0, 1]}.items():
        values = []
        for move in (2e-4, -2e-4):

            def moved(curve, months, move=move, weights=weights):
                years = np.maximum(months / 12 - 1, 0)
                shift = move * years * np.interp(years, [3, 10], weights)
                return log_price(curve, months) - shift[:, None]

            monkeypatch.setattr(Curve, "log_price", moved)
            values.append(nested_at(model, 2, 1, rounds=1)["value"][0])
        assert rounds[name][0] == pytest.approx((values[0] - values[1]) / 4e-4, rel=0.02)


def test_samples_of_contracts_add_up_to_the_block():
    keys, run = hedged()
    model = load_inputs(read_run_file(run, keys)).model()
    sampler, weights = ContractSampler(model.block, model.opening), np.zeros(len(model.block))
    for seed in range(300):
        sample = sampler.sample(30, (seed,))
        assert len(sample) == 30
        for batch in sample.batches:
            weights[sample.records[batch.positions]] += batch.contracts.weight / 300
    np.testing.assert_allclose(weights, 1, atol=0.3)
    assert weights @ model.opening.account_value == pytest.approx(
        model.opening.account_value.sum(), rel=0.003
    )


@pytest.fixture(scope="module")
def by_proxy():
    return option_model({"hedging.method": "proxy"})


def test_the_proxy_finds_the_puts_delta_and_its_check_says_how_well(by_proxy):
    fitted, exact = by_proxy.programme.dynamic.desk, closed_form_desk(by_proxy)
    for name in ("value", "delta_US"):
        miss = fitted.guarantees[name] - exact.guarantees[name]
        assert np.linalg.norm(miss) < 0.1 * np.linalg.norm(exact.guarantees[name])
    rows = by_proxy.hedges.tables["proxy_check"].query("greek == 'delta_US'")
    truth = exact.guarantees["delta_US"][rows["month"] // 12, rows["scenario"] - 1]
    summary = by_proxy.hedges.summary
    noise = np.linalg.norm(rows["nested"] - truth) / np.linalg.norm(truth)
    assert summary["proxy_delta_check_noise"] == pytest.approx(noise, rel=0.5)
    assert not by_proxy.hedges.warnings


def test_under_a_rate_stress_the_proxy_is_trained_on_the_stressed_curve():
    stressed = 2 * np.expm1(0.03 / 2) - PAR
    keys = {"hedging.method": "proxy", "assets": {}, "stress.rates": stressed}
    model = option_model(keys)
    accounts = 75 * model.programme.path.levels["US"][:-1:12]
    years = 10 - np.arange(10)[:, None]
    # At 3%, the put is that at 5% on a smaller account, scaled up.
    scale = np.exp(0.02 * years)
    exact = scale * put(accounts / scale, years).delta
    miss = np.linalg.norm(model.programme.dynamic.desk.guarantees["delta_US"] - exact)
    assert miss / np.linalg.norm(exact) < 0.1


def test_a_poor_proxy_draws_a_warning(by_proxy):
    dynamic = replace(by_proxy).programme.dynamic
    greeks = by_proxy.programme.dynamic.desk.guarantees
    dynamic.desk = dynamic.desk_on(dynamic.outer.path, {k: 1.3 * it for k, it in greeks.items()})
    (warning,) = dynamic.proxy_check().warnings
    assert "proxy's delta" in warning


@pytest.mark.parametrize("method", ["nested", "proxy"])
def test_changing_the_future_changes_no_position(method):
    model = option_model(
        {
            "hedging.method": method,
            "hedging.nested.paths": 4,
            "hedging.strategy": {"greeks": ["delta", "rho", "vega"], "tolerance": 0.1},
            "hedging.instruments.swap": {"type": "swap", "tenor": 5},
            "hedging.instruments.put": {"type": "put", "index": "US", "tenor": 3},
            "hedging.implied_volatility": {"index": "US", "typical": 0.16, "response": 0.5},
        }
    )
    growth = model.scenarios.growth["US"] * np.where(np.arange(120) < 48, 1, 0.98)
    yields = {k: it + 0.01 * (np.arange(121) > 48) for k, it in model.scenarios.yields.items()}
    scenarios = replace(model.scenarios, growth={"US": growth}, yields=yields)
    market = step_market(scenarios, [[("US", 1.0)]], 12, model.market.earned_rate, ())
    changed = replace(model, scenarios=scenarios, market=market)
    before, after = (each.programme.dynamic.trades().notionals for each in (model, changed))
    for name in before:
        np.testing.assert_array_equal(before[name][:5], after[name][:5])
        assert (before[name][5] != after[name][5]).any()


def test_stored_scenarios_are_hedged_by_a_proxy_fitted_to_risk_neutral_ones(tmp_path):
    vagpu.generate_scenarios(RUN, tmp_path / "set", layout="parquet")
    stored = {"model": "files", "path": str(tmp_path / "set")}
    model = option_model({"scenarios": stored, "hedging.method": "proxy"})
    fitted = model.programme.dynamic.desk.guarantees["delta_US"]
    exact = closed_form_desk(model).guarantees["delta_US"]
    assert np.linalg.norm(fitted - exact) < 0.1 * np.linalg.norm(exact)
