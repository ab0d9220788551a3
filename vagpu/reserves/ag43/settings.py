"""The run file's `[ag43]`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from vagpu.contracts.inforce import InforceSettings
from vagpu.core import usual
from vagpu.core.parameters import Bounded
from vagpu.core.prescribed import prescribed
from vagpu.core.settings import InputPath, Settings
from vagpu.core.usual import Usual
from vagpu.economy.model_settings import AS_GIVEN
from vagpu.files import ReadOptions

AG43 = prescribed("ag43")
INTEREST = Bounded(0, 0.2, is_rate=True, usual=Usual(0, 0.14))
_QUOTED_RATE = re.compile(r"[\d., ]+%?")

AssetClass = Literal["equity", "bond", "balanced"]


class RateFile(ReadOptions):
    """A table with the columns issue_year and rate."""

    file: InputPath


class RateColumn(Settings):
    column: str


def _rate(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(
            f"should be a rate such as 0.04, rates by issue year such as {{2024 = 0.04}}, "
            f'a file or {{column = "..."}}, not {value!r}'
        )
    if not INTEREST.low <= value <= INTEREST.high:
        raise ValueError(INTEREST.fault(value))
    return float(value)


def _rates(value: Any, info: pydantic.ValidationInfo) -> Any:
    if value is None:
        return None
    if isinstance(value, Path) or (isinstance(value, str) and not _QUOTED_RATE.fullmatch(value)):
        value = {"file": value}
    if not isinstance(value, Mapping):
        return _rate(value)
    if "file" in value or "column" in value:
        form = RateFile if "file" in value else RateColumn
        return form.model_validate(value, context=info.context)
    if not value or not all(str(year).isdecimal() and len(str(year)) == 4 for year in value):
        raise ValueError("should list issue years, such as {2023 = 0.0425, 2024 = 0.045}")
    return {str(year): _rate(rate) for year, rate in value.items()}


Rates = Annotated[Any, pydantic.PlainValidator(_rates), AS_GIVEN, INTEREST.usual]
"""One rate, rates by issue year, a file of those, or an inforce column."""


class GradeIn(Settings):
    previous_reserve: Annotated[float, usual.MONEY] = Field(ge=0)


class PriorValuation(Settings):
    """The result folder of a valuation on an earlier date, for runs C and D of A3.1 C)."""

    results: InputPath
    projected_cte: Annotated[float | None, usual.MONEY] = Field(None, gt=0)


class Ag43Settings(Settings):
    """docs/ag43.md describes each key."""

    step: Literal["monthly", "quarterly", "yearly"] = "yearly"
    discount_rate: Rates = None
    reference_rate: Rates = None
    guarantees_future_interest: bool = True
    valuation_rate: Rates = None
    valuation_mortality: dict[str, Any] = {"table": "annuity-2000"}  # noqa: RUF012
    current_credited_rate: Rates = None
    fixed_fund_margin: Annotated[float, Usual(0, 0.004)] = Field(
        AG43["margins"]["fixed_funds"], ge=0, le=AG43["margins"]["fixed_funds"]
    )
    fund_classes: dict[str, AssetClass] = {}  # noqa: RUF012
    index_classes: dict[str, AssetClass] = {}  # noqa: RUF012
    normal_settlement: dict[str, Any] | None = None
    excluded_treaties: tuple[str, ...] = ()
    unguaranteed_treaties: tuple[str, ...] = ()
    one_year_cmt: Annotated[float | None, usual.YIELD] = Field(None, ge=0, le=INTEREST.high)
    five_year_cmt: Annotated[float | None, usual.YIELD] = Field(None, ge=0, le=INTEREST.high)
    model_office: InforceSettings | None = None
    prior: PriorValuation | None = None
    grade_in: GradeIn | None = None

    @pydantic.model_validator(mode="after")
    def _one_discount_rate(self) -> Self:
        if self.discount_rate is not None and self.reference_rate is not None:
            raise ValueError("give discount_rate or reference_rate, not both")
        if self.discount_rate is not None and not self.guarantees_future_interest:
            raise ValueError("guarantees_future_interest is for reference_rate, not discount_rate")
        return self

    @property
    def months_per_step(self) -> int:
        return {"monthly": 1, "quarterly": 3, "yearly": 12}[self.step]
