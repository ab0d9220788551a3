"""The run file's schema. Funds, products and assumptions declare their own keys."""

from typing import Annotated, Any, Literal

import pydantic

from vagpu.assets.settings import AssetSettings
from vagpu.contracts.inforce import InforceSettings
from vagpu.core import usual
from vagpu.core.period import OLDEST_AGE
from vagpu.core.settings import Settings, ValuationDate
from vagpu.economy import ScenarioSettings
from vagpu.engine.settings import EngineSettings
from vagpu.hedging.fair_value_settings import FairValueSettings
from vagpu.hedging.settings import HedgingSettings
from vagpu.reserves.ag43.settings import Ag43Settings
from vagpu.reserves.alternative.settings import AlternativeSettings
from vagpu.reserves.earlier.settings import (
    AcademySettings,
    Ag34Settings,
    Ag39Settings,
    MmmmSettings,
)
from vagpu.reserves.model import ReserveSettings
from vagpu.reserves.vm21.settings import Vm21Settings
from vagpu.run.prudent_settings import PrudentSettings
from vagpu.run.stress import StressSettings
from vagpu.run.study_settings import CompressionSettings, EstimateSettings

_MONTHS_PER_STEP = {"monthly": 1, "quarterly": 3, "yearly": 12}


class ProjectionSettings(Settings):
    """Without `years`, the projection runs until the last contract has matured."""

    step: Literal["monthly", "quarterly", "yearly"] = "monthly"
    years: Annotated[int | None, usual.TERM] = pydantic.Field(None, ge=1, le=OLDEST_AGE)

    @property
    def months_per_step(self) -> int:
        return _MONTHS_PER_STEP[self.step]


StandardName = Literal[
    "cte",
    "ag34",
    "ag-mmmm",
    "ag39",
    "academy-2003",
    "academy-2004",
    "ag43",
    "vm21-2024",
    "vm21-2026",
]


class RunSettings(Settings):
    format_version: Annotated[int, usual.ANY]
    standard: StandardName
    other_standards: tuple[StandardName, ...] = ()  # whose tables the file also holds
    valuation_date: ValuationDate
    inforce: InforceSettings = InforceSettings()
    projection: ProjectionSettings = ProjectionSettings()
    reserve: ReserveSettings = ReserveSettings()
    scenarios: ScenarioSettings = ScenarioSettings()  # required by all that reads them
    assets: AssetSettings = AssetSettings()
    engine: EngineSettings = EngineSettings()
    funds: dict[str, Any] = pydantic.Field(min_length=1)
    products: dict[str, Any] = pydantic.Field(min_length=1)
    assumptions: dict[str, Any]
    reinsurance: dict[str, Any] = pydantic.Field(default_factory=dict)
    stress: StressSettings = StressSettings()
    sweep: dict[str, dict[str, Any]] = pydantic.Field(default_factory=dict)
    compression: CompressionSettings = CompressionSettings()
    estimate: EstimateSettings = EstimateSettings()
    prudent: PrudentSettings = PrudentSettings()
    hedging: HedgingSettings = HedgingSettings()
    fair_value: FairValueSettings = FairValueSettings()
    alternative_methodology: AlternativeSettings | None = None
    ag43: Ag43Settings = Ag43Settings()
    vm21: Vm21Settings = Vm21Settings()
    academy: AcademySettings = AcademySettings()
    ag34: Ag34Settings = Ag34Settings()
    ag39: Ag39Settings = Ag39Settings()
    ag_mmmm: MmmmSettings = MmmmSettings()

    @property
    def has_scenarios(self) -> bool:
        return "scenarios" in self.model_fields_set

    @property
    def is_stochastic(self) -> bool:
        """Whether the standard reads the run's scenarios."""
        if self.standard == "ag-mmmm":
            return self.ag_mmmm.method != "keel"
        return self.standard not in ("ag34", "ag39")

    @property
    def calibration_table(self) -> str | None:
        """The points that the standard holds its scenarios to."""
        if self.standard in ("ag34", "ag39", "ag-mmmm"):
            return None
        return "academy-2003" if self.standard.startswith("academy") else "ag43"

    @property
    def tenors(self) -> set[float]:
        """The yields that the run needs, beside those that contracts look at."""
        by_standard = self.vm21.tenors if self.standard.startswith("vm21") else set()
        return self.assets.tenors | self.hedging.tenors | by_standard
