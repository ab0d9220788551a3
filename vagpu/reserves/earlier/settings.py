"""The run file's `[academy]`, `[ag34]`, `[ag39]` and `[ag_mmmm]`: see docs/earlier-bases.md."""

from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from vagpu.core.settings import Settings
from vagpu.reserves.ag43.settings import Rates

Level = Annotated[float, Field(ge=0, lt=1)]
Weight = Annotated[float, Field(ge=0, le=1)]
AssetClass = Literal["equity", "bond", "balanced", "money_market", "specialty"]

BENCHMARK_PERCENTILE = 5 / 6


def _require_weights(weights: tuple[float, ...], count: int, of: str) -> None:
    if len(weights) != count or abs(sum(weights) - 1) > 1e-6:
        raise ValueError(f"weights should add up to 1, with one for {of}")


class CteRange(Settings):
    previous_excess: float
    low: Level = 0.60
    high: Level = 0.70

    @pydantic.model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low > self.high:
            raise ValueError("low is above high")
        return self


class WeightedAverage(Settings):
    previous_excesses: tuple[float, ...] = Field(min_length=1)
    weights: tuple[Weight, ...] | None = None
    floor_level: Level | None = None

    @pydantic.model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if self.weights is not None:
            count = len(self.previous_excesses) + 1
            _require_weights(self.weights, count, "today and then each previous excess")
        return self


class Buffer(Settings):
    previous_excess: float
    previous_buffer: float = Field(0.0, ge=0)
    share: Weight = 0.80
    release: Weight
    ceiling_level: Level = 0.95


class AcademySettings(Settings):
    tax_rate: Level | None = None
    valuation_rate: Rates = None
    valuation_mortality: dict[str, Any] = {"table": "annuity-2000"}  # noqa: RUF012
    annuitization_rate: Rates = None
    annuitization_options: tuple[dict[str, Any], ...] | None = None
    cte_range: CteRange | None = None
    weighted_average: WeightedAverage | None = None
    buffer: Buffer | None = None


class Ag34Settings(Settings):
    valuation_rate: Rates = None
    valuation_mortality: dict[str, Any] = {"table": "1994-mgdb-alb"}  # noqa: RUF012
    fund_classes: dict[str, AssetClass] = {}  # noqa: RUF012
    drops: dict[AssetClass, Level] = {}  # noqa: RUF012
    returns: dict[AssetClass, Annotated[float, Field(ge=-0.5, le=0.5)]] = {}  # noqa: RUF012


class Ag39Settings(Settings):
    charges_column: str = "living_benefit_charges"
    imputed_charge: float | None = Field(None, ge=0, le=0.1)


class Lognormal(Settings):
    """Of a year's log return, before any fee or charge."""

    mean: float = Field(ge=-0.5, le=0.5)
    volatility: float = Field(ge=0, le=1)


class RepresentativeSettings(Settings):
    percentiles: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(
        (0.5, 0.7, BENCHMARK_PERCENTILE, 0.9, 0.95, 0.99), min_length=1
    )
    weights: tuple[Weight, ...] | None = None
    contracts_per_product: int = Field(8, ge=1)
    account_multiples: tuple[Annotated[float, Field(gt=0, le=10)], ...] = Field(
        (0.6, 0.8, 1.0, 1.2), min_length=1
    )
    tolerance: Weight = 0.05

    @pydantic.model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if self.weights is not None:
            _require_weights(self.weights, len(self.percentiles), "each of the percentiles")
        return self


class MmmmSettings(Settings):
    method: Literal["keel", "representative", "benchmark"] = "keel"
    returns: dict[AssetClass, Lognormal] = {}  # noqa: RUF012
    safe_harbor: tuple[str, ...] = ()
    valuation_mortality: dict[str, Any] = {"table": "annuity-2000"}  # noqa: RUF012
    withdrawal_delays: tuple[Annotated[int, Field(ge=0, le=60)], ...] = Field(
        (0, 5, 10, 15), min_length=1
    )
    charges_floor: Literal["aggregate", "contract", "none"] = "aggregate"
    representative: RepresentativeSettings = RepresentativeSettings()
