from statistics import NormalDist

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from vagpu.economy import (
    calibration_index,
    risk_neutral_draws,
    risk_neutral_market,
    risk_neutral_paths,
)

CURVE = {"3m": 0.02, "1y": 0.025, "5y": 0.035, "10y": 0.04}
FIVE_PERCENT = 2 * np.expm1(0.025)
N = NormalDist()

compiled_paths = jax.jit(risk_neutral_paths, static_argnums=2)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def market(settings):
    def build(curve=CURVE, **keys):
        keys = {"model": "risk-neutral", "starting_yields": curve, "risk_neutral": keys}
        return risk_neutral_market(settings(**keys))

    return build


def paths_of(market, count, months=120, tenors=()):
    normals = risk_neutral_draws(market, seed=1, count=count, months=months)
    return jax.device_get(compiled_paths(market, normals, tenors))


def assert_prices(values, price):
    """Within three standard errors, taken over antithetic pairs."""
    pairs = values.reshape(-1, 2).mean(axis=1)
    gap, error = pairs.mean() - price, pairs.std() / len(pairs) ** 0.5
    print(f"{pairs.mean():.5f} against {price:.5f}: {gap / error:+.1f} standard errors")
    assert abs(gap) <= 3 * error


def black_put(forward, strike, variance):
    d1 = (np.log(forward / strike) + variance / 2) / variance**0.5
    return strike * N.cdf(variance**0.5 - d1) - forward * N.cdf(-d1)


def put_values(paths, name, months, strike):
    wealth = paths.growth[name][:, :months].prod(axis=1)
    return paths.discount[:, months] * np.maximum(strike - wealth, 0)


def par_bond_values(discount, years, rate):
    return discount[:, 6 : 12 * years + 1 : 6].sum(axis=1) * rate / 2 + discount[:, 12 * years]


def test_no_rate_volatility_is_the_starting_curve(market):
    paths = paths_of(market(rate_reversion=0.1), 4, tenors=(1 / 12, 0.25, 3.0, 10.0))
    assert np.ptp(paths.discount, axis=0).max() == 0
    for years, rate in ((1, 0.025), (3, 0.03), (10, 0.04)):
        np.testing.assert_allclose(par_bond_values(paths.discount, years, rate), 1, rtol=1e-13)
    assert [paths.yields[t][0, 0] for t in (0.25, 3, 10)] == pytest.approx([0.02, 0.03, 0.04])
    later = paths.discount[:, 24:] / paths.discount[:, 24:25]
    np.testing.assert_allclose(par_bond_values(later, 3, paths.yields[3][:, 24]), 1, rtol=1e-13)
    np.testing.assert_allclose(
        paths.growth["CASH"], (1 + paths.yields[1 / 12][:, :-1] / 2) ** (1 / 6)
    )


def test_hull_white_paths_reprice_the_curve_and_the_indices(market):
    keys = {"volatility": {"US": 0.2}, "correlation": {"rates": {"US": 0.3}}, "over_cash": ["US"]}
    stochastic = market(rate_volatility=0.015, rate_reversion=0.1, **keys)
    paths = paths_of(stochastic, 10_000, tenors=(1 / 12, 5.0))
    for years, rate in ((1, 0.025), (5, 0.035), (10, 0.04)):
        assert_prices(par_bond_values(paths.discount, years, rate), 1)
    assert_prices(paths.discount[:, -1] * paths.growth["US"].prod(axis=1), 1)
    # A bond bought in five years at that path's par yield is worth par then.
    bond = par_bond_values(paths.discount[:, 60:], 5, paths.yields[5][:, 60])
    assert_prices(bond - paths.discount[:, 60], 0)
    short_rate = 2 * np.log1p(paths.yields[1 / 12][:, -1] / 2)
    assert short_rate.std() == pytest.approx(0.015 * np.sqrt(-np.expm1(-2) / 0.2), rel=0.03)
    # Under Hull-White a put is Black's, with the bond's variance and covariance added.
    loading = -np.expm1(-0.1 * (np.arange(1000) + 0.5) / 100) / 0.1 * 0.015
    variance = 10 * np.mean(0.2**2 + loading**2 + 2 * 0.3 * 0.2 * loading)
    price = float(np.exp(stochastic.rates.log_prices(120)[-1]))
    assert_prices(put_values(paths, "US", 120, 1.2), price * black_put(1 / price, 1.2, variance))


def test_paths_reprice_black_scholes_puts(market):
    volatility = {"FLAT": 0.16, "TERM": {"1y": 0.25, "5y": 0.2}}
    flat = market(FIVE_PERCENT, volatility=volatility, correlation={"TERM": {"FLAT": 0.6}})
    paths = paths_of(flat, 20_000)
    # Academy, C-3 Phase II (2005), table 8-5.
    for spot, strike, published in ((75, 100, 7.52), (125, 100, 1.48), (180.92, 200, 9.00)):
        assert_prices(spot * put_values(paths, "FLAT", 120, strike / spot), published)
    for years, variance in ((1, 0.0625), (3, (0.0625 + 0.2) / 2), (5, 0.2), (10, 0.4)):
        price = np.exp(-0.05 * years) * black_put(np.exp(0.05 * years), 1, variance)
        assert_prices(put_values(paths, "TERM", 12 * years, 1), price)
    logs = np.log([paths.growth[name][:, :12].ravel() for name in volatility])
    assert np.corrcoef(logs)[0, 1] == pytest.approx(0.6, abs=0.01)
    np.testing.assert_allclose(paths.growth["FLAT"][:2].prod(axis=0), np.exp((0.1 - 0.16**2) / 12))


def heston_put(strike, years, v0, theta, kappa, xi, rho):
    """Lewis's integral, on a forward of 1."""
    u = (np.arange(40_000) + 0.5) / 100
    b = kappa - rho * xi * (0.5 + 1j * u)
    d = np.sqrt(b**2 + xi**2 * (u**2 + 0.25))
    g, decay = (b - d) / (b + d), np.exp(-d * years)
    exponent = kappa * theta * ((b - d) * years - 2 * np.log((1 - g * decay) / (1 - g)))
    exponent += v0 * (b - d) * (1 - decay) / (1 - g * decay)
    integrand = np.exp(exponent / xi**2 - 1j * u * np.log(strike)).real / (u**2 + 0.25)
    return strike - np.sqrt(strike) / np.pi * integrand.sum() / 100


@pytest.mark.parametrize("xi", [0.3, 1.0])
def test_heston_paths_match_the_semi_closed_form(market, xi):
    heston = {"v0": 0.03, "theta": 0.04, "kappa": 0.8, "xi": xi, "rho": -0.7}
    paths = paths_of(market(0.0, heston={"US": heston}), 20_000)
    assert_prices(paths.growth["US"].prod(axis=1), 1)
    for years, strike in ((1, 1), (10, 0.6), (10, 1), (10, 1.4)):
        assert_prices(
            put_values(paths, "US", 12 * years, strike), heston_put(strike, years, **heston)
        )


def test_gradients_match_bumps_and_hold_no_nan(market):
    base = market(
        volatility={"US": {"1y": 0.18, "5y": 0.2}, "SAFE": 0},
        heston={"INTL": {"v0": 0.0, "theta": 0.04, "kappa": 0.5, "xi": 1.0, "rho": -0.7}},
        correlation={"US": {"INTL": 0.5}},
    )
    normals = risk_neutral_draws(base, seed=1, count=200, months=36)

    @jax.jit
    @jax.value_and_grad
    def value(market):
        paths = risk_neutral_paths(market, normals, [2.0])
        wealth = sum(growth.prod(axis=1) for growth in paths.growth.values())
        return jnp.mean(paths.discount[:, -1] * (wealth**2 + paths.yields[2][:, -1]))

    gradient = value(base)[1]
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    for leaf in (lambda m: m.rates.par_yields, lambda m: m.indices["US"].volatility):
        bump = 1e-6 * (np.arange(len(leaf(base))) == 1)
        up, down = (value(eqx.tree_at(leaf, base, leaf(base) + b))[0] for b in (bump, -bump))
        assert float(leaf(gradient)[1]) == pytest.approx(float(up - down) / 2e-6, rel=1e-6)
        assert leaf(gradient)[1] != 0


def test_the_run_file_model_gives_the_pure_functions_paths(load, market, settings):
    keys = {"volatility": {"US": 0.2}, "rate_volatility": 0.01}
    table = {"model": "risk-neutral", "starting_yields": CURVE, "risk_neutral": keys, "count": 301}
    scenarios, paths = load(20, None, [1], **table), paths_of(market(**keys), 301, 20, (1.0,))
    np.testing.assert_allclose(scenarios.growth["US"], paths.growth["US"], rtol=1e-13)
    np.testing.assert_allclose(scenarios.yields[1], paths.yields[1], atol=1e-13)
    np.testing.assert_allclose(1 / scenarios.growth["CASH"].cumprod(axis=1), paths.discount[:, 1:])
    assert calibration_index(settings(**table)) is None
    with jax.enable_x64(False):
        single = paths_of(market(**keys), 301, 20, (1.0,))
    assert single.discount.dtype == np.float32
    np.testing.assert_allclose(single.yields[1], paths.yields[1], atol=1e-6)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"volatility": {"US": 20}}, "volatility.US: should be a decimal"),
        ({"volatility": {"US": {"1y": 0.4, "2y": 0.1}}}, "total variance falls"),
        ({"volatility": {"US": 0.2, "INTL": 0.2}}, "needs correlation.US.INTL"),
        ({"volatility": {"CASH": 0.2}}, "reserved"),
        ({"volatility": {"US": 0.2}, "correlation": {"US": {"rate": 0.1}}}, "did you mean 'rates'"),
        ({"volatility": {"US": 0.2}, "correlation": {"US": {"rates": 1}}}, "positive definite"),
    ],
)
def test_bad_markets_are_refused(refusal, keys, expected):
    assert expected in refusal(model="risk-neutral", starting_yields=0.03, risk_neutral=keys)
