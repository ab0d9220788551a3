"""A reinsurance treaty's terms for each contract that it covers: AG 43 Appendix 2."""

from typing import Literal

import equinox as eqx
import jax.numpy as jnp

from vagpu.core.arrays import Value, positive_part
from vagpu.core.parameters import Amount, Charge, Date, Share
from vagpu.core.period import Period

Benefit = Literal["death", "living"]


class Treaty(eqx.Module):
    """`share` of the claims between a contract's deductible and its cap, both for its lifetime.

    Without a `premium_rate` the premium is the same share of the covered riders' charges.
    """

    covers: Literal["all", "death", "living"] = "all"
    share: Share = 1.0
    deductible: Amount = None
    cap: Amount = None
    premium_rate: Charge = None
    premium_basis: Literal["account_value", "benefit_base"] = "account_value"
    premium_floor: Amount = None
    start_date: Date = None
    end_date: Date = None

    def __check_init__(self) -> None:
        if self.premium_basis != "account_value" and self.premium_rate is None:
            raise ValueError("premium_basis needs premium_rate")

    def includes(self, benefit: Benefit) -> bool:
        return self.covers in ("all", benefit)

    @property
    def is_layered(self) -> bool:
        return self.deductible is not None or self.cap is not None

    @property
    def is_pro_rata(self) -> bool:
        """The same share of every claim, for all time."""
        limits = (self.deductible, self.cap, self.premium_floor, self.start_date, self.end_date)
        return all(limit is None for limit in limits)

    def schedule(self, period: Period) -> Value:
        """The share of the step for which the treaty is in force; None if it has no dates."""
        if self.start_date is None and self.end_date is None:
            return None
        until = period.years if self.end_date is None else period.years_before(self.end_date)
        before = 0.0 if self.start_date is None else period.years_before(self.start_date - 1)
        return positive_part(until - before) / period.years

    def recovery(self, claim: Value, earlier_claims: Value) -> Value:
        """`earlier_claims` are the living benefits that the contract has been paid."""
        if not (self.is_layered and self.includes("living")):
            return self.share * self._in_layer(claim)
        before = self._in_layer(earlier_claims)
        return self.share * (self._in_layer(earlier_claims + claim) - before)

    def _in_layer(self, claims: Value) -> Value:
        if self.deductible is not None:
            claims = positive_part(claims - self.deductible)
        return claims if self.cap is None else jnp.minimum(claims, self.cap)


def treaty_line(name: str, item: str) -> str:
    """The ledger's line for one of `TREATY_ITEMS`, before any aggregate limit."""
    return f"treaty_{item}:{name}"


TREATY_ITEMS = ("premiums", "death_claims", "living_claims", "account_years")
