"""The run file's `[forecast]`. docs/forecasts.md describes each key."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import pydantic
from pydantic import BeforeValidator, Field

from vagpu.core import usual
from vagpu.core.settings import InputPath, Settings, ValuationDate
from vagpu.core.usual import Usual
from vagpu.economy import ScenarioSettings
from vagpu.economy.curves import by_tenor
from vagpu.files import ReadOptions
from vagpu.run.stress import Relative

PLAN = "plan"
EVERY = "*"
"""In a table by index or by tenor, all that it does not name."""


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_table(value: Any) -> Any:
    return value if isinstance(value, Mapping) else {EVERY: value}


_BY_YEAR = BeforeValidator(_as_list), Field(min_length=1)
# The limits stop 7 from being taken for 7%, and 0.5 for half a point.
Returns = Annotated[tuple[Annotated[float, Field(gt=-1, lt=2, strict=True)], ...], *_BY_YEAR]
Changes = Annotated[tuple[Annotated[float, Field(ge=-0.1, le=0.1, strict=True)], ...], *_BY_YEAR]
Volumes = Annotated[tuple[Annotated[float, Field(ge=0, le=1e6, strict=True)], ...], *_BY_YEAR]


class PathSettings(Settings):
    """Lists are by year of the forecast. The last return goes on, and yields then stay."""

    returns: Annotated[dict[str, Returns], BeforeValidator(_as_table), Usual(-0.6, 0.6)] = {}  # noqa: RUF012
    yield_changes: Annotated[
        dict[str, Changes], BeforeValidator(_as_table), Usual(-0.04, 0.04)
    ] = {}  # noqa: RUF012

    @pydantic.field_validator("yield_changes")
    @classmethod
    def _by_tenor(cls, changes: dict[str, Any]) -> dict[str, Any]:
        if changes and set(changes) != {EVERY}:
            by_tenor(changes)
        return changes


class Experience(Settings):
    """What is expected to happen, as relative changes to the valuation's assumptions."""

    mortality: Relative = 0.0
    lapse: Relative = 0.0
    utilization: Relative = 0.0
    withdrawals: Relative = 0.0
    election: Relative = 0.0
    expenses: Relative = 0.0


class SalesSettings(ReadOptions):
    """`file` has one year's new contracts, as an inforce file would on their day of issue."""

    file: InputPath
    volume: Annotated[Volumes, Usual(0, 1000)] = (1.0,)
    acquisition_cost: Annotated[float, Usual(0, 0.15)] = Field(0.0, ge=0, le=0.5)


class ForecastSettings(PathSettings):
    start: ValuationDate | None = None
    paths: dict[str, PathSettings] = Field(default_factory=dict)
    scenarios: ScenarioSettings | None = None
    experience: Experience = Experience()
    sales: SalesSettings | None = None
    tax_rate: Annotated[float, usual.TAX_RATE] = Field(0.21, ge=0, lt=1)
    capital_ratio: Annotated[float, Usual(1, 10)] = Field(4.0, ge=0, le=50)
    discount_rate: Annotated[float, Usual(0, 0.2)] = Field(0.10, ge=0, le=0.5)

    @pydantic.model_validator(mode="after")
    def _is_whole(self) -> Self:
        if PLAN in self.paths:
            raise ValueError(f"paths.{PLAN} is the name of the planning path; rename it")
        if self.scenarios is not None and self.scenarios.count is None:
            raise ValueError("scenarios.count is required, as each is valued at every year end")
        return self
