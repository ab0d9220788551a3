"""The run file's `[vm21]`. docs/vm21.md describes each key."""

import math
from numbers import Real
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field, PlainValidator

from vagpu.assets.settings import SpreadByYear
from vagpu.core import usual
from vagpu.core.settings import InputPath, Settings
from vagpu.core.usual import Usual
from vagpu.economy.model_settings import AS_GIVEN
from vagpu.reserves.vm21.prescribed.settings import PrescribedSettings


def _amount_or_table(value: Any) -> Any:
    amounts = value.values() if isinstance(value, dict) else [value]
    are_numbers = all(isinstance(each, Real) and not isinstance(each, bool) for each in amounts)
    if not (are_numbers and all(map(math.isfinite, amounts))):
        raise ValueError(f"should be an amount, or a table of amounts by group, not {value!r}")
    return value


class PhaseInSettings(Settings):
    """`scale` is what remains of the phase-in amount after a sale or a cession."""

    method: Literal["amortization", "weighted"] = "amortization"
    r1: Annotated[float | None, usual.MONEY] = Field(None, ge=0)
    r2: Annotated[float, usual.MONEY] = Field(ge=0)
    months: Annotated[int | None, Usual(36, 84)] = Field(None, ge=1)
    scale: Annotated[float, usual.SHARE] = Field(1.0, ge=0, le=1)

    @pydantic.model_validator(mode="after")
    def _has_what_its_method_needs(self) -> Self:
        if self.method == "amortization" and self.r1 is None:
            raise ValueError("r1 is required")
        if self.method == "weighted" and (self.r1 is not None or self.scale != 1):
            raise ValueError('with method = "weighted", R1 is this run\'s own; remove r1 and scale')
        return self


class SmoothingSettings(Settings):
    prior_capital: Annotated[float, usual.MONEY] = Field(ge=0)
    prior_reserve: Annotated[float, usual.MONEY] = Field(gt=0)


class CapitalSettings(Settings):
    """A level, scalar or tax rate that is left out comes from tables/c3.toml."""

    method: Literal["macro_tax_adjustment", "specific_tax_recognition", "phase_2"] = (
        "macro_tax_adjustment"
    )
    cte_level: Annotated[float | None, usual.CTE_LEVEL] = Field(None, ge=0.7, lt=1)
    scalar: Annotated[float | None, Usual(0.1, 1)] = Field(None, gt=0, le=1)
    tax_rate: Annotated[float | None, usual.TAX_RATE] = Field(None, ge=0, lt=1)
    tax_reserve: Annotated[float | None, usual.MONEY] = Field(None, ge=0)
    voluntary_reserve: Annotated[float, usual.MONEY] = Field(0.0, ge=0)
    reserve: Literal["before_phase_in", "reported"] = "before_phase_in"
    non_admitted_dta: Annotated[float, usual.MONEY] = Field(0.0, ge=0)
    alternative_amount: Annotated[float | None, usual.SIGNED_MONEY] = None
    phase_in_amount: Annotated[float, usual.SIGNED_MONEY] = 0.0
    smoothing: SmoothingSettings | None = None
    interest_rate_share: Annotated[float, usual.SHARE] = Field(0.0, ge=0, le=1)

    @pydantic.model_validator(mode="after")
    def _has_what_its_method_needs(self) -> Self:
        if self.tax_reserve is None and self.method == "phase_2":  # It predates today's 807(d).
            raise ValueError('method = "phase_2" needs tax_reserve')
        if self.method == "phase_2" and (
            self.smoothing or self.phase_in_amount or self.non_admitted_dta
        ):
            raise ValueError('"phase_2" takes no smoothing, phase_in_amount or non_admitted_dta')
        return self

    @property
    def projects_tax(self) -> bool:
        return self.method != "macro_tax_adjustment"


class Vm21Settings(Settings):
    scenario_reserve: Literal["earned_rate", "direct_iteration"] = "earned_rate"
    standard_projection: Literal["ctepa", "csmp"] = "ctepa"
    pimr: Annotated[
        float | dict[str, float], PlainValidator(_amount_or_table), AS_GIVEN, usual.SIGNED_MONEY
    ] = 0.0
    pimr_deducted_from: Literal["scenario_reserves", "aggregate_reserve"] | None = None
    guardrail_spread: Annotated[SpreadByYear | None, usual.SPREAD] = None
    risk_measure: Literal["tail", "amount_at_risk"] = "tail"
    risk_measure_column: str | None = None
    disclosures: bool = True
    prior_year: InputPath | None = None
    phase_in: PhaseInSettings | None = None
    scenario_phase_in: PhaseInSettings | None = None
    c3: CapitalSettings = CapitalSettings()
    prescribed: PrescribedSettings = PrescribedSettings()

    def idle_keys(self) -> dict[str, str]:
        idle = {} if self.pimr else {"pimr_deducted_from": "without pimr"}
        return idle | (
            {"risk_measure": "beside risk_measure_column"} if self.risk_measure_column else {}
        )

    @property
    def tenors(self) -> set[float]:
        return self.prescribed.tenors
