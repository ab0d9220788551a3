"""The run file's `[hedging.positions]`, `[hedging.instruments]` and their implied volatility."""

import datetime
from collections.abc import Mapping
from typing import ClassVar, Literal, Self

import pydantic
from pydantic import Field

from vagpu.core.parameters import AMOUNT
from vagpu.core.settings import Settings

OPTIONS = ("put", "call")
LONGEST_OPTION = 30


class _Terms(Settings):
    """Each type has the keys that it needs, then those that it may have."""

    _KEYS: ClassVar[Mapping[str, tuple[set[str], set[str]]]]

    type: Literal["future", "put", "call", "swap"]
    index: str | None = None
    strike: float | None = Field(None, gt=0, le=10)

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

    notional: float = Field(ge=-AMOUNT.high, le=AMOUNT.high)
    expiry: datetime.date
    dividend_yield: float | None = Field(None, ge=0, le=0.2)
    volatility: float | None = Field(None, gt=0, le=2)
    fixed_rate: float | None = Field(None, ge=-0.1, le=0.3)
    statement_value: float | None = Field(None, ge=-AMOUNT.high, le=AMOUNT.high)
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

    tenor: float | None = Field(None, ge=1 / 12, le=LONGEST_OPTION)
    transaction_cost: float = Field(0.0, ge=0, le=0.05)
    roll_cost: float = Field(0.0, ge=0, le=0.05)
    margin: float = Field(0.0, ge=0, le=1)
    basis_volatility: float | None = Field(None, ge=0, le=0.5)


class ImpliedVolatilitySettings(Settings):
    """Implied volatilities move together, with the recent volatility of one index (AG 43 A7.4)."""

    index: str
    typical: float = Field(gt=0, le=2)
    response: float = Field(ge=0, lt=1)
    half_life_months: float = Field(12, gt=0, le=120)
