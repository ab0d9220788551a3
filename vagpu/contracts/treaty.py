"""A reinsurance treaty's terms for each contract that it covers: AG 43 Appendix 2."""

import contextlib
import datetime
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from vagpu.core.arrays import Value, positive_part, safe_ratio
from vagpu.core.parameters import Amount, Charge, Context, Date, Flag, Kind, Months, Share
from vagpu.core.period import NEVER, Period
from vagpu.core.usual import Usual

Benefit = Literal["death", "living"]
Form = Literal["guarantees", "coinsurance", "modified_coinsurance"]

_LIMITS = ("deductible", "cap", "life_cap", "premium_floor")
_ALLOWANCES = ("expense_allowance", "expense_allowance_rate")


@dataclass(frozen=True)
class _LastMonth(Months):
    """The last month of the projection that is over by a date."""

    @staticmethod
    def of(dates: np.ndarray, valuation_date: datetime.date) -> np.ndarray:
        return np.asarray(Months.of(dates + np.timedelta64(1, "D"), valuation_date) - 1)


class _Day(Kind):
    def parse(self, value: Any, context: Context, key: str) -> datetime.date:
        if isinstance(value, str):  # as a manifest's run file has it
            with contextlib.suppress(ValueError):
                value = datetime.date.fromisoformat(value)
        if not isinstance(value, datetime.date):
            raise ValueError(f"should be a date such as 2010-12-31, not {value!r}")
        return datetime.date(value.year, value.month, value.day)


class Cover(NamedTuple):
    """How far a treaty is in force for one contract, from 0 to 1."""

    in_step: Value
    in_next_step: Value
    at_event: Value  # on the step's anniversary, or at maturity


class Treaty(eqx.Module):
    """`share` of the claims between a contract's deductible and its cap, both for its lifetime.

    Without a `premium_rate` the premium is the same share of the covered riders' charges. Once the
    inforce is read, `covered` stands for the issue dates, and `life_share` for `life_column`.
    """

    covers: Literal["all", "death", "living"] = "all"
    share: Share = 1.0
    deductible: Amount = None
    cap: Amount = None
    premium_rate: Charge = None
    premium_basis: Literal["account_value", "benefit_base"] = "account_value"
    premium_floor: Amount = None
    start_date: Date = None
    end_date: Annotated[Any, _LastMonth()] = None
    issued_from: Annotated[Any, _Day()] = None
    issued_to: Annotated[Any, _Day()] = None
    covered: Flag = None
    life_cap: Amount = None
    life_column: str | None = None
    life_share: Share = None
    form: Form = "guarantees"
    expense_allowance: Annotated[Amount, Usual(0, 1000)] = None
    expense_allowance_rate: Charge = None

    def __check_init__(self) -> None:
        if self.premium_basis != "account_value" and self.premium_rate is None:
            raise ValueError("premium_basis needs premium_rate")
        if self.issued_from and self.issued_to and self.issued_from > self.issued_to:
            raise ValueError("issued_from is after issued_to")
        if len(self._given("life_column", "life_share")) != len(self._given("life_cap")):
            raise ValueError("life_cap goes with either life_column or life_share")
        if not self.is_whole and (given := self._given(*_ALLOWANCES)):
            raise ValueError(f'{given[0]} needs form = "coinsurance" or "modified_coinsurance"')
        given = self._given(*_LIMITS, "premium_rate") + ["covers"] * (self.covers != "all")
        if self.is_whole and given:
            raise ValueError(f"{self.form} cedes a share of everything, so it has no {given[0]}")

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def includes(self, benefit: Benefit) -> bool:
        return self.covers in ("all", benefit)

    @property
    def is_whole(self) -> bool:
        """Whether it cedes the whole contract, and not just its guarantees."""
        return self.form != "guarantees"

    @property
    def has_allowance(self) -> bool:
        return bool(self._given(*_ALLOWANCES))

    @property
    def is_layered(self) -> bool:
        return bool(self._given("deductible", "cap", "life_cap"))

    @property
    def term(self) -> tuple[Value, Value]:
        """Its first and last months of the projection, counted from 1."""
        first, last = self.start_date, self.end_date
        return 1.0 if first is None else first, NEVER if last is None else last

    @property
    def is_pro_rata(self) -> bool:
        """Whether it takes the same share of every claim, for all time, and cedes nothing else."""
        first, last = self.term
        is_known = all(isinstance(it, float | np.ndarray) for it in (first, last))
        is_permanent = is_known and np.all(first <= 1) and np.all(last >= NEVER)
        return bool(is_permanent) and not self.is_whole and not self._given(*_LIMITS)

    def in_force(self, elapsed_months: Value = 0, months: int = 1) -> Value:
        """The share of these months for which it covers the contract. It takes NumPy or JAX."""
        covered = 1.0 if self.covered is None else self.covered
        if self.start_date is None and self.end_date is None:
            return covered
        until: Value = months
        before: Value = 0.0
        if self.end_date is not None:
            until = (self.end_date - elapsed_months).clip(0, months)
        if self.start_date is not None:
            before = (self.start_date - 1 - elapsed_months).clip(0, months)
        return covered * (until - before).clip(0, months) / months

    def schedule(self, period: Period) -> Cover | None:
        """None for a treaty that covers every contract for all time."""
        if not self._given("start_date", "end_date", "covered"):
            return None
        elapsed, months = period.elapsed_months, period.months
        in_step = self.in_force(elapsed, months)
        on_day = self.in_force(elapsed + period.months_to_event - 1)
        at_event = jnp.where(period.has_anniversary | period.matures, on_day, in_step)
        return Cover(in_step, self.in_force(elapsed + months, months), at_event)

    def recovery(self, claim: Value, earlier_claims: Value) -> Value:
        """While in force. `earlier_claims` are the living benefits that the contract has had."""
        if not (self.is_layered and self.includes("living")):
            return self.share * self._in_layer(claim)
        before = self._in_layer(earlier_claims)
        return self.share * (self._in_layer(earlier_claims + claim) - before)

    def carried(self, earlier_claims: Value) -> dict[str, Value]:
        """The keys that hold what is left of a contract's limits after these living benefits."""
        keys = {} if self.life_cap is None else {"life_share": self.life_share}
        if not (self.is_layered and self.includes("living")):
            return keys
        used = self._in_layer(earlier_claims)
        if self.deductible is not None:
            keys["deductible"] = positive_part(self.deductible - earlier_claims)
        if self.cap is not None:
            keys["cap"] = self.cap - used
        if self.life_cap is not None:
            keys["life_share"] = positive_part(self.life_share - safe_ratio(used, self.life_cap))
        return keys

    def _in_layer(self, claims: Value) -> Value:
        if self.deductible is not None:
            claims = positive_part(claims - self.deductible)
        if self.life_cap is not None:
            claims = jnp.minimum(claims, self.life_cap * self.life_share)
        return claims if self.cap is None else jnp.minimum(claims, self.cap)


def treaty_line(name: str, item: str) -> str:
    """The ledger's line for one of a treaty's items, before any aggregate limit."""
    return f"treaty_{item}:{name}"


TREATY_ITEMS = ("premiums", "death_claims", "living_claims", "account_years")

WHOLE_CONTRACT_ITEMS = (
    "other_mid_step",  # the reinsurer's share of the company's other income, less other outgo
    "other_end_step",
    "general_account_reserve",  # its share of these two through the next step
    "unamortized_surrender_charge",
    "ceded_reserve",  # what it holds itself, under coinsurance
)
