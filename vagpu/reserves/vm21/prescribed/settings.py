"""The run file's `[vm21.prescribed]`."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from vagpu.core.period import OLDEST_AGE
from vagpu.core.settings import Settings

DISCOUNT_TENOR = 10.0
"""6.C.3.i: the Treasury yield that discounts a Guarantee Actuarial Present Value."""


def _cohort_count(value: Any) -> Any:
    if value != "all" and not (type(value) is int and 1 <= value <= OLDEST_AGE):
        raise ValueError(f'should be "all" or a whole number from 1 to {OLDEST_AGE}, not {value!r}')
    return value


class PrescribedSettings(Settings):
    """docs/vm21-prescribed.md describes each key."""

    cohorts: Annotated[int | Literal["all"], PlainValidator(_cohort_count)] = 3
    cohort_age_step: int = Field(1, ge=1, le=20, strict=True)
    seed: int = Field(1, ge=0, lt=2**63, strict=True)
    rmd_age: int = Field(73, ge=60, le=90, strict=True)
    products: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @property
    def tenors(self) -> set[float]:
        return {DISCOUNT_TENOR}
