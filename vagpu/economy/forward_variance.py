"""The variance of a lognormal index's forward price, to which stochastic rates add."""

from typing import Any

import numpy as np
from jaxtyping import Float

from vagpu.core.warning import warn
from vagpu.economy.programs import run_program
from vagpu.economy.risk_neutral import RiskNeutralMarket
from vagpu.economy.risk_neutral_indices import Lognormal

# Horizons are rounded up to this, so that few programs are compiled.
_MONTHS_AT_ONCE = 1200
_REPRICED_WITHIN = 0.001


class ForwardVariance:
    """For options that expire within `months`."""

    def __init__(self, market: RiskNeutralMarket, index: str, months: int) -> None:
        months = _MONTHS_AT_ONCE * -(-months // _MONTHS_AT_ONCE)
        self.deviations, self._of_bond = run_program(_terms, (index, months), market)
        self._with_rates = float(market.with_rates(index))

    def left_until(self, expiry: int) -> Float[np.ndarray, " month"]:
        """Of the forward's logarithm, from the start of each month up to and including expiry."""
        own, bond = self.deviations[:expiry], self._of_bond[:expiry][::-1]
        by_month = own**2 + 2 * self._with_rates * own * bond + bond**2
        return np.append(by_month[::-1].cumsum()[::-1], 0.0)

    def own_left_until(self, expiry: int) -> Float[np.ndarray, " month"]:
        """The same of the index's returns over cash, which a variance swap adds up."""
        return np.append((self.deviations[:expiry] ** 2)[::-1].cumsum()[::-1], 0.0)


def _terms(index: str, months: int, market: RiskNeutralMarket) -> tuple[Any, Any]:
    model, rates = market.indices[index], market.rates
    assert isinstance(model, Lognormal)
    of_bond = rates.monthly()[1] * rates.bond_terms(months)[0]
    return model.deviations(months, rates, market.with_rates(index)), of_bond


def warn_of_unmet_quotes(market: RiskNeutralMarket, months: int, key: str) -> None:
    """`key` is the table of scenarios that the market comes from."""
    for name, model in market.indices.items():
        if not (isinstance(model, Lognormal) and model.includes_rates):
            continue
        variance, quoted = ForwardVariance(market, name, months), model.variances(months).cumsum()
        for expiry in range(12, months + 1, 12):
            found = np.sqrt(12 * variance.left_until(expiry)[0] / expiry)
            if found > np.sqrt(12 * quoted[expiry - 1] / expiry) + _REPRICED_WITHIN:
                warn(
                    f"{key}.risk_neutral.volatility.{name} is below the volatility that rates "
                    f"alone give an option of {expiry // 12} years or more, so such options are "
                    f"priced above the quote. If it is no option's quote, as for a bond fund, list "
                    f"{name} in {key}.risk_neutral.over_cash."
                )
                break
