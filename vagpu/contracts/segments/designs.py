"""The run file's `[segments.NAME]`: how a segment credits its index, and what it is worth."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import equinox as eqx
import numpy as np
import pydantic

from vagpu.contracts.segments.options import Leg
from vagpu.core import usual
from vagpu.core.arrays import Value, total
from vagpu.core.parameters import Bounded, Charge, Context, Interest, Kind, Share, SignedRate, Tenor
from vagpu.core.usual import Usual

NO_LIMIT = 10.0
"""A cap of 1,000% stands for none."""

CreditRate = Annotated[Any, Bounded(0, NO_LIMIT, is_rate=True, ceiling=5), Usual(0, 5)]
_SHARE = Bounded(0, 1, is_rate=True, usual=usual.SHARE)
_NEEDED = {"step": ("step_rate",), "dual_step": ("step_rate", "buffer")}
_NEEDED |= {"dual_direction": ("buffer",), "tiered": ("tier", "upper_participation")}


class _Shares(Kind):
    def parse(self, value: Any, context: Context, key: str) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise ValueError(f"should be a table such as {{one_year = 0.5}}, not {value!r}")
        shares = {name: _SHARE.parse(it, context, f"{key}.{name}") for name, it in value.items()}
        if (whole := sum(shares.values())) > 1 + 1e-9:
            raise ValueError(f"the shares add up to {whole:g}, which is more than 1")
        return shares


class Segment(eqx.Module):
    """Credits the payoff of `legs` at the end of each term. Subclass it for your own design."""

    index: str
    term_years: Annotated[int, pydantic.Field(ge=1, le=30), Usual(1, 10)]
    design: Literal["point_to_point", "step", "dual_step", "dual_direction", "tiered"] = (
        "point_to_point"
    )
    annual_lock: bool = False
    buffer: Share = None
    floor: Share = None
    cap: CreditRate = None
    participation: Annotated[
        Any, Bounded(0.01, NO_LIMIT, is_rate=True, ceiling=5), Usual(0.2, 5)
    ] = 1.0
    step_rate: Annotated[CreditRate, Usual(0, 0.8)] = None
    tier: CreditRate = None
    upper_participation: CreditRate = None
    interim_value: Literal["replication", "discounted", "accrual"] = "replication"
    amortization: Literal["straight_line", "repriced"] = "straight_line"
    market_value_adjustment: bool = True
    assets_at: Literal["book", "market"] = "book"
    trading_cost: Annotated[Share, Usual(0, 0.05)] = None
    discount_spread: Charge = 0.0
    rebate: Charge = 0.0
    tenor: Tenor = None
    adjustment_tenor: Tenor = None
    option_budget: Interest = None
    budget_spread: SignedRate = None
    guaranteed_rate: CreditRate = 0.0
    renews_into: Annotated[Any, _Shares()] = None

    def __check_init__(self) -> None:
        for key in _NEEDED.get(self.design, ()):
            if getattr(self, key) is None:
                raise ValueError(f'design = "{self.design}" needs {key}')
        if self.option_budget is not None and self.budget_spread is not None:
            raise ValueError("give option_budget or budget_spread, not both")
        if self.annual_lock and self.interim_value == "accrual":
            raise ValueError('annual_lock needs an interim_value from options, not "accrual"')

    def doubts(self) -> Iterator[str]:
        if self.buffer is None and self.floor is None and type(self).downside is Segment.downside:
            yield "has no buffer or floor, so it takes every loss of its index"
        rates = getattr(self, self.declared_keys()[0]), self.guaranteed_rate
        if all(isinstance(it, np.ndarray) for it in rates) and rates[1] > rates[0]:
            yield f"has a guaranteed_rate above its {self.declared_keys()[0]}"

    def idle_keys(self) -> dict[str, str]:
        used = {*_NEEDED.get(self.design, ()), *self.declared_keys()}
        rates = {"cap", "step_rate", "tier", "upper_participation", "participation"} - used
        idle = dict.fromkeys(rates, f'with design = "{self.design}"')
        keys = ["discount_spread", "rebate"] * (self.interim_value != "discounted")
        keys += ["amortization", "market_value_adjustment"] * (self.interim_value != "replication")
        keys += ["trading_cost"] * (self.interim_value == "accrual")
        idle |= dict.fromkeys(keys, f'with interim_value = "{self.interim_value}"')
        if not self.moves_with_yields:
            idle |= dict.fromkeys(
                ("assets_at", "adjustment_tenor"), "with no market value adjustment"
            )
        return idle | ({} if self.has_budget else {"guaranteed_rate": "without an option budget"})

    def legs(self) -> list[Leg]:
        """The options whose payoffs add up to the credit. Strikes are shares of the first level."""
        return [*self.upside(), *self.downside()]

    def upside(self) -> list[Leg]:
        if self.design in ("step", "dual_step"):
            return [
                Leg("digital", 1.0 if self.design == "step" else 1 - self.buffer, self.step_rate)
            ]
        legs = [Leg("call", 1.0, self.participation)]
        if self.design == "tiered":
            return [
                *legs,
                Leg("call", 1 + self.tier, self.upper_participation - self.participation),
            ]
        if self.cap is not None:
            legs.append(Leg("call", 1 + self.cap / self.participation, -self.participation))
        if self.design == "dual_direction":
            edge = 1 - self.buffer
            legs += [
                Leg("put", 1.0),
                Leg("put", edge, -1.0),
                Leg("digital_put", edge, -self.buffer),
            ]
        return legs

    def downside(self) -> list[Leg]:
        """Losses beyond the buffer, as far as the floor."""
        edge = 1.0 if self.buffer is None else 1 - self.buffer
        floor = [] if self.floor is None else [Leg("put", edge - self.floor)]
        return [Leg("put", edge, -1.0), *floor]

    def declared_keys(self) -> tuple[str, ...]:
        """The rates that are declared for each term. A budget raises them in this order."""
        if self.design in ("step", "dual_step"):
            return ("step_rate",)
        if self.design == "tiered":
            return "upper_participation", "participation"
        return ("participation",) if self.cap is None else ("cap", "participation")

    def credit(self, level: Value) -> Value:
        """For an index that ends at this multiple of its first level."""
        return total(leg.payoff(level) for leg in self.legs())

    def accrued(self, share: Value) -> Self:
        """Its terms once this share of the term has passed."""
        rates = {key: getattr(self, key) for key in ("buffer", "cap", "step_rate")}
        return self.declaring({key: share * it for key, it in rates.items() if it is not None})

    def declaring(self, rates: Mapping[str, Value]) -> Self:
        return replace(self, **rates)

    @property
    def has_budget(self) -> bool:
        return self.option_budget is not None or self.budget_spread is not None

    @property
    def moves_with_yields(self) -> bool:
        by_method = {"replication": self.market_value_adjustment, "discounted": True}
        return by_method.get(self.interim_value, False)

    @property
    def tenors(self) -> tuple[float, float]:
        """Of the yields for options, and for the market value adjustment."""
        tenor = self.tenor or float(self.term_years)
        return tenor, self.adjustment_tenor or tenor
