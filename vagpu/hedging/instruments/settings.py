"""The run file's `[hedging.positions]`, `[hedging.instruments]` and their implied volatility."""

import datetime
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

import pydantic
from pydantic import Field

from vagpu.core import usual
from vagpu.core.parameters import AMOUNT
from vagpu.core.settings import Settings
from vagpu.core.usual import Usual

OPTIONS = ("put", "call")
LONGEST_OPTION = 30


class _Terms(Settings):
    """Each type has the keys that it needs, then those that it may have."""

    _KEYS: ClassVar[Mapping[str, tuple[set[str], set[str]]]]

    type: Literal["future", "put", "call", "swap"]
    index: str | None = None
    strike: Annotated[float | None, Usual(0.3, 3)] = Field(None, gt=0, le=10)

    @pydantic.model_validator(mode="after")
    def _has_the_keys_of_its_type(self) -> Self:
        needed, optional = self._KEYS["option" if self.type in OPTIONS else self.type]
        by_type = set().union(*(keys for pair in self._KEYS.values() for keys in pair))
        given = {key for key in by_type if getattr(self, key) is not None}
        if missing := needed - given:
            raise ValueError(f"a {self.type} needs {', '.join(sorted(missing))}")
        if unused := given - needed - optional:
            raise ValueError(f"a {self.type} has no {', '.join(sorted(unused))}")
        return self


class PositionSettings(_Terms):
    """Held on the valuation date. `notional` is negative if sold, or if a swap pays fixed."""

    _KEYS = {  # noqa: RUF012
        "future": ({"index"}, {"dividend_yield"}),
        "option": ({"index", "strike"}, {"dividend_yield", "volatility", "statement_value"}),
        "swap": ({"fixed_rate"}, {"statement_value"}),
    }

    notional: Annotated[float, usual.SIGNED_MONEY] = Field(ge=-AMOUNT.high, le=AMOUNT.high)
    expiry: datetime.date
    dividend_yield: Annotated[float | None, Usual(0, 0.07)] = Field(None, ge=0, le=0.2)
    volatility: Annotated[float | None, usual.VOLATILITY] = Field(None, gt=0, le=2)
    fixed_rate: Annotated[float | None, usual.YIELD] = Field(None, ge=-0.1, le=0.3)
    statement_value: Annotated[float | None, usual.SIGNED_MONEY] = Field(
        None, ge=-AMOUNT.high, le=AMOUNT.high
    )
    approved: bool = True
    products: tuple[str, ...] | None = Field(None, min_length=1)

    @pydantic.model_validator(mode="after")
    def _has_one_price(self) -> Self:
        if self.notional == 0:
            raise ValueError("notional should not be zero")
        if self.type in OPTIONS and (self.volatility is None) == (self.statement_value is None):
            raise ValueError(f"a {self.type} needs either volatility or statement_value")
        return self


class InstrumentSettings(_Terms):
    """What a strategy may trade. Costs and margin are shares of the notional."""

    _KEYS = {  # noqa: RUF012
        "future": ({"index"}, {"basis_volatility"}),
        "option": ({"index", "tenor"}, {"strike"}),
        "swap": ({"tenor"}, set()),
    }

    tenor: Annotated[float | None, usual.TERM] = Field(None, ge=1 / 12, le=LONGEST_OPTION)
    transaction_cost: Annotated[float, Usual(0, 0.009)] = Field(0.0, ge=0, le=0.05)
    roll_cost: Annotated[float, Usual(0, 0.03)] = Field(0.0, ge=0, le=0.05)
    margin: Annotated[float, Usual(0, 0.3)] = Field(0.0, ge=0, le=1)
    basis_volatility: Annotated[float | None, Usual(0, 0.1)] = Field(None, ge=0, le=0.5)


class ImpliedVolatilitySettings(Settings):
    """Implied volatilities move together, with the recent volatility of one index (AG 43 A7.4)."""

    index: str
    typical: Annotated[float, usual.VOLATILITY] = Field(gt=0, le=2)
    response: Annotated[float, usual.SHARE] = Field(ge=0, lt=1)
    half_life_months: Annotated[float, Usual(1, 60)] = Field(12, gt=0, le=120)
