import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest

from vagpu.economy import Scenarios, check_calibration
from vagpu.economy.academy_rates import fitted_yield

RATES = {"starting_yields": {"1y": 0.015, "20y": 0.025}, "mean_reversion": 0.055}
REGIMES = {
    "mu1": 0.0129,
    "sigma1": 0.03463,
    "p12": 0.03544,
    "mu2": -0.01075,
    "sigma2": 0.06378,
    "p21": 0.16571,
}
READY = tomllib.loads((Path(__file__).parents[2] / "scenarios/risk-neutral.toml").read_text())
RISK_NEUTRAL = {key: READY["scenarios"][key] for key in ("starting_yields", "risk_neutral")}
MODELS = {
    "academy": RATES,
    "two-regime": {**RATES, "two_regime": REGIMES},
    "risk-neutral": RISK_NEUTRAL,
}

# Academy, Pre-Packaged Scenarios (March 2005): wealth ratios of its 10,000 US paths.
QUANTILES = [0.025, 0.05, 0.1, 0.5, 0.9, 0.95, 0.975]
US_WEALTH = {
    1: [0.756, 0.818, 0.886, 1.089, 1.297, 1.370, 1.437],
    5: [0.722, 0.807, 0.933, 1.452, 2.222, 2.481, 2.731],
    10: [0.771, 0.923, 1.124, 2.089, 3.805, 4.441, 5.173],
    20: [1.101, 1.411, 1.832, 4.274, 10.153, 12.926, 15.653],
}
# Academy memo of 2 November 2009: 5th and 95th percentile 20-year yields, years 5, 10, ... 30.
MEMO = {
    0.025: [[2.23, 2.44, 2.65, 2.84, 2.93, 2.97], [4.66, 6.22, 7.52, 8.47, 9.12, 9.51]],
    0.115: [[5.83, 4.27, 3.67, 3.43, 3.29, 3.19], [14.77, 14.24, 13.25, 12.43, 11.68, 11.19]],
}


def largest_gap(ours, published):
    gap = np.abs(np.divide(ours, published) - 1).max()
    print(f"largest gap {gap:.2%}")
    return gap


def test_us_wealth_ratios_match_the_published_ones(load):
    growth = load(240, ["US"], [], count=10_000).growth["US"]
    ours = [np.quantile(growth[:, : 12 * years].prod(axis=1), QUANTILES) for years in US_WEALTH]
    assert largest_gap(ours, list(US_WEALTH.values())) < 0.05


@pytest.mark.parametrize("start", MEMO)
def test_treasury_percentiles_match_the_2009_memo(load, start):
    curve = {"1y": start - 0.01, "20y": start}
    paths = load(360, [], [20], count=10_000, starting_yields=curve, mean_reversion=0.055)
    ours = np.quantile(paths.yields[20][:, 60::60], [0.05, 0.95], axis=0)
    assert largest_gap(100 * ours, MEMO[start]) < 0.04


def test_fund_moments_and_correlations_match_the_published_ones(load):
    curve = {"1y": 0.0267, "20y": 0.0488}
    scenarios = load(360, None, [], count=2048, starting_yields=curve, mean_reversion=0.0655)
    logs = np.log([scenarios.growth[name].ravel() for name in ("US", "INTL", "SMALL", "AGGR")])
    np.testing.assert_allclose(logs.mean(axis=1), [0.0060, 0.0062, 0.0063, 0.0065], atol=3e-4)
    np.testing.assert_allclose(logs.std(axis=1), [0.0436, 0.0492, 0.0590, 0.0724], rtol=0.01)
    skewness = (((logs.T - logs.mean(axis=1)) / logs.std(axis=1)) ** 3).mean(axis=0)
    np.testing.assert_allclose(skewness, [-0.67, -0.40, -0.89, -0.91], atol=0.06)
    correlations = check_calibration(scenarios).correlations
    ours = correlations.loc["US", ["INTL", "SMALL", "AGGR", "MONEY", "ITGVT", "LTCORP"]]
    np.testing.assert_allclose(ours, [0.558, 0.762, 0.577, -0.036, 0.143, 0.303], atol=0.02)
    assert correlations.loc["ITGVT", "LTCORP"] == pytest.approx(0.775, abs=0.02)


def test_bond_funds_follow_their_yields_and_blends_their_parts(load):
    scenarios = load(120, None, [7], count=1000, **RATES)
    growth, paths = scenarios.growth, scenarios.yields[7]
    expected = 1 + 0.083333 * (paths[:, :-1] - 0.00153) - 3.65043 * np.diff(paths)
    shocks = (growth["ITGVT"] - expected) / (0.05239 * np.sqrt(paths[:, :-1]))
    assert (shocks.mean(), shocks.std()) == pytest.approx((0, 1), abs=0.01)
    fixed = 0.65 * growth["ITGVT"] + 0.35 * growth["LTCORP"]
    np.testing.assert_allclose(growth["BALANCED"], 0.6 * growth["US"] + 0.4 * fixed)


def test_curve_starts_as_given_and_takes_the_nelson_siegel_shape_in_a_year(load):
    ours = [fitted_yield(tenor, 0.03, 0.02) for tenor in (0.5, 5, 10, 30)]
    np.testing.assert_allclose(ours, [0.00765, 0.021208, 0.026554, 0.031191], atol=5e-6)
    curve = {"1y": 0.03, "5y": 0.05, "20y": 0.03}
    paths = load(24, [], [1, 5, 20], count=20, starting_yields=curve, mean_reversion=0.04).yields
    departure = paths[5] - fitted_yield(5, paths[20], paths[20] - paths[1])
    fading = 0.02 * np.maximum(1 - np.arange(25) / 12, 0)
    np.testing.assert_allclose(departure, np.tile(fading, (20, 1)), atol=1e-15)


def test_two_regimes_start_from_their_stationary_mix_and_persist(load):
    regimes = {"mu1": 0.01, "sigma1": 0, "p12": 0.1, "mu2": -0.01, "sigma2": 0, "p21": 0.3}
    scenarios = load(130, None, [], model="two-regime", two_regime=regimes, count=5000)
    first = scenarios.growth["US"] > 1
    assert first[:, 0].mean() == pytest.approx(0.75, abs=0.02)
    assert first[:, 1:][first[:, :-1]].mean() == pytest.approx(0.9, abs=0.003)
    assert first[:, 120][~first[:, 119]].mean() == pytest.approx(0.3, abs=0.04)


def test_equity_parameters_can_be_overridden(load):
    steady = {"tau": 0.2, "sigma_0": 0.2, "sigma_v": 0, "a": 0.06, "b": 0, "c": 0, "rho": 0.9}
    logs = np.log(load(120, ["INTL"], [], equity={"INTL": steady}, count=2000).growth["INTL"])
    assert (12 * logs.mean(), 12**0.5 * logs.std()) == pytest.approx((0.06, 0.2), abs=0.004)


@pytest.mark.parametrize("model", MODELS)
def test_a_scenario_is_the_same_whatever_else_is_asked_for(load, model):
    keys = {"model": model, **MODELS[model]}
    whole = load(130, None, [4.5, 20], count=600, **keys)
    for name in whole.growth:
        part = load(13, [name], [4.5], count=257, **keys)
        assert list(part.growth) == [name]
        assert part.growth[name].dtype == np.float64
        np.testing.assert_array_equal(part.growth[name], whole.growth[name][:257, :13])
        np.testing.assert_array_equal(part.yields[4.5], whole.yields[4.5][:257, :14])
    other = load(13, ["US"], [], count=257, seed=2**32 + 1, **keys)
    assert not np.isin(other.growth["US"], whole.growth["US"]).any()
    assert len(np.unique(whole.growth["US"])) == 600 * 130


def test_other_counts_and_parameters_compile_nothing(load, caplog):
    def generate(count, level):
        load(count, None, [1], count=count, equity={"US": {"a": level}}, **RATES, seed=count)
        rates = {"starting_yields": level, "mean_reversion": level}
        regimes = {**REGIMES, "mu1": level}
        load(count, None, [1], count=count, model="two-regime", two_regime=regimes, **rates)
        market = {**RISK_NEUTRAL["risk_neutral"], "rate_volatility": level}
        curve = dict.fromkeys(RISK_NEUTRAL["starting_yields"], level)
        keys = {"model": "risk-neutral", "risk_neutral": market, "starting_yields": curve}
        load(13, None, [100 * level], count=count, **keys)

    generate(10, 0.01)
    with jax.log_compiles():
        generate(300, 0.02)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1)
        assert "Compiling" in caplog.text


def test_a_century_stays_finite(load):
    scenarios = load(1300, count=50, **RATES)
    assert all((growth > 0).all() for growth in scenarios.growth.values())
    assert all(np.isfinite(y).all() and y.shape == (50, 1301) for y in scenarios.yields.values())


def test_check_against_a_lognormal_closed_form():
    normal = np.random.default_rng(0).standard_normal((40_000, 1))
    growth = np.exp(np.tile(0.06 + 0.2 * normal, 70) / 12)
    level = np.full_like(growth, 1.003)
    check = check_calibration(Scenarios(40_000, 70, {"US": growth, "CASH": level}, {}))
    assert check.points["years"].tolist() == [1] * 6 + [5] * 6
    points = check.points.set_index(["years", "quantile"])
    exact = np.exp(0.06 - 1.644854 * 0.2)
    error = np.sqrt(0.05 * 0.95 / 40_000) / (0.103136 / (0.2 * exact))
    assert points.loc[(1, 0.05), "observed"] == pytest.approx(exact, abs=3 * error)
    assert points.loc[(1, 0.05), "standard_error"] == pytest.approx(error, rel=0.2)
    assert check.passed
    assert check.advice is None
    one_year = check.statistics.iloc[0][["mean", "annual_mean", "annual_deviation"]]
    assert one_year.tolist() == pytest.approx([np.exp(0.08), 0.06, 0.2], abs=0.003)
    assert np.isnan(check.correlations.loc["US", "CASH"])


@pytest.mark.parametrize("count", [1, 16, 1000])
def test_the_academy_models_misses_are_put_down_to_sampling_error(load, count):
    check = check_calibration(load(240, ["US"], [], count=count))
    assert "Sampling error can explain" in check.advice


def test_check_fails_the_points_that_a_narrow_set_misses():
    check = check_calibration(Scenarios(200, 12, {"US": np.full((200, 12), 1.4 ** (1 / 12))}, {}))
    assert check.points["passed"].tolist() == [False, False, False, True, True, False]
    assert not check.passed
    assert "miss 4 of the 6 calibration points (3 in the left tail), by up to 79.5%" in check.advice
    # An empty tail has the chance 0.975 ** 200 = 0.6% at the outer points, and far less at others.
    assert "Sampling error cannot explain 2" in check.advice
    assert not check_calibration(Scenarios(1, 6, {"US": np.ones((1, 6))}, {})).passed


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, ["scenarios.starting_yields: is required", "scenarios.mean_reversion: is required"]),
        ({"indices": ["SMAL"]}, ["no index 'SMAL'; did you mean 'SMALL'?"]),
        ({"two_regime": REGIMES}, ["scenarios.two_regime: has no effect"]),
        ({"model": "two-regime"}, ["scenarios.two_regime: is required"]),
        ({"model": "files", "seed": 3}, ["scenarios.seed: has no effect", "path: is required"]),
        ({"interest": "constant", **RATES}, ["scenarios.mean_reversion: has no effect"]),
        ({"interest": "cyclic"}, ["scenarios.rate_paths: is required"]),
        ({"starting_yields": {"1y": 1.5}}, ["scenarios.starting_yields: 1.5", "decimals"]),
        ({"starting_yields": {"1y": 0.01, "12m": 0.02}}, ["12m is given twice"]),
        ({"starting_yields": {"long": 0.01}}, ["'long' is not a tenor"]),
        ({**RATES, "starting_yields": {"10y": 0.03}}, ["from 1y to 20y"]),
        ({"mean_reversion": "3.5%"}, ["scenarios.mean_reversion: should be a rate"]),
        ({"equity": {"UK": {}}}, ["unknown equity 'UK'"]),
        ({"equity": {"US": {"tua": 0.1}}}, ["scenarios.equity.US.tua", "did you mean 'tau'"]),
        ({"count": 0}, ["scenarios.count"]),
        ({"count": 1_000_000, "months": 1200}, ["scenarios.count", "the limit"]),
    ],
)
def test_bad_settings_name_their_key(refusal, keys, expected):
    message = refusal(**keys)
    assert all(part in message for part in expected), message


def test_dumped_settings_are_valid_again(settings, tmp_path):
    for original in (settings(model="files", path="set"), settings(**RATES)):
        assert settings(**original.model_dump()) == original
    assert settings(starting_yields="a.csv").model_dump()["starting_yields"] == tmp_path / "a.csv"
