"""The run file's `[hedging]`: positions held, and a Clearly Defined Hedging Strategy."""

from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from vagpu.core import usual
from vagpu.core.parameters import AMOUNT
from vagpu.core.settings import InputPath, Settings
from vagpu.core.usual import Usual
from vagpu.economy import ScenarioSettings
from vagpu.files import ReadOptions
from vagpu.hedging.instruments.settings import (
    ImpliedVolatilitySettings,
    InstrumentSettings,
    PositionSettings,
)
from vagpu.hedging.optimize_settings import OptimizeSettings

CURVE_TENORS = (0.25, 1.0, 2.0, 5.0, 10.0, 20.0, 30.0)
"""The par yields from which each scenario's curve is built."""


class NestedSettings(Settings):
    paths: Annotated[int, usual.ANY] = Field(256, ge=2, le=65_536, multiple_of=2)


class ProxySettings(Settings):
    """`scenarios` are those to train on. Without them, the run's own model has another seed."""

    paths: Annotated[int, usual.ANY] = Field(49_152, ge=1024, le=1_048_576)
    contracts: Annotated[int, usual.ANY] = Field(64, ge=8)
    training_steps: Annotated[int, usual.ANY] = Field(3000, ge=10, le=1_000_000)
    check_paths: Annotated[int, usual.ANY] = Field(512, ge=32, le=65_536)
    tolerance: Annotated[float, Usual(0, 0.5)] = Field(0.10, gt=0, le=1)
    scenarios: ScenarioSettings | None = None


class BackTestSettings(Settings):
    """Without `yields`, the history holds them too.

    Its implied volatilities are at the money, for `volatility_term` years, of `volatility_index`.
    """

    history: InputPath
    yields: InputPath | None = None
    paths: Annotated[int, usual.ANY] = Field(2048, ge=32, le=65_536)
    volatility_index: str | None = None
    volatility_term: Annotated[float, Usual(0.05, 10)] = Field(1.0, gt=0, le=30)
    read: ReadOptions = ReadOptions()


class HedgingSettings(Settings):
    """docs/hedging.md describes each key. A strategy's class declares its own."""

    group: str | None = None
    positions: dict[str, PositionSettings] = Field(default_factory=dict)
    held_positions: Literal["run_off", "cash"] = "run_off"
    implied_volatility: ImpliedVolatilitySettings | None = None

    instruments: dict[str, InstrumentSettings] = Field(default_factory=dict)
    strategy: dict[str, Any] | None = None
    margin_cost: Annotated[float, Usual(0, 0.08)] = Field(0.0, ge=0, le=0.2)
    administration_cost: Annotated[float, usual.MONEY] = Field(0.0, ge=0, le=AMOUNT.high)

    method: Literal["proxy", "nested"] = "proxy"
    seed: Annotated[int, usual.ANY] = Field(1, ge=0, lt=2**63, strict=True)
    nested: NestedSettings = NestedSettings()
    proxy: ProxySettings = ProxySettings()

    effectiveness_factor: Annotated[float | None, usual.SHARE] = Field(None, ge=0, le=1)
    error_factor: Annotated[float | None, usual.SHARE] = Field(None, ge=0, le=1)
    experience_months: Annotated[int, usual.ANY] = Field(0, ge=0)
    mock_testing_months: Annotated[int, usual.ANY] = Field(0, ge=0)
    short_history: Literal["new_product", "approved"] | None = None

    alternatives: dict[str, dict[str, Any]] = Field(default_factory=dict)
    back_test: BackTestSettings | None = None
    optimize: OptimizeSettings | None = None

    @pydantic.model_validator(mode="after")
    def _has_something_to_trade(self) -> Self:
        if self.strategy is not None and not self.instruments:
            raise ValueError("a strategy needs at least one table [hedging.instruments.<name>]")
        if self.strategy is None and (self.alternatives or self.back_test or self.optimize):
            raise ValueError("alternatives, back_test and optimize need a [hedging.strategy]")
        return self

    def idle_keys(self) -> dict[str, str]:
        if self.strategy is not None:
            return {
                "proxy" if self.method == "nested" else "nested": f'with method = "{self.method}"'
            }
        keys = (
            "method",
            "seed",
            "nested",
            "proxy",
            "effectiveness_factor",
            "error_factor",
            "experience_months",
            "mock_testing_months",
            "short_history",
        )
        return dict.fromkeys(keys, "without a [hedging.strategy]")

    @property
    def indices(self) -> set[str]:
        """The real-world indices that hedges need, beside the funds' own."""
        users: list[Any] = [*self.positions.values(), *self.instruments.values()]
        users += self.optimize.overlay.values() if self.optimize else ()
        return {each.index for each in [*users, self.implied_volatility] if each and each.index}

    @property
    def tenors(self) -> set[float]:
        return set(CURVE_TENORS) if self.positions or self.instruments else set()
