"""The run file's `[scenarios]` table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import pydantic
from pydantic import Field, PlainValidator, ValidationInfo

from vagpu.core import usual
from vagpu.core.errors import setting_error, suggestion
from vagpu.core.settings import InputPath, Settings
from vagpu.core.usual import Usual
from vagpu.economy.curves import GREATEST_YIELD, LEAST_YIELD, by_tenor
from vagpu.economy.market_settings import SofrSettings
from vagpu.economy.model_settings import (
    AS_GIVEN,
    EquitySettings,
    RiskNeutralSettings,
    TwoRegimeSettings,
)
from vagpu.economy.prescribed import ACADEMY
from vagpu.files import ReadOptions

DEFAULT_COUNT = 1000
MOST_SCENARIOS = 1_000_000
READ_KEY = "scenarios.read"

Factors = Literal["monthly", "cumulative"]

_PATH: pydantic.TypeAdapter[Path] = pydantic.TypeAdapter(InputPath)

# The keys that each choice brings into play.
_MODEL_KEYS = {
    "academy": {"equity", "seed"},
    "two-regime": {"two_regime", "seed"},
    "risk-neutral": {"risk_neutral", "seed", "starting_yields", "sofr"},
    "files": {"path", "factors"},
}
_REQUIRED_KEYS = {"two_regime", "risk_neutral", "path", "rate_paths"}


def _keys_used(model: str, interest: str) -> set[str]:
    keys = {"model", "interest", "count", "read", *_MODEL_KEYS[model]}
    if interest == "cyclic":
        return keys | {"rate_paths"}
    if interest != "integrated":
        return keys | {"starting_yields"}
    if model in ("academy", "two-regime"):
        return keys | {"starting_yields", "mean_reversion"}
    return keys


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


def _starting_yields(value: Any, info: ValidationInfo) -> dict[str, float] | float | Path:
    if not isinstance(value, Mapping):
        return _rate_or_path(value, info)
    by_tenor(value)
    return {name: _rate(rate) for name, rate in value.items()}


def _mean_reversion(value: Any, info: ValidationInfo) -> float | Path:
    checked = _rate_or_path(value, info)
    if isinstance(checked, float) and checked <= 0:
        raise ValueError(f"should be above zero, not {value}")
    return checked


StartingYields = Annotated[
    dict[str, float] | float | Path, PlainValidator(_starting_yields), AS_GIVEN
]
MeanReversion = Annotated[float | Path, PlainValidator(_mean_reversion), AS_GIVEN]


class ScenarioSettings(Settings):
    """Where the scenarios come from. docs/scenarios.md describes each key."""

    # These two stand first because they decide which of the later keys apply.
    model: Literal["academy", "two-regime", "risk-neutral", "files"] = "academy"
    interest: Literal["integrated", "constant", "swap-forwards", "cyclic"] = "integrated"
    count: Annotated[
        Annotated[int, Field(ge=1, le=MOST_SCENARIOS, strict=True)] | None, usual.ANY
    ] = None
    seed: Annotated[int, Field(ge=0, lt=2**63, strict=True), usual.ANY] = 1
    starting_yields: Annotated[StartingYields | None, usual.YIELD] = None
    sofr: SofrSettings | None = None
    mean_reversion: Annotated[MeanReversion | None, Usual(0.005, 0.1)] = None
    rate_paths: InputPath | None = Field(None, validate_default=True)
    path: InputPath | None = Field(None, validate_default=True)
    factors: Factors | None = None
    read: ReadOptions = ReadOptions()
    equity: dict[str, EquitySettings] | None = None
    two_regime: TwoRegimeSettings | None = Field(None, validate_default=True)
    risk_neutral: RiskNeutralSettings | None = Field(None, validate_default=True)

    @pydantic.field_validator("interest")
    @classmethod
    def _keeps_risk_neutral_rates(cls, interest: str, info: ValidationInfo) -> str:
        if info.data.get("model") == "risk-neutral" and interest != "integrated":
            raise ValueError(
                'cannot be changed with model = "risk-neutral", which has its own rates'
            )
        return interest

    @pydantic.field_validator("*")
    @classmethod
    def _applies(cls, value: Any, info: ValidationInfo) -> Any:
        if not {"model", "interest"} <= info.data.keys():
            return value
        model, interest = info.data["model"], info.data["interest"]
        choice = f'model = "{model}" and interest = "{interest}"'
        used = info.field_name in _keys_used(model, interest)
        if value is None and used and info.field_name in _REQUIRED_KEYS:
            raise ValueError(f"is required with {choice}")
        if value is not None and not used:
            raise ValueError(f"has no effect with {choice}; remove it")
        return value

    @pydantic.field_validator("sofr")
    @classmethod
    def _is_the_only_curve(cls, sofr: SofrSettings | None, info: ValidationInfo) -> Any:
        if sofr is not None and info.data.get("starting_yields") is not None:
            raise ValueError("takes the place of starting_yields; keep one")
        return sofr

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

    @pydantic.model_serializer(mode="wrap")
    def _only_keys_used(self, serialize: pydantic.SerializerFunctionWrapHandler) -> Any:
        """Leave out the defaults that do not apply, so that a dump is a valid table again."""
        used = _keys_used(self.model, self.interest)
        return {key: value for key, value in serialize(self).items() if key in used}

    def equity_model(self, index: str) -> tuple[str, dict[str, float]]:
        """The table that sets a real-world equity index's parameters, and those in force."""
        if self.model not in ("academy", "two-regime"):
            cause = f'should be "academy" or "two-regime" to calibrate, not "{self.model}"'
            raise setting_error("scenarios.model", cause)
        known = ["US"] if self.two_regime else list(ACADEMY["equity"])
        if index not in known:
            cause = f"has no equity index {index!r}; {suggestion(index, known)}"
            raise setting_error("scenarios.model", cause)
        if self.two_regime:
            return "scenarios.two_regime", self.two_regime.model_dump()
        overrides = (self.equity or {}).get(index, EquitySettings())
        return f"scenarios.equity.{index}", overrides.over_published(index)
