"""The Academy generator's funds: four equity classes, three bond funds and two blends."""

from collections.abc import Collection, Mapping
from functools import cache

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vagpu.economy import draws
from vagpu.economy.prescribed import ACADEMY

Parameters = Mapping[str, Array]

_CORRELATION = np.array(ACADEMY["correlation"])
_CHOLESKY = np.linalg.cholesky(_CORRELATION)
_LEAST_FACTOR = 1e-6


def expected_log_volatility(p: Parameters, log_volatility: Array) -> Array:
    reverted = (1 - p["phi"]) * log_volatility + p["phi"] * jnp.log(p["tau"])
    return jnp.minimum(reverted, jnp.log(p["sigma_plus"]))


def volatility_step(p: Parameters, log_volatility: Array, shock: Array) -> Array:
    shocked = expected_log_volatility(p, log_volatility) + p["sigma_v"] * shock
    return jnp.clip(shocked, jnp.log(p["sigma_minus"]), jnp.log(p["sigma_star"]))


def neutral_volatility(p: Parameters) -> Array:
    """The long-run root mean square, as the neutral starting value that AG 43 A5.2) asks for.

    The Academy's four starting volatilities are each within 2% of it.
    """
    variance = p["sigma_v"] ** 2 / (1 - (1 - p["phi"]) ** 2)
    return jnp.exp(jnp.minimum(jnp.log(p["tau"]) + variance, jnp.log(p["sigma_plus"])))


def return_given(p: Parameters, log_volatility: Array, shock: Array) -> tuple[Array, Array]:
    """The mean and deviation of a month's log return, given its volatility and that one's shock."""
    sigma = jnp.exp(log_volatility)
    monthly = sigma / np.sqrt(12)
    mean = (p["a"] + p["b"] * sigma + p["c"] * sigma**2) / 12 + p["rho"] * monthly * shock
    return mean, monthly * jnp.sqrt(1 - p["rho"] ** 2)


def _equity_step(
    p: Parameters, log_volatility: Array, shocks: tuple[Array, Array]
) -> tuple[Array, Array]:
    """One month, from the return shock and an independent one. Gives the growth factor."""
    return_shock, other_shock = shocks
    apart = jnp.sqrt(1 - p["rho"] ** 2)
    volatility_shock = p["rho"] * return_shock + apart * other_shock
    log_volatility = volatility_step(p, log_volatility, volatility_shock)
    mean, deviation = return_given(p, log_volatility, volatility_shock)
    rest_of_return_shock = apart * return_shock - p["rho"] * other_shock
    return log_volatility, jnp.exp(mean + deviation * rest_of_return_shock)


def bond_tenors(indices: Collection[str]) -> set[float]:
    """The yields that these funds' returns follow."""
    tenors = {ACADEMY["bonds"][name]["tenor"] for name in indices if name in ACADEMY["bonds"]}
    return tenors.union(*(bond_tenors(ACADEMY["blends"].get(name, ())) for name in indices))


def academy_growth(
    indices: Collection[str],
    equity: Mapping[str, Mapping[str, float]],
    yields: Mapping[float, np.ndarray],
    *,
    seed: int,
    count: int,
    months: int,
) -> dict[str, Float[np.ndarray, "scenario month"]]:
    """Monthly factors. `yields` holds at least `bond_tenors(indices)`."""
    growth = {name: np.empty((count, months)) for name in indices}

    def fill(block: int, rows: slice) -> None:
        block_yields = {tenor: paths[rows] for tenor, paths in yields.items()}
        funds = _Block(equity, block_yields, seed, block, rows.stop - rows.start, months)
        for name, factors in growth.items():
            factors[rows] = funds.growth(name)

    draws.for_each_block(count, fill)
    return growth


class _Block:
    """The funds of one block of scenarios. Each shock and each fund is worked out on demand."""

    def __init__(
        self,
        equity: Mapping[str, Mapping[str, float]],
        yields: Mapping[float, np.ndarray],
        seed: int,
        block: int,
        count: int,
        months: int,
    ) -> None:
        self._equity = equity
        self._yields = yields
        self._asked = (slice(months), slice(count))
        self._normals = cache(lambda k: draws.normals(seed, draws.FUND_STREAMS + k, block, months))
        self._growth: dict[str, np.ndarray] = {}

    def growth(self, name: str) -> Float[np.ndarray, "scenario month"]:
        if name not in self._growth:
            if name in ACADEMY["blends"]:
                parts = ACADEMY["blends"][name].items()
                self._growth[name] = np.add(*(share * self.growth(part) for part, share in parts))
            else:
                self._growth[name] = (self._stock if name in self._equity else self._bond)(name)
        return self._growth[name]

    def _shock(self, row: int) -> np.ndarray:
        shock = _CHOLESKY[row, 0] * self._normals(0)
        for column in range(1, row + 1):
            shock += _CHOLESKY[row, column] * self._normals(column)
        return shock

    def _stock(self, name: str) -> np.ndarray:
        row = ACADEMY["shocks"].index(name)
        return_shock = self._shock(row)
        # Taking out the published rho leaves room for any other, with the correlations between
        # the funds' return shocks unchanged.
        rho = _CORRELATION[row, row - 1]
        other_shock = (self._shock(row - 1) - rho * return_shock) / np.sqrt(1 - rho**2)
        parameters = self._equity[name]
        start = np.full(draws.BLOCK_SCENARIOS, np.log(parameters["sigma_0"]))
        factors = draws.simulate(_equity_step, parameters, start, (return_shock, other_shock))
        return factors[self._asked].T

    def _bond(self, name: str) -> np.ndarray:
        fund = ACADEMY["bonds"][name]
        paths = self._yields[fund["tenor"]]
        before, change = paths[:, :-1], np.diff(paths)
        shock = self._shock(ACADEMY["shocks"].index(name))[self._asked].T
        noise = fund["sigma"] * np.sqrt(np.maximum(before, 0)) * shock
        factors = 1 + fund["beta0"] * (before + fund["kappa"]) - fund["beta1"] * change + noise
        # The published return is linear in the change of yield, so it can pass -100%.
        return np.maximum(factors, _LEAST_FACTOR)
