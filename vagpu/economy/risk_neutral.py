"""Risk-neutral paths as a pure function of a market and of fixed draws.

Differentiating through `risk_neutral_paths` with respect to the market gives key-rate rho (in
`rates.par_yields`) and vega by index and tenor (in `indices[name].volatility`).
"""

from collections.abc import Collection
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vagpu.core.errors import setting_error
from vagpu.core.warning import warn
from vagpu.economy import draws
from vagpu.economy.curves import LONGEST_TENOR, YieldCurve, tenor_name
from vagpu.economy.heston_options import PARAMETERS, HestonPricer
from vagpu.economy.hull_white import HullWhite, par_yield, running_sum, whole_months
from vagpu.economy.model_settings import CASH, RiskNeutralSettings
from vagpu.economy.programs import run_program
from vagpu.economy.risk_neutral_indices import Heston, Lognormal
from vagpu.economy.scenarios import Scenarios
from vagpu.economy.sofr import SofrCurve
from vagpu.economy.surface import Surface
from vagpu.economy.surface_quotes import read_surface
from vagpu.files import ReadOptions

_GOOD_FIT = 0.01  # root mean square, in volatility


class RiskNeutralMarket(eqx.Module):
    """`correlation` is between the shocks to the short rate and to the indices, sorted by name."""

    rates: HullWhite
    indices: dict[str, Lognormal | Heston]
    correlation: Float[Array, "index+1 index+1"]
    surfaces: dict[str, Surface] = eqx.field(default_factory=dict)  # they price options only

    def with_rates(self, index: str) -> Array:
        return self.correlation[0, 1 + sorted(self.indices).index(index)]


class RiskNeutralPaths(NamedTuple):
    """`growth` and `yields` are as in `Scenarios`. `discount` is each path's own, from 1."""

    growth: dict[str, Float[Array, "scenario month"]]
    discount: Float[Array, "scenario month+1"]
    yields: dict[float, Float[Array, "scenario month+1"]]


def risk_neutral_paths(
    market: RiskNeutralMarket,
    normals: Float[Array | np.ndarray, "shock month scenario"],
    tenors: Collection[float] = (),
) -> RiskNeutralPaths:
    """The paths that `risk_neutral_draws` give in this market, in the precision of the two.

    `growth` has the market's indices and "CASH", the account that earns the one-month rate.
    """
    normals = jnp.asarray(normals)
    factor = market.rates.factor(normals[0])
    log_cash = -market.rates.bond_pricer(factor, 1)(1)[:-1]
    cholesky = _cholesky(market.correlation)
    growth = {CASH: jnp.exp(log_cash).T}
    for row, name in enumerate(sorted(market.indices), start=1):
        shock = cholesky[row, 0] * normals[0]
        for column in range(1, row + 1):
            shock += cholesky[row, column] * normals[2 * column - 1]
        if isinstance(index := market.indices[name], Heston):
            excess = index.log_excess_returns(shock, normals[2 * row])
        else:
            deviation = index.deviations(len(shock), market.rates, market.with_rates(name))[:, None]
            excess = deviation * shock - deviation**2 / 2
        growth[name] = jnp.exp(log_cash + excess).T
    terms = {tenor: whole_months(tenor) for tenor in tenors}
    yields = {t: _yields(term, market.rates, normals[0], term).T for t, term in terms.items()}
    return RiskNeutralPaths(growth, jnp.exp(-running_sum(log_cash)).T, yields)


def _cholesky(matrix: Array) -> Array:
    """Without LAPACK, whose calls crash a program that is loaded from the disk cache."""
    rest, columns = jnp.asarray(matrix + matrix.T) / 2, []
    for place in range(len(matrix)):
        columns.append(rest[place] / jnp.sqrt(rest[place, place]))
        rest -= jnp.outer(columns[-1], columns[-1])
    return jnp.tril(jnp.stack(columns, axis=1))


def _yields(
    longest: int, rates: HullWhite, shocks: Array, term: Array | int
) -> Float[Array, "month+1 scenario"]:
    return par_yield(rates.bond_pricer(rates.factor(shocks), longest), term)


def risk_neutral_draws(
    market: RiskNeutralMarket,
    *,
    seed: int,
    count: int,
    months: int,
    antithetic: bool = True,
    first_block: int = 0,
) -> Float[np.ndarray, "shock month scenario"]:
    """Standard normal draws. With `antithetic`, scenarios 1 and 2 are mirror images, and so on.

    `first_block` skips that many times `draws.BLOCK_SCENARIOS` scenarios.
    """
    parts = [
        _block_draws(market, seed, first_block + block, months, antithetic)[:, :months]
        for block, _ in draws.blocks(count)
    ]
    return np.concatenate(parts, axis=-1)[..., :count]


def _block_draws(
    market: RiskNeutralMarket, seed: int, block: int, months: int, antithetic: bool
) -> np.ndarray:
    """The short rate's shock, then each index's return shock and variance shock."""
    used = [True]
    for name in sorted(market.indices):
        used += [True, isinstance(market.indices[name], Heston)]
    streams = {
        k: draws.normals(seed, draws.RISK_NEUTRAL_STREAMS + k, block, months)
        for k in np.flatnonzero(used).tolist()
    }
    normals = np.stack([streams.get(k, 0 * streams[0]) for k in range(len(used))])
    if antithetic:
        normals[..., 1::2] = -normals[..., ::2]
    return normals


def build_market(
    settings: RiskNeutralSettings, curve: YieldCurve, read: ReadOptions
) -> RiskNeutralMarket:
    """The market of a `[scenarios.risk_neutral]` table. Its leaves are float64 NumPy arrays."""
    quotes, volatility, reversion = _leaves(
        curve.yields, settings.rate_volatility, settings.rate_reversion
    )
    swaps = curve.swaps if isinstance(curve, SofrCurve) else None
    rates = HullWhite(tuple(curve.tenors.tolist()), quotes, volatility, reversion, swaps)
    if not np.isfinite(run_program(_log_prices, (), rates)).all():
        raise setting_error("scenarios.starting_yields", "rises too steeply to be a par curve")
    indices: dict[str, Lognormal | Heston] = {
        name: Heston(*_leaves(p.v0, p.theta, p.kappa, p.xi, p.rho))
        for name, p in settings.heston.items()
    }
    for name, term_structure in settings.term_structures().items():
        (quotes,) = _leaves(list(term_structure.values()))
        # An index with no volatility is the cash account, and has no options to reprice.
        is_quoted = name not in settings.over_cash and bool(quotes.any())
        includes_rates = is_quoted and settings.rate_volatility > 0
        indices[name] = Lognormal(tuple(term_structure), quotes, includes_rates)
    (correlation,), surfaces = _leaves(settings.correlation_matrix()), {}
    for name, given in settings.surface.items():
        key = f"scenarios.risk_neutral.surface.{name}"
        surfaces[name] = surface = read_surface(given, read, key)
        if given.model == "lognormal":
            indices[name] = at_the_money(surface, rates)
        else:
            with_rates = correlation[0, 1 + sorted(settings.indices).index(name)]
            indices[name] = _calibrated(surface, HestonPricer.of(rates, with_rates), key)
    return RiskNeutralMarket(rates, indices, correlation, surfaces)


def at_the_money(surface: Surface, rates: HullWhite) -> Lognormal:
    quotes = surface.at_the_money()
    return Lognormal(tuple(quotes), _leaves([*quotes.values()])[0], bool(rates.volatility > 0))


def _calibrated(surface: Surface, pricer: HestonPricer, key: str) -> Heston:
    if len(surface.terms) < len(PARAMETERS) or not (
        np.ptp(surface.terms) and np.ptp(surface.strikes)
    ):
        cause = (
            "needs five quotes or more, on two terms and two strikes, to fit a Heston model; "
            'add some, or set model = "lognormal"'
        )
        raise setting_error(key, cause)
    model = pricer.fit(surface)
    errors = np.abs(pricer.volatilities(model, surface) - surface.volatilities)
    if np.sqrt((errors**2).mean()) > _GOOD_FIT:
        worst = errors.argmax()
        warn(
            f"The Heston model misses {key} by {100 * np.sqrt((errors**2).mean()):.1f} points of "
            f"volatility on average, and by {100 * errors[worst]:.1f} at "
            f"{tenor_name(surface.terms[worst])} and a strike of {surface.strikes[worst]:g}. "
            "Check the quotes, or leave out terms that do not matter to the guarantees."
        )
    return model


def _leaves(*values: object) -> list[Array]:
    # JAX arrays would be cut to float32 here, before the caller has chosen a precision.
    return [np.array(value, np.float64) for value in values]  # type: ignore[misc]


def _log_prices(rates: HullWhite) -> Array:
    return rates.log_prices(whole_months(rates.tenors[-1]))


def _growth(market: RiskNeutralMarket, normals: Array) -> dict[str, Array]:
    return risk_neutral_paths(market, normals).growth


def risk_neutral_scenarios(
    market: RiskNeutralMarket,
    indices: Collection[str],
    tenors: Collection[float],
    *,
    seed: int,
    count: int,
    months: int,
    antithetic: bool,
) -> Scenarios:
    growth = {name: np.empty((count, months)) for name in indices}
    yields = {tenor: np.empty((count, months + 1)) for tenor in tenors}
    for block, rows in draws.blocks(count):
        normals = _block_draws(market, seed, block, months, antithetic)
        block_growth = run_program(_growth, (), market, normals)
        for name, target in growth.items():
            draws.store(target, rows, block_growth[name].T)
        for tenor, target in yields.items():
            inputs = market.rates, normals[0], whole_months(tenor)  # One program for every tenor.
            draws.store(target, rows, run_program(_yields, (12 * LONGEST_TENOR,), *inputs))
    return Scenarios(count, months, growth, yields, market)
