"""`[compare]`, `[exhibits]`, `[attribution]` and `[adjustment]`. docs/close.md has each key."""

from typing import Annotated

import pydantic

from vagpu.core import usual
from vagpu.core.settings import Settings, ValuationDate
from vagpu.core.usual import Usual
from vagpu.economy.curves import by_tenor
from vagpu.files import ReadOptions


class CompareSettings(ReadOptions):
    """`columns` maps our names to the file's headers, and `scales` multiplies its amounts."""

    columns: dict[str, str] = {}  # noqa: RUF012
    scales: Annotated[dict[str, float], usual.ANY] = {}  # noqa: RUF012
    tolerance: Annotated[float, Usual(0, 1e6)] = pydantic.Field(0.01, ge=0)
    count_tolerance: Annotated[float, Usual(0, 1)] = pydantic.Field(1e-6, ge=0)
    relative_tolerance: Annotated[float, Usual(0, 0.1)] = pydantic.Field(1e-6, ge=0, lt=1)
    scenario: Annotated[int | None, usual.ANY] = pydantic.Field(None, ge=1)
    traced: Annotated[int, Usual(0, 10_000)] = pydantic.Field(20, ge=0)


class ExhibitSettings(Settings):
    benefits: bool = False
    present_values: bool = False
    cash_flows: bool = False
    earned_rates: bool = False
    scenarios: Annotated[tuple[pydantic.PositiveInt, ...] | None, usual.ANY] = pydantic.Field(
        None, min_length=1
    )

    @property
    def follows_scenarios(self) -> bool:
        return self.present_values or self.cash_flows or self.earned_rates

    def idle_keys(self) -> dict[str, str]:
        needs = "without present_values, cash_flows or earned_rates"
        return {} if self.follows_scenarios else {"scenarios": needs}


Returns = Annotated[dict[str, Annotated[float, pydantic.Field(gt=-1, lt=2)]], Usual(-0.6, 0.6)]


class AttributionSettings(Settings):
    """Without `returns`, by index since the earlier close, they are found from the accounts."""

    returns: Returns | None = None


class AdjustmentSettings(Settings):
    """What happened between an early valuation and the valuation date, VM-21 3.I."""

    date: ValuationDate | None = None
    returns: Returns = {}  # noqa: RUF012
    yield_changes: Annotated[
        dict[str, Annotated[float, pydantic.Field(ge=-0.1, le=0.1)]], Usual(-0.03, 0.03)
    ] = {}  # noqa: RUF012
    cash_surrender_value: Annotated[float | None, usual.MONEY] = pydantic.Field(None, gt=0)

    @pydantic.field_validator("yield_changes")
    @classmethod
    def _by_tenor(cls, changes: dict[str, float]) -> dict[str, float]:
        if changes:
            by_tenor(changes)
        return changes
