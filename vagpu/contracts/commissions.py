"""What the company pays its distributors, and takes back. No standard replaces these."""

from typing import Annotated, Any, NamedTuple

import equinox as eqx

from vagpu.core.arrays import Value
from vagpu.core.parameters import CHARGE, RATE, Amount, ByYear, RatesByYear, column
from vagpu.core.period import Period
from vagpu.core.usual import Usual


class StepCommissions(NamedTuple):
    """A kind that the product lacks is None."""

    share_of_account: Value
    share_of_deposit: Value
    chargeback: Value  # an amount, for each contract that leaves


class Commissions(eqx.Module):
    """Rates by contract year: on the account, on deposits, and of the premium on leaving."""

    trail: Annotated[Any, ByYear(CHARGE), Usual(0, 0.02)] = None
    on_deposits: Annotated[RatesByYear, Usual(0, 0.15)] = None
    chargeback: Annotated[Any, ByYear(RATE, ends_in_zero=True), Usual(0, 0.15)] = None
    chargeback_on_death: bool = False
    premium: Amount = column("premium", only_if=lambda terms: terms.chargeback is not None)

    def __check_init__(self) -> None:
        if self.trail is None and self.on_deposits is None and self.chargeback is None:
            raise ValueError("give trail, on_deposits or chargeback")
        if self.chargeback_on_death and self.chargeback is None:
            raise ValueError("chargeback_on_death needs chargeback")

    def schedule(self, period: Period) -> StepCommissions:
        def in_step(rates: Any, basis: Value) -> Value:
            return None if rates is None else period.average_by_year(rates) * basis

        return StepCommissions(
            in_step(self.trail, period.years),
            in_step(self.on_deposits, 1.0),
            in_step(self.chargeback, self.premium),
        )
