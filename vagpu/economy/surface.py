"""Implied volatilities by strike and term."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from vagpu.economy.option_formulas import black, namespace


class Surface(eqx.Module):
    """One entry a quote, in order of term (years) and then of strike.

    Strikes are shares of today's level of a price index that pays `dividend_yield`.
    """

    terms: Float[np.ndarray, " quote"]
    strikes: Float[np.ndarray, " quote"]
    volatilities: Float[np.ndarray, " quote"]
    dividend_yield: Float[np.ndarray, ""]

    def at(self, strike: Any, years: float) -> Any:
        """Linear in the strike, then in total variance between terms, and level beyond the ends."""
        xp, terms = namespace(strike), np.unique(self.terms)
        within = np.clip(years, terms[0], terms[-1])
        variance = 0.0
        for term, row in zip(terms, np.diag(terms), strict=True):
            if weight := np.interp(within, terms, row) / within:
                quoted = self.terms == term
                smile = xp.interp(strike, self.strikes[quoted], self.volatilities[quoted])
                variance = variance + weight * smile**2
        return xp.sqrt(variance)

    def on_total_return(self, strike: Any, years: float) -> Any:
        """For a strike on the index with its dividends reinvested, as scenarios have it."""
        return self.at(strike * np.exp(-self.dividend_yield * years), years)

    def variance_swap(self, years: float, discount: float) -> float:
        """The fair strike, as a volatility: the cost of the log contract, from every option."""
        reach = 12 * self.volatilities.max() * years**0.5
        logs = np.linspace(-reach, reach, 4001)  # of the strike over the forward
        deviations = self.on_total_return(np.exp(logs) / discount, years) * years**0.5
        out_of_the_money = black(np.where(logs > 0, 1, -1), 1.0, np.exp(logs), deviations)
        return float(np.sqrt(2 * np.trapezoid(out_of_the_money * np.exp(-logs), logs) / years))

    def at_the_money(self) -> dict[float, float]:
        return {float(term): float(self.at(1.0, term)) for term in np.unique(self.terms)}
