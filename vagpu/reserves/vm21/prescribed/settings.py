"""The run file's `[vm21.prescribed]`."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from vagpu.core import usual
from vagpu.core.period import OLDEST_AGE
from vagpu.core.settings import Settings
from vagpu.core.usual import Usual
from vagpu.economy.curves import GREATEST_YIELD, LEAST_YIELD
from vagpu.economy.model_settings import AS_GIVEN
from vagpu.economy.settings import MeanReversion, StartingYields

DISCOUNT_TENOR = 10.0
"""6.C.3.i: the Treasury yield that discounts a Guarantee Actuarial Present Value."""

FUND_CLASSES = ("equity", "bond", "money_market")

Yield = Annotated[float, Field(ge=LEAST_YIELD, le=GREATEST_YIELD, strict=True)]


def _cohort_count(value: Any) -> Any:
    if value not in ("auto", "all") and not (type(value) is int and 1 <= value <= OLDEST_AGE):
        raise ValueError(
            f'should be "auto", "all" or a whole number from 1 to {OLDEST_AGE}, not {value!r}'
        )
    return value


def _fund_mix(value: Any) -> dict[str, float]:
    mix = {value: 1.0} if isinstance(value, str) else value
    if not isinstance(mix, dict) or not mix.keys() <= set(FUND_CLASSES):
        names = ", ".join(f'"{name}"' for name in FUND_CLASSES)
        raise ValueError(f"should be one of {names}, or a table of their weights, not {value!r}")
    are_shares = all(type(share) in (int, float) and share >= 0 for share in mix.values())
    if not (are_shares and abs(sum(mix.values()) - 1) <= 1e-6):
        raise ValueError(f"should have weights that are not negative and add up to 1, not {mix}")
    return mix


FundMix = Annotated[dict[str, float], PlainValidator(_fund_mix), AS_GIVEN]


class MarketPathSettings(Settings):
    """For the CSMP method alone."""

    starting_yields: Annotated[StartingYields | None, usual.YIELD] = None
    mean_reversion: Annotated[MeanReversion | None, Usual(0.005, 0.1)] = None
    past_five_year_yields: Annotated[
        Annotated[list[Yield], Field(min_length=1)] | None, usual.YIELD
    ] = None
    indices: Annotated[dict[str, FundMix], usual.SHARE] = Field(default_factory=dict)


class PrescribedSettings(Settings):
    """docs/vm21-prescribed.md describes each key."""

    cohorts: Annotated[
        int | Literal["auto", "all"], PlainValidator(_cohort_count), AS_GIVEN, usual.ANY
    ] = "auto"
    cohort_age_step: Annotated[int, usual.ANY] = Field(1, ge=1, le=20, strict=True)
    seed: Annotated[int, usual.ANY] = Field(1, ge=0, lt=2**63, strict=True)
    rmd_age: Annotated[int | None, Usual(70, 76)] = Field(None, ge=60, le=90, strict=True)
    ten_year_yield: Annotated[Yield | None, usual.YIELD] = None
    products: dict[str, dict[str, Any]] = Field(default_factory=dict)
    market_paths: MarketPathSettings = MarketPathSettings()

    @property
    def tenors(self) -> set[float]:
        return {DISCOUNT_TENOR} if self.ten_year_yield is None else set()
