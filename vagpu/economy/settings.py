"""The run file's `[scenarios]` table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field, PlainValidator, ValidationInfo

from vagpu.core.errors import suggestion
from vagpu.core.settings import InputPath, Settings
from vagpu.economy.curves import GREATEST_YIELD, LEAST_YIELD, parse_tenor
from vagpu.economy.prescribed import ACADEMY

DEFAULT_COUNT = 1000
MOST_SCENARIOS = 1_000_000

Volatility = Annotated[float, Field(ge=0, le=3)]
PositiveVolatility = Annotated[float, Field(gt=0, le=3)]
Correlation = Annotated[float, Field(ge=-1, le=1)]
Probability = Annotated[float, Field(ge=0, le=1)]
MonthlyMean = Annotated[float, Field(ge=-0.5, le=0.5)]

_PATH: pydantic.TypeAdapter[Path] = pydantic.TypeAdapter(InputPath)


def _rate(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"should be a rate such as 0.045, not {value!r}")
    if not LEAST_YIELD <= value <= GREATEST_YIELD:
        raise ValueError(f"{value} is not a plausible rate; write decimals, such as 0.045 for 4.5%")
    return float(value)


def _rate_or_path(value: Any, info: ValidationInfo) -> float | Path:
    if isinstance(value, Path) or (isinstance(value, str) and not value.endswith("%")):
        return _PATH.validate_python(value, context=info.context)
    return _rate(value)


def _checked_tenors(table: Mapping[str, Any]) -> Mapping[str, Any]:
    tenors = [parse_tenor(str(name)) for name in table]
    for name, tenor in zip(table, tenors, strict=True):
        if tenor is None or tenor > 100:
            raise ValueError(f"{name!r} is not a tenor such as 6m or 20y, up to 100y")
        if tenors.count(tenor) > 1:
            raise ValueError(f"the tenor {name} is given twice")
    if not table:
        raise ValueError("should hold at least one tenor, such as 1y or 20y")
    return table


def by_tenor(table: Mapping[str, float]) -> dict[float, float]:
    """A run-file table by tenor name, keyed by years."""
    return {tenor: value for name, value in table.items() if (tenor := parse_tenor(name))}


def _starting_yields(value: Any, info: ValidationInfo) -> dict[str, float] | float | Path:
    if isinstance(value, Mapping):
        return {name: _rate(rate) for name, rate in _checked_tenors(value).items()}
    return _rate_or_path(value, info)


def _mean_reversion(value: Any, info: ValidationInfo) -> float | Path:
    checked = _rate_or_path(value, info)
    if isinstance(checked, float) and checked <= 0:
        raise ValueError(f"should be above zero, not {value}")
    return checked


_AS_GIVEN = pydantic.PlainSerializer(lambda value: value)


class TwoRegimeSettings(Settings):
    """Monthly mean and deviation of log returns in each regime, and the chances of a switch."""

    mu1: MonthlyMean
    sigma1: Probability
    p12: Probability
    mu2: MonthlyMean
    sigma2: Probability
    p21: Probability

    @pydantic.model_validator(mode="after")
    def _has_a_stationary_mix(self) -> Self:
        if self.p12 + self.p21 == 0:
            raise ValueError("p12 and p21 cannot both be 0; for one regime set p12 = 0, p21 = 1")
        return self


class EquitySettings(Settings):
    """Stochastic log volatility, in the Academy's symbols. A key left out keeps its value."""

    tau: PositiveVolatility | None = None
    phi: Probability | None = None
    sigma_v: Volatility | None = None
    rho: Correlation | None = None
    a: Annotated[float, Field(ge=-1, le=1)] | None = None
    b: Annotated[float, Field(ge=-10, le=10)] | None = None
    c: Annotated[float, Field(ge=-10, le=10)] | None = None
    sigma_0: PositiveVolatility | None = None
    sigma_minus: PositiveVolatility | None = None
    sigma_plus: PositiveVolatility | None = None
    sigma_star: PositiveVolatility | None = None

    def over_published(self, index: str) -> dict[str, float]:
        return {**ACADEMY["equity"][index], **self.model_dump(exclude_none=True)}


class ScenarioSettings(Settings):
    """Where the scenarios come from. docs/scenarios.md describes each key."""

    # The keys that decide which others apply stand first, so that those are validated later.
    model: Literal["academy", "two-regime"] = "academy"
    interest: Literal["integrated", "constant", "swap-forwards"] = "integrated"
    count: Annotated[int, Field(ge=1, le=MOST_SCENARIOS)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    starting_yields: (
        Annotated[dict[str, float] | float | Path, PlainValidator(_starting_yields), _AS_GIVEN]
        | None
    ) = None
    mean_reversion: Annotated[float | Path, PlainValidator(_mean_reversion), _AS_GIVEN] | None = (
        None
    )
    equity: dict[str, EquitySettings] | None = None
    two_regime: TwoRegimeSettings | None = Field(None, validate_default=True)

    @pydantic.field_validator("*")
    @classmethod
    def _applies(cls, value: Any, info: ValidationInfo) -> Any:
        if not {"model", "interest"} <= info.data.keys():
            return value
        model, interest = info.data["model"], info.data["interest"]
        if value is None and info.field_name == "two_regime" and model == "two-regime":
            raise ValueError(f'is required with model = "{model}"')
        if value is not None and info.field_name not in _keys_used(model, interest):
            raise ValueError(
                f'has no effect with model = "{model}" and interest = "{interest}"; remove it'
            )
        return value

    @pydantic.field_validator("equity")
    @classmethod
    def _known_equities(cls, equity: dict[str, EquitySettings] | None) -> Any:
        for name, overrides in (equity or {}).items():
            if name not in ACADEMY["equity"]:
                raise ValueError(f"unknown equity {name!r}; {suggestion(name, ACADEMY['equity'])}")
            parameters = overrides.over_published(name)
            if parameters["sigma_minus"] > parameters["sigma_star"]:
                raise ValueError(f"sigma_minus of {name} is above its sigma_star")
        return equity

    def equity_parameters(self, index: str) -> dict[str, float]:
        """The Academy's parameters for an equity class, with this table's overrides."""
        return (self.equity or {}).get(index, EquitySettings()).over_published(index)


def _keys_used(model: str, interest: str) -> set[str]:
    keys = {"model", "interest", "count", "seed", "starting_yields"}
    keys.add({"academy": "equity", "two-regime": "two_regime"}[model])
    if interest == "integrated":
        keys.add("mean_reversion")
    return keys
