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
TREASURY_COUPON = 0.06
"""Of the notional bond behind the Chicago Board of Trade's Treasury futures."""

_KINDS = {
    **dict.fromkeys(OPTIONS, "option"),
    **dict.fromkeys(("put_spread", "call_spread"), "spread"),
    **dict.fromkeys(("payer_swaption", "receiver_swaption"), "swaption"),
}
Strike = Annotated[float | None, Field(gt=0, le=10), Usual(0.3, 3)]
Volatility = Annotated[float | None, Field(gt=0, le=2), usual.VOLATILITY]


class _Terms(Settings):
    """Each kind has the keys that it needs, then those that it may have.

    Costs and margin are shares of the notional.
    """

    _KEYS: ClassVar[Mapping[str, tuple[set[str], set[str]]]]

    type: Literal[
        "future",
        "put",
        "call",
        "swap",
        "total_return_swap",
        "treasury_future",
        "payer_swaption",
        "receiver_swaption",
        "put_spread",
        "call_spread",
        "variance_swap",
    ]
    index: str | None = None
    strike: Strike = None
    sold_strike: Strike = None
    underlying_tenor: Annotated[float | None, usual.TERM] = Field(None, ge=0.25, le=50)
    fixed_rate: Annotated[float | None, usual.YIELD] = Field(None, ge=-0.1, le=0.3)
    convention: Literal["bond", "sofr"] | None = None
    normal_volatility: Annotated[float | None, Usual(0.001, 0.025)] = Field(None, gt=0, le=0.05)
    roll_cost: Annotated[float, Usual(0, 0.03)] = Field(0.0, ge=0, le=0.05)
    margin: Annotated[float, Usual(0, 0.3)] = Field(0.0, ge=0, le=1)

    @pydantic.model_validator(mode="after")
    def _has_the_keys_of_its_type(self) -> Self:
        needed, optional = self._KEYS[self.kind]
        by_type = set().union(*(keys for pair in self._KEYS.values() for keys in pair))
        given = {key for key in by_type if getattr(self, key) is not None}
        if missing := needed - given:
            raise ValueError(f"a {self.type} needs {', '.join(sorted(missing))}")
        if unused := given - needed - optional:
            raise ValueError(f"a {self.type} has no {', '.join(sorted(unused))}")
        if self.sold_strike and self.sign * (self.sold_strike - (self.strike or 1.0)) <= 0:
            side = "above" if self.sign > 0 else "below"
            raise ValueError(f"a {self.type}'s sold_strike should be {side} its strike")
        return self

    @property
    def kind(self) -> str:
        return _KINDS.get(self.type, self.type)

    @property
    def sign(self) -> int:
        """Of an option: 1 if it gains when the index or the rate rises."""
        return 1 if self.type.startswith(("call", "payer")) else -1

    @property
    def greek(self) -> Literal["delta", "rho", "vega"]:
        """What it is traded to match."""
        if self.index is None:
            return "rho"
        return "delta" if self.type in ("future", "total_return_swap") else "vega"

    @property
    def is_option(self) -> bool:
        """It has a strike to keep. Any other is the same when it is struck anew."""
        return self.greek == "vega" or self.kind == "swaption"


class PositionSettings(_Terms):
    """Held on the valuation date. `notional` is negative if sold, or if a swap pays fixed."""

    _KEYS = {  # noqa: RUF012
        "future": ({"index"}, {"dividend_yield"}),
        "total_return_swap": ({"index"}, {"financing_spread", "statement_value"}),
        "option": ({"index", "strike"}, {"dividend_yield", "volatility", "statement_value"}),
        "spread": (
            {"index", "strike", "sold_strike"},
            {"dividend_yield", "volatility", "sold_volatility", "statement_value"},
        ),
        "variance_swap": (
            {"index", "strike_volatility"},
            {"volatility", "start", "realised_volatility", "statement_value"},
        ),
        "swap": ({"fixed_rate"}, {"convention", "statement_value"}),
        "treasury_future": ({"underlying_tenor"}, {"fixed_rate"}),
        "swaption": (
            {"underlying_tenor", "fixed_rate"},
            {"convention", "normal_volatility", "statement_value"},
        ),
    }

    notional: Annotated[float, usual.SIGNED_MONEY] = Field(ge=-AMOUNT.high, le=AMOUNT.high)
    expiry: datetime.date
    start: datetime.date | None = None
    dividend_yield: Annotated[float | None, Usual(0, 0.07)] = Field(None, ge=0, le=0.2)
    financing_spread: Annotated[float | None, usual.SPREAD] = Field(None, ge=-0.1, le=0.1)
    volatility: Volatility = None
    sold_volatility: Volatility = None
    strike_volatility: Volatility = None
    realised_volatility: Volatility = None
    statement_value: Annotated[float | None, usual.SIGNED_MONEY] = Field(
        None, ge=-AMOUNT.high, le=AMOUNT.high
    )
    approved: bool = True
    products: tuple[str, ...] | None = Field(None, min_length=1)

    @pydantic.model_validator(mode="after")
    def _has_one_price(self) -> Self:
        if self.notional == 0:
            raise ValueError("notional should not be zero")
        if self.type in OPTIONS and None not in (self.volatility, self.statement_value):
            raise ValueError(f"a {self.type} needs either volatility or statement_value, not both")
        if (self.start is None) != (self.realised_volatility is None):
            raise ValueError("start and realised_volatility go together")
        return self

    @property
    def missing_volatility(self) -> str | None:
        """The key that the pricing basis has to supply, if any."""
        if self.kind == "swaption":
            return None if self.normal_volatility else "normal_volatility"
        if self.greek != "vega" or self.volatility:
            return None
        if self.type not in OPTIONS:
            return "volatility"
        return "either volatility or statement_value" if self.statement_value is None else None


class InstrumentSettings(_Terms):
    """What a strategy may trade."""

    _KEYS = {  # noqa: RUF012
        "future": ({"index"}, {"basis_volatility"}),
        "total_return_swap": ({"index"}, set()),
        "option": ({"index", "tenor"}, {"strike"}),
        "spread": ({"index", "tenor", "sold_strike"}, {"strike"}),
        "variance_swap": ({"index", "tenor"}, set()),
        "swap": ({"tenor"}, {"convention"}),
        "treasury_future": ({"underlying_tenor"}, {"fixed_rate", "basis_volatility"}),
        "swaption": (
            {"tenor", "underlying_tenor"},
            {"convention", "fixed_rate", "normal_volatility"},
        ),
    }

    tenor: Annotated[float | None, usual.TERM] = Field(None, ge=1 / 12, le=LONGEST_OPTION)
    transaction_cost: Annotated[float, Usual(0, 0.009)] = Field(0.0, ge=0, le=0.05)
    basis_volatility: Annotated[float | None, Usual(0, 0.1)] = Field(None, ge=0, le=0.5)

    @property
    def key_tenor(self) -> float | None:
        """Of an instrument on rates: the years to its last payment."""
        return None if self.index else (self.tenor or 0.0) + (self.underlying_tenor or 0.0)


class ImpliedVolatilitySettings(Settings):
    """Implied volatilities move together, with the recent volatility of one index (AG 43 A7.4)."""

    index: str
    typical: Annotated[float, usual.VOLATILITY] = Field(gt=0, le=2)
    response: Annotated[float, usual.SHARE] = Field(ge=0, lt=1)
    half_life_months: Annotated[float, Usual(1, 60)] = Field(12, gt=0, le=120)
