"""The run file's `[alternative_methodology]`."""

from typing import Annotated, Any, Literal

import pydantic

from vagpu.core import usual
from vagpu.core.settings import InputPath, Settings
from vagpu.core.usual import Usual
from vagpu.files import ReadOptions
from vagpu.reserves.ag43.settings import Rates

KEY = "alternative_methodology"

# Each is in the order of its digit in the key of AG 43 A4.5 C).
Design = Literal["rop", "roll3", "roll5", "mav", "high", "edb"]
WithdrawalAdjustment = Literal["pro_rata", "dollar_for_dollar"]
FundClass = Literal[
    "fixed_account",
    "money_market",
    "fixed_income",
    "balanced",
    "diversified_equity",
    "international_equity",
    "intermediate_equity",
    "aggressive_equity",
]


class Scaling(Settings):
    """R = intercept + slope x W, for factors that come without these terms."""

    intercept: Annotated[float, Usual(0.5, 1.2)] = pydantic.Field(gt=0, le=2)
    slope: Annotated[float, Usual(-0.5, 0.5)] = pydantic.Field(0.0, ge=-1, le=1)


class ProductSettings(Settings):
    """A key that is left out follows from the product's own terms."""

    design: Annotated[dict[Design, float] | None, usual.SHARE] = None
    withdrawal_adjustment: WithdrawalAdjustment | None = None
    fund_class: FundClass | None = None
    mortality: Literal["factors", "prudent_estimate", "prescribed"] = "factors"
    factors: InputPath | None = None
    scaling: Scaling | None = None
    # Parameters, which may name an inforce column: `terms.Parameters` has their kinds.
    account_charges: Any = None
    margin_offset: Any = None
    cost_adjustment: Any = None
    margin_adjustment: Any = None
    lapse_rate: Any = None
    current_inflation: Any = None

    @pydantic.field_validator("design", mode="before")
    @classmethod
    def _one_design(cls, design: Any) -> Any:
        return {design: 1.0} if isinstance(design, str) else design

    @pydantic.field_validator("design")
    @classmethod
    def _whole(cls, design: dict[str, float] | None) -> Any:
        if design is not None and (
            abs(sum(design.values()) - 1) > 1e-6 or min(design.values()) < 0
        ):
            raise ValueError("should be a design's name, or positive weights that add up to 1")
        return design


class AlternativeSettings(Settings):
    products: dict[str, ProductSettings] = pydantic.Field(min_length=1)
    factors: InputPath | None = None
    read: ReadOptions = ReadOptions()
    scaling: Scaling | None = None
    interpolation: Literal["full", "ratio_only"] = "full"
    fund_classes: dict[str, FundClass] = pydantic.Field(default_factory=dict)
    valuation_rate: Rates = None
    valuation_mortality: dict[str, Any] | None = None
    normal_settlement: dict[str, Any] | None = None
    mortality_ratio_on: Literal["gc", "f"] = "gc"
