"""The market's quotes in the run file: `[scenarios.sofr]`, and each index's volatility surface."""

import contextlib
import datetime
from typing import Annotated, Literal, Self

import pydantic
from pydantic import Field

from vagpu.core import usual
from vagpu.core.settings import InputPath, Settings
from vagpu.core.usual import Usual
from vagpu.economy.curves import GREATEST_YIELD, LEAST_YIELD, by_tenor

GREATEST_VOLATILITY = 2


def maturity_of(name: str) -> datetime.date | float:
    """A date, or a tenor in years. Raises ValueError."""
    with contextlib.suppress(ValueError):
        return datetime.date.fromisoformat(name)
    return next(iter(by_tenor({name: None})))


class SofrSettings(Settings):
    """`date` is that of the quotes, where it is not the valuation date."""

    swap_rates: Annotated[
        dict[str, Annotated[float, Field(ge=LEAST_YIELD, le=GREATEST_YIELD)]] | None, usual.YIELD
    ] = None
    discount_factors: Annotated[
        dict[str, Annotated[float, Field(gt=0, le=2)]] | None, Usual(0.005, 1.1)
    ] = Field(None, min_length=1)
    file: InputPath | None = None
    date: datetime.date | None = None

    @pydantic.model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if [self.swap_rates, self.discount_factors, self.file].count(None) != 2:
            raise ValueError("needs just one of swap_rates, discount_factors and file")
        if self.swap_rates is not None:
            by_tenor(self.swap_rates)
        for name in self.discount_factors or ():
            maturity_of(name)
        return self


Quote = Annotated[float, Field(gt=0, le=GREATEST_VOLATILITY)]


class SurfaceSettings(Settings):
    """`volatility` has, by term, one for each of `strikes`, or else a table by strike.

    Strikes are shares of today's level, or levels if `spot` is given.
    """

    model: Literal["heston", "lognormal"] = "heston"
    strikes: Annotated[tuple[Annotated[float, Field(gt=0)], ...] | None, usual.ANY] = None
    volatility: Annotated[
        dict[str, tuple[Quote, ...] | dict[float, Quote]] | None, Usual(0, 0.9)
    ] = None
    file: InputPath | None = None
    spot: Annotated[float | None, usual.ANY] = Field(None, gt=0)
    dividend_yield: Annotated[float, Usual(0, 0.07)] = Field(0.0, ge=0, le=0.2)

    @pydantic.model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.file is None) == (self.volatility is None) or (self.file and self.strikes):
            raise ValueError("needs either a file, or strikes and volatility")
        if self.strikes and len(set(self.strikes)) < len(self.strikes):
            raise ValueError("has a strike twice")
        if self.volatility is not None:
            by_tenor(self.volatility)
        for term, row in (self.volatility or {}).items():
            if not row or (isinstance(row, tuple) and len(row) != len(self.strikes or ())):
                raise ValueError(f"volatility.{term} should have one entry for each of strikes")
        return self
