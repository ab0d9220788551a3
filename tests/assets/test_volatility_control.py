"""Funds under volatility control, against a month-by-month calculation."""

import math
import re

import numpy as np
import pytest

import vagpu
from tests.cases import bare_run, contracts, level_returns
from tests.hedging.hedged_option import CONTRACT, PAR, RUN, option_model
from vagpu import InputError
from vagpu.core.settings import merged
from vagpu.hedging.path_greeks.continuation import Branch
from vagpu.hedging.path_greeks.nested import nested_rounds
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

CONTROL = {"target": 0.1, "starting_volatility": 0.2, "safe": "CASH", "half_life_months": 4}
NEUTRAL = RUN["fair_value"]["scenarios"] | {"count": 4096}
PUT = {key: table for key, table in RUN.items() if key not in ("hedging", "fair_value")}
PUT = merged(PUT | {"scenarios": NEUTRAL}, {"funds": {"equity": {"volatility_control": CONTROL}}})


def by_hand(risky, safe, most=1.0):
    """[scenario, month]: the fund's growth, and its weight in the risky proxy."""
    growth, weights, variance = [], [], np.full(len(risky), 0.2**2)
    for ours, theirs in zip(risky.T, safe.T, strict=True):
        weights.append(np.minimum(most, 0.1 / np.sqrt(variance)))
        growth.append(weights[-1] * ours + (1 - weights[-1]) * theirs)
        variance = variance + (1 - 0.5**0.25) * (12 * np.log(ours) ** 2 - variance)
    return np.transpose(growth), np.transpose(weights)


@pytest.mark.parametrize(("step", "months"), [("yearly", 12), ("monthly", 1)])
def test_growth_is_from_monthly_returns_whatever_the_step(step, months):
    control = CONTROL | {"safe": "FIXED", "max_weight": 0.9}
    fund = {"proxy": {"US": 0.8, "FIXED": 0.2}, "volatility_control": control}
    run = bare_run(projection={"step": step}) | {"funds": {"equity": fund}}
    run["scenarios"] = {"count": 8, "starting_yields": 0.04, "mean_reversion": 0.04}
    model = load_inputs(read_run_file(run), contracts()).model()
    us, bonds = (model.scenarios.growth[index] for index in ("US", "FIXED"))
    growth, weights = by_hand(0.8 * us + 0.2 * bonds, bonds, 0.9)
    assert weights.max() == 0.9 > 2 * weights.min()
    expected = growth.reshape(8, -1, months).prod(axis=2).T
    np.testing.assert_allclose(model.market.funds[0], expected, 1e-12)
    assert dict(model.catalogue.funds["equity"].proxy) == pytest.approx({"US": 0.4, "FIXED": 0.6})


def test_the_fund_is_a_martingale_with_about_its_target_volatility():
    run = merged(PUT, {"scenarios": {"risk_neutral": {"rate_volatility": 0.01}}})
    run["scenarios"]["risk_neutral"] |= {"antithetic": False}
    model = load_inputs(read_run_file(run), CONTRACT).model()
    over_cash = model.market.funds[0] / model.scenarios.growth["CASH"].reshape(-1, 10, 12).prod(2).T
    for discounted in over_cash.cumprod(axis=0):
        assert discounted.mean() == pytest.approx(1, abs=3.5 * discounted.std() / 64)
    assert np.log(over_cash[5:]).std() == pytest.approx(0.1, rel=0.12)


def put_by_hand(volatility=0.16, rate=0.05, shock=0.0):
    """The value of each path."""
    scenarios = merged(NEUTRAL, {"risk_neutral": {"volatility": {"US": volatility}}})
    scenarios["starting_yields"] = 2 * math.expm1(rate / 2)
    growth = vagpu.generate_scenarios(PUT | {"scenarios": scenarios}).growth
    account = 75 * (1 + 0.5 * shock) * by_hand(growth["US"], growth["CASH"])[0].prod(axis=1)
    return np.maximum(100 - account, 0) / growth["CASH"].prod(axis=1)


def slope(key, at, move=1e-5):
    return (put_by_hand(**{key: at + move}) - put_by_hand(**{key: at - move})).mean() / (2 * move)


@pytest.mark.thorough
def test_fair_value_and_greeks_see_the_control():
    found = vagpu.greeks(PUT, inforce=CONTRACT)
    assert found.summary["fair_value"] == pytest.approx(put_by_hand().mean(), rel=1e-9)
    # Half of the fund is in each index today, and rho is by the par yield.
    assert found.summary["delta"] == pytest.approx(2 * slope("shock", 0.0), rel=1e-4)
    assert found.summary["vega"] == pytest.approx(slope("volatility", 0.16), rel=2e-3)
    assert found.summary["rho"] == pytest.approx(slope("rate", 0.05) / (1 + PAR / 2), rel=2e-3)


def hedged_model():
    scenarios = NEUTRAL | {"count": 8}
    changes = {"funds.equity.volatility_control": CONTROL, "scenarios": scenarios}
    return option_model(changes)


def test_a_continuation_takes_up_its_scenarios_realised_volatility():
    model = hedged_model()
    dynamic, growth = model.programme.dynamic, model.scenarios.growth
    branch = Branch(4, np.array([2, 5]), (1,), np.array([4]))
    exposures = dynamic.basis.splice(dynamic.outer, branch).exposures[:, 0, 0, :2]
    weights = by_hand(growth["US"], growth["CASH"])[1][[2, 5], 48]
    np.testing.assert_allclose(exposures, [weights, 1 - weights], 1e-9)


@pytest.mark.thorough
def test_greeks_along_paths_see_the_control():
    dynamic = hedged_model().programme.dynamic
    rounds = nested_rounds(dynamic.guarantees, dynamic.outer, {0: np.array([0])}, 512, 16, 99)
    found = dict(zip(dynamic.names.every, rounds[..., 0].mean(axis=0), strict=True))
    assert found["value"] == pytest.approx(put_by_hand().mean(), rel=0.05)
    assert found["delta_US"] == pytest.approx(slope("shock", 0.0), rel=0.05)
    assert found["vega"] == pytest.approx(0.16 * slope("volatility", 0.16), rel=0.1)


@pytest.mark.thorough
def test_sensitivities_to_the_target():
    run, key = merged(PUT, {"scenarios": {"count": 64}}), "funds.equity.volatility_control.target"
    table = vagpu.sensitivities(run, inforce=CONTRACT).tables["sensitivities"].set_index("input")
    up, down = (
        vagpu.value(run, inforce=CONTRACT, overrides={key: target}).summary["cte"]
        for target in (0.10001, 0.09999)
    )
    assert table["derivative"][key] == pytest.approx((up - down) / 2e-5, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target": 10}, "target: 10 is above 1"),
        ({"target": {"column": "target"}}, "no key can come from a column"),
        ({"safe": "US"}, "safe is the fund's proxy"),
        ({"safe": "BONDS"}, "volatility_control.safe: the scenarios have no index 'BONDS'"),
    ],
)
def test_refusals(keys, message):
    run = bare_run(funds={"equity": {"volatility_control": CONTROL | keys}})
    with pytest.raises(InputError, match=re.escape(message)):
        load_inputs(read_run_file(run | {"scenarios": level_returns(0.0)}), contracts())
