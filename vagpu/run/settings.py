"""The run file's schema. Funds, products and assumptions declare their own keys."""

import datetime
from typing import Any, Literal

import pydantic

from vagpu.assets.settings import AssetSettings
from vagpu.contracts.inforce import InforceSettings
from vagpu.core.period import OLDEST_AGE
from vagpu.core.settings import Settings
from vagpu.economy import ScenarioSettings
from vagpu.projection.ledger import EngineSettings
from vagpu.reserves.model import ReserveSettings

_MONTHS_PER_STEP = {"monthly": 1, "quarterly": 3, "yearly": 12}


class ProjectionSettings(Settings):
    """Without `years`, the projection runs until the last contract has matured."""

    step: Literal["monthly", "quarterly", "yearly"] = "monthly"
    years: int | None = pydantic.Field(None, ge=1, le=OLDEST_AGE)

    @property
    def months_per_step(self) -> int:
        return _MONTHS_PER_STEP[self.step]


class RunSettings(Settings):
    format_version: int
    standard: Literal["cte"]
    valuation_date: datetime.date
    inforce: InforceSettings = InforceSettings()
    projection: ProjectionSettings = ProjectionSettings()
    reserve: ReserveSettings = ReserveSettings()
    scenarios: ScenarioSettings
    assets: AssetSettings = AssetSettings()
    engine: EngineSettings = EngineSettings()
    funds: dict[str, Any] = pydantic.Field(min_length=1)
    products: dict[str, Any] = pydantic.Field(min_length=1)
    assumptions: dict[str, Any]
