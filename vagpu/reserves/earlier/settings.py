"""The run file's `[academy]`, `[ag34]`, `[ag39]` and `[ag_mmmm]`: see docs/earlier-bases.md."""

from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from vagpu.core import usual
from vagpu.core.settings import Settings
from vagpu.core.usual import Usual
from vagpu.reserves.ag43.settings import Rates

Level = Annotated[float, Field(ge=0, lt=1)]
Weight = Annotated[float, Field(ge=0, le=1)]
AssetClass = Literal["equity", "bond", "balanced", "money_market", "specialty"]

BENCHMARK_PERCENTILE = 5 / 6


def _require_weights(weights: tuple[float, ...], count: int, of: str) -> None:
    if len(weights) != count or abs(sum(weights) - 1) > 1e-6:
        raise ValueError(f"weights should add up to 1, with one for {of}")


class CteRange(Settings):
    previous_excess: Annotated[float, usual.SIGNED_MONEY]
    low: Annotated[Level, usual.CTE_LEVEL] = 0.60
    high: Annotated[Level, usual.CTE_LEVEL] = 0.70

    @pydantic.model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low > self.high:
            raise ValueError("low is above high")
        return self


class WeightedAverage(Settings):
    previous_excesses: Annotated[tuple[float, ...], usual.SIGNED_MONEY] = Field(min_length=1)
    weights: Annotated[tuple[Weight, ...] | None, usual.SHARE] = None
    floor_level: Annotated[Level | None, usual.CTE_LEVEL] = None

    @pydantic.model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if self.weights is not None:
            count = len(self.previous_excesses) + 1
            _require_weights(self.weights, count, "today and then each previous excess")
        return self


class Buffer(Settings):
    previous_excess: Annotated[float, usual.SIGNED_MONEY]
    previous_buffer: Annotated[float, usual.MONEY] = Field(0.0, ge=0)
    share: Annotated[Weight, usual.SHARE] = 0.80
    release: Annotated[Weight, usual.SHARE]
    ceiling_level: Annotated[Level, usual.CTE_LEVEL] = 0.95


class AcademySettings(Settings):
    tax_rate: Annotated[Level | None, usual.TAX_RATE] = None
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
    drops: Annotated[dict[AssetClass, Level], Usual(0, 0.4)] = {}  # noqa: RUF012
    returns: Annotated[
        dict[AssetClass, Annotated[float, Field(ge=-0.5, le=0.5)]], Usual(0, 0.2)
    ] = {}  # noqa: RUF012


class Ag39Settings(Settings):
    charges_column: str = "living_benefit_charges"
    imputed_charge: Annotated[float | None, Usual(0, 0.03)] = Field(None, ge=0, le=0.1)


class Lognormal(Settings):
    """Of a year's log return, before any fee or charge."""

    mean: Annotated[float, Usual(-0.05, 0.2)] = Field(ge=-0.5, le=0.5)
    volatility: Annotated[float, usual.VOLATILITY] = Field(ge=0, le=1)


class RepresentativeSettings(Settings):
    percentiles: Annotated[tuple[Annotated[float, Field(gt=0, lt=1)], ...], usual.SHARE] = Field(
        (0.5, 0.7, BENCHMARK_PERCENTILE, 0.9, 0.95, 0.99), min_length=1
    )
    weights: Annotated[tuple[Weight, ...] | None, usual.SHARE] = None
    contracts_per_product: Annotated[int, usual.ANY] = Field(8, ge=1)
    account_multiples: Annotated[
        tuple[Annotated[float, Field(gt=0, le=10)], ...], Usual(0.1, 3)
    ] = Field((0.6, 0.8, 1.0, 1.2), min_length=1)
    tolerance: Annotated[Weight, Usual(0, 0.25)] = 0.05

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
    withdrawal_delays: Annotated[tuple[Annotated[int, Field(ge=0, le=60)], ...], usual.TERM] = (
        Field((0, 5, 10, 15), min_length=1)
    )
    charges_floor: Literal["aggregate", "contract", "none"] = "aggregate"
    representative: RepresentativeSettings = RepresentativeSettings()
