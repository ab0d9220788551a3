"""The run file's `[compare]` and `[exhibits]`. docs/close.md describes each key."""

from typing import Annotated

import pydantic

from vagpu.core import usual
from vagpu.core.settings import Settings
from vagpu.core.usual import Usual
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
