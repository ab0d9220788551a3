"""European options on a Heston index under Hull-White rates, and the fit to a surface.

Prices are Lewis's (2001) integral of the characteristic function, in the form of Albrecher and
others (2007). They are exact where the index and rates are uncorrelated. Otherwise the square root
of the variance is replaced by its mean in the covariances, after Grzelak and Oosterlee (2011).
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from vagpu.economy.curves import LONGEST_TENOR
from vagpu.economy.hull_white import HullWhite
from vagpu.economy.option_formulas import black, implied_deviation
from vagpu.economy.programs import run_program
from vagpu.economy.risk_neutral_indices import Heston
from vagpu.economy.surface import Surface

PARAMETERS = ("v0", "theta", "kappa", "xi", "rho")

_MONTHS = 12 * LONGEST_TENOR
_FREQUENCIES, _TIMES = 384, 12
_BOUNDS = (1e-4, 1e-4, 0.01, 0.01, -0.99), (1, 1, 12, 2, 0.99)
_STARTS = (0.5, 0.4, -0.6), (2.5, 1.0, -0.6)  # kappa, xi and rho
_LEAST_VEGA = 0.02  # of the vega at the money: far out, a price says little of the volatility


@functools.cache
def _quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True)
class HestonPricer:
    """By whole months: today's log prices, and a month's deviation of a bond with that term."""

    log_prices: Float[np.ndarray, " month"]
    of_bond: Float[np.ndarray, " month"]
    with_rates: float

    @classmethod
    def of(cls, rates: HullWhite, with_rates: Any) -> "HestonPricer":
        log_prices, of_bond = run_program(_terms, (), rates)
        return cls(log_prices, of_bond, float(with_rates))

    def moneyness(self, surface: Surface) -> Float[np.ndarray, " quote"]:
        """Each strike over its forward."""
        log_prices = np.interp(12 * surface.terms, np.arange(_MONTHS + 1), self.log_prices)
        return surface.strikes * np.exp(log_prices + surface.dividend_yield * surface.terms)

    def payoffs(self, model: Heston, terms: np.ndarray, strikes: np.ndarray) -> np.ndarray:
        """Expected, of the options that are out of the money on a forward of 1."""
        found = np.empty(len(terms))
        for years in np.unique(terms):
            found[terms == years] = self._smile(model, years, strikes[terms == years])
        return found

    def volatilities(self, model: Heston, surface: Surface) -> Float[np.ndarray, " quote"]:
        """Implied, at the surface's strikes and terms."""
        strikes = self.moneyness(surface)
        return volatility_of(self.payoffs(model, surface.terms, strikes), strikes, surface.terms)

    def _smile(self, model: Any, years: float, strikes: np.ndarray) -> np.ndarray:
        of_rates = np.interp(
            12 * years, np.arange(_MONTHS + 1), np.append(0, self.of_bond**2).cumsum()
        )
        reverted = -np.expm1(-model.kappa * years) / model.kappa
        variance = model.theta * years + (model.v0 - model.theta) * reverted + of_rates
        decay = (
            np.sqrt(1 - model.rho**2) * (model.v0 + model.kappa * model.theta * years) / model.xi
        )
        reach = min(max(9 / np.sqrt(variance), 16 / (decay + 1e-9)), 2000)
        nodes, weights = _quadrature(_FREQUENCIES)
        u, weights = reach * nodes**2, 2 * reach * nodes * weights
        square = u**2 + 0.25
        level, loading = _exponents(model, u, years)
        exponent = level + loading * model.v0 - square * of_rates / 2
        if self.with_rates and of_rates:
            exponent = exponent + self._covariance(model, u, years)
            # The approximation turns up again at frequencies where the true function is spent.
            exponent[np.argmin(exponent.real) + 1 :] = -np.inf
        # Black's function is taken off, which leaves a small and smooth integrand.
        excess = (np.exp(exponent) - np.exp(-square * variance / 2)) * weights / square
        integral = (np.exp(-1j * np.outer(np.log(strikes), u)) * excess).real.sum(axis=1)
        return (
            black(side(strikes), 1.0, strikes, variance**0.5) - np.sqrt(strikes) / np.pi * integral
        )

    def _covariance(self, model: Any, u: np.ndarray, years: float) -> np.ndarray:
        from scipy.special import poch

        nodes, weights = _quadrature(_TIMES)
        left, kept = years * nodes, np.exp(-model.kappa * years * (1 - nodes))
        mean = model.theta + (model.v0 - model.theta) * kept
        spread = model.xi**2 / model.kappa * (1 - kept) * (model.v0 * kept + mean) / 2
        shape = mean**2 / spread  # of the gamma distribution with these two moments
        root = np.sqrt(mean / shape) * poch(shape, 0.5)
        of_bond = np.interp(12 * left - 0.5, np.arange(_MONTHS), self.of_bond) * 12**0.5
        loading = _exponents(model, u, left[:, None])[1]
        terms = model.rho * model.xi * loading * (1j * u - 0.5) - (u**2 + 0.25)
        return self.with_rates * years * ((weights * root * of_bond)[:, None] * terms).sum(axis=0)

    def fit(self, surface: Surface) -> Heston:
        """By least squares in implied volatility, to first order."""
        arrays = (
            self.log_prices,
            self.of_bond,
            surface.terms,
            self.moneyness(surface),
            surface.volatilities,
        )
        return _fitted(self.with_rates, *(array.tobytes() for array in arrays))


@functools.lru_cache(32)
def _fitted(with_rates: float, *buffers: bytes) -> Heston:
    """A run builds its market several times."""
    from scipy.optimize import least_squares

    log_prices, of_bond, terms, strikes, quotes = map(np.frombuffer, buffers)
    pricer, deviations = HestonPricer(log_prices, of_bond, with_rates), quotes * np.sqrt(terms)
    wanted = black(side(strikes), 1.0, strikes, deviations)
    density = np.exp(-((deviations / 2 - np.log(strikes) / deviations) ** 2) / 2)
    vega = np.sqrt(terms / (2 * np.pi)) * np.maximum(density, _LEAST_VEGA)

    def errors(values: np.ndarray) -> np.ndarray:
        return (pricer.payoffs(Heston(*values), terms, strikes) - wanted) / vega

    levels = [np.median(quotes[terms == term]) ** 2 for term in (terms[0], terms[-1])]
    starts = (np.clip([*levels, *rest], *_BOUNDS) for rest in _STARTS)
    fits = (least_squares(errors, it, bounds=_BOUNDS, x_scale="jac", max_nfev=100) for it in starts)
    return Heston(*map(np.array, min(fits, key=lambda fit: fit.cost).x))  # type: ignore[arg-type]


def side(moneyness: np.ndarray) -> np.ndarray:
    """1 where a call is out of the money, and -1 where a put is."""
    return np.where(moneyness >= 1, 1, -1)


def volatility_of(payoffs: np.ndarray, moneyness: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return implied_deviation(black, side(moneyness), 1.0, moneyness, payoffs) / np.sqrt(terms)


def _exponents(model: Any, u: np.ndarray, years: Any) -> tuple[np.ndarray, np.ndarray]:
    """The log characteristic function at u − i/2 is the first, plus the second times v0."""
    pull = model.kappa - model.rho * model.xi * (1j * u + 0.5)
    root = np.sqrt(pull**2 + model.xi**2 * (u**2 + 0.25))
    ratio, decayed = (pull - root) / (pull + root), np.exp(-root * years)
    level = (pull - root) * years - 2 * np.log((1 - ratio * decayed) / (1 - ratio))
    loading = (pull - root) * (1 - decayed) / (1 - ratio * decayed)
    return model.kappa * model.theta * level / model.xi**2, loading / model.xi**2


def _terms(rates: HullWhite) -> tuple[Any, Any]:
    return rates.log_prices(_MONTHS), rates.monthly()[1] * rates.bond_terms(_MONTHS)[0][:-1]
