"""The run file's `[hedging.optimize]`: what the optimiser may choose, and to what end."""

from typing import Annotated, Literal, Self

import pydantic
from pydantic import Field

from vagpu.core import usual
from vagpu.core.parameters import AMOUNT
from vagpu.core.settings import Settings
from vagpu.core.usual import Usual
from vagpu.economy import ScenarioSettings
from vagpu.hedging.instruments.settings import LONGEST_OPTION

_Strike = Annotated[float, Field(gt=0, le=10), Usual(0.3, 3)]
_Notional = Annotated[float, Field(ge=-AMOUNT.high, le=AMOUNT.high), usual.SIGNED_MONEY]


class OverlaySettings(Settings):
    """An option to buy on the valuation date and hold. Each pair is the least and the most."""

    type: Literal["put", "call"] = "put"
    index: str
    tenor: Annotated[float, usual.TERM] = Field(ge=1 / 12, le=LONGEST_OPTION)
    strike: tuple[_Strike, _Strike] = (0.5, 1.5)
    notional: tuple[_Notional, _Notional] | None = None  # from 0 to twice the account value

    @pydantic.model_validator(mode="after")
    def _is_in_order(self) -> Self:
        for key in ("strike", "notional"):
            if (pair := getattr(self, key)) and pair[0] > pair[1]:
                raise ValueError(f"{key} should be the least and then the most")
        return self


class OptimizeSettings(Settings):
    """`scenarios` are those to fit on. Without them, the run's own model has another seed."""

    objective: Literal["cte", "capital", "earnings_variance"] = "cte"
    budget: Annotated[float | None, usual.MONEY] = Field(None, ge=0, le=AMOUNT.high)
    choose: tuple[Literal["hedge_ratios", "tolerance"], ...] = ("hedge_ratios", "tolerance")
    overlay: dict[str, OverlaySettings] = Field(default_factory=dict)
    rounds: Annotated[int, usual.ANY] = Field(10, ge=1, le=200)
    scenarios: ScenarioSettings | None = None
