"""The run file's schema. Funds, products and assumptions declare their own keys."""

import functools
from typing import Annotated, Any, Literal

import pydantic

from vagpu.assets.settings import AssetSettings
from vagpu.contracts.extract.settings import InforceSettings
from vagpu.core import usual
from vagpu.core.period import OLDEST_AGE
from vagpu.core.settings import Settings, ValuationDate
from vagpu.economy import ScenarioSettings
from vagpu.engine.deal import Tolerance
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
from vagpu.reserves.registry import STANDARDS, standard_named, standard_names
from vagpu.reserves.standard import Standard
from vagpu.reserves.vm21.settings import Vm21Settings
from vagpu.run.close_settings import (
    AdjustmentSettings,
    AttributionSettings,
    CompareSettings,
    ExhibitSettings,
)
from vagpu.run.forecast_settings import ForecastSettings
from vagpu.run.prudent_settings import PrudentSettings
from vagpu.run.stress import INCONSISTENT_PRICES, StressSettings
from vagpu.run.study_settings import CompressionSettings, EstimateSettings

_MONTHS_PER_STEP = {"monthly": 1, "quarterly": 3, "yearly": 12}


class ProjectionSettings(Settings):
    """Without `years`, the projection runs until the last contract has matured."""

    step: Literal["monthly", "quarterly", "yearly"] = "monthly"
    years: Annotated[int | None, usual.TERM] = pydantic.Field(None, ge=1, le=OLDEST_AGE)
    tolerance: Annotated[float | None, usual.Usual(1e-4, 0.05)] = pydantic.Field(None, gt=0, lt=1)
    seed: Annotated[int | None, usual.ANY] = pydantic.Field(None, ge=0, lt=2**63, strict=True)

    @property
    def allowed_error(self) -> Tolerance | None:
        if self.tolerance is None:
            return None
        return Tolerance(self.tolerance, 1 if self.seed is None else self.seed)

    @property
    def months_per_step(self) -> int:
        return _MONTHS_PER_STEP[self.step]


def _registered(name: str) -> str:
    if name not in (known := standard_names()):
        listed = ", ".join(map(repr, known[:-1]))
        raise ValueError(f"should be {listed} or {known[-1]!r}, not {name!r}")
    return name


StandardName = Annotated[str, pydantic.AfterValidator(_registered)]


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
    funds: dict[str, Any] = pydantic.Field(default_factory=dict)
    segments: dict[str, Any] = pydantic.Field(default_factory=dict)
    indices: dict[str, Any] = pydantic.Field(default_factory=dict)
    products: dict[str, Any] = pydantic.Field(min_length=1)
    assumptions: dict[str, Any]
    reinsurance: dict[str, Any] = pydantic.Field(default_factory=dict)
    stress: StressSettings = StressSettings()
    sweep: dict[str, dict[str, Any]] = pydantic.Field(default_factory=dict)
    compression: CompressionSettings = CompressionSettings()
    estimate: EstimateSettings = EstimateSettings()
    attribution: AttributionSettings = AttributionSettings()
    adjustment: AdjustmentSettings = AdjustmentSettings()
    compare: CompareSettings = CompareSettings()
    exhibits: ExhibitSettings = ExhibitSettings()
    prudent: PrudentSettings = PrudentSettings()
    forecast: ForecastSettings = ForecastSettings()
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
    def rules(self) -> type[Standard]:
        return standard_named(self.standard)

    @property
    def is_stochastic(self) -> bool:
        return self.rules.reads_scenarios(self)

    def stress_obstacle(self, key: str, contracts_read_yields: bool) -> str | None:
        """Why this run cannot take a stress, if it cannot."""
        if key in ("rates", "volatility"):
            if self.scenarios.risk_neutral:
                return INCONSISTENT_PRICES
            if key == "rates" and self.assets.earned_rate is not None and not contracts_read_yields:
                return "has no effect with a level assets.earned_rate"
        elif other := self.rules.other_inforce(self):
            return f"would not reach the cells of {other}; use inforce.model_points instead"
        return None

    @property
    def tenors(self) -> set[float]:
        """The yields that the run needs, beside those that contracts look at."""
        return self.assets.tenors | self.hedging.tenors | self.rules.tenors(self)


def schema() -> type[RunSettings]:
    """With the tables that registered standards add."""
    return _with_tables(tuple(it for each in STANDARDS for it in each.own_tables.items()))


@functools.cache
def _with_tables(tables: tuple[tuple[str, type[Settings]], ...]) -> type[RunSettings]:
    added: dict[str, Any] = {name: (kind, kind()) for name, kind in tables}
    return (
        pydantic.create_model("RunSettings", __base__=RunSettings, **added)
        if added
        else RunSettings
    )
