"""A fee or a roll-up rate that is set anew on given dates, from the market or by the company."""

from typing import Annotated

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pydantic

from vagpu.assumptions.market_view import Index, MarketView
from vagpu.core.arrays import Value
from vagpu.core.jumps import within
from vagpu.core.parameters import Interest, Multiple, SignedRate, Tenor
from vagpu.core.usual import Usual

EveryMonths = Annotated[int, pydantic.Field(ge=1, le=1440), Usual(1, 120)]


class RateReset(eqx.Module):
    """spread + multiple x a Treasury yield or an index's variance, within limits.

    With neither, the rate moves towards `spread`, as a fee that may rise now and then does.
    """

    cap: Interest
    floor: Interest = 0.0
    months: EveryMonths = 12
    spread: SignedRate = 0.0
    tenor: Tenor = None
    index: Index = None
    multiple: Multiple = 1.0
    round_to: Annotated[Interest, Usual(0, 0.005)] = None
    most_change: Annotated[Interest, Usual(0, 0.02)] = None

    def __check_init__(self) -> None:
        if self.tenor is not None and self.index is not None:
            raise ValueError("give tenor or index, not both")
        if self.index is not None and self.index.volatility is None:
            raise ValueError('index needs today\'s volatility: {name = "US", volatility = 0.16}')
        if all(isinstance(it, np.ndarray) for it in (self.floor, self.cap)) and np.any(
            self.floor > self.cap
        ):
            raise ValueError("floor is above cap")

    def idle_keys(self) -> dict[str, str]:
        is_linked = self.tenor is not None or self.index is not None
        return {} if is_linked else {"multiple": "without a tenor or an index"}

    def next_rate(self, rate: Value, market: MarketView, extra: Value = 0.0) -> Value:
        aim = self.spread + extra
        if self.tenor is not None:
            aim = aim + self.multiple * market.rate(self.tenor)
        elif self.index is not None:
            aim = aim + self.multiple * market.indices[self.index].variance
        if self.round_to is not None:
            unit = jnp.maximum(self.round_to, 1e-9)
            # Rounding moves nothing on average, so derivatives pass through it.
            aim = aim + jax.lax.stop_gradient(unit * jnp.floor(aim / unit + 0.5 + 1e-4) - aim)
        if self.most_change is not None:
            aim = within(aim, rate - self.most_change, rate + self.most_change)
        return within(aim, self.floor, self.cap)


class ChargeReset(RateReset):
    only_on_step_up: bool = False

    def __check_init__(self) -> None:
        if self.only_on_step_up and self.months % 12:
            raise ValueError("only_on_step_up needs months to be whole years")


class RollupReset(RateReset):
    extra_until_withdrawal: Annotated[Interest, Usual(0, 0.02)] = None
