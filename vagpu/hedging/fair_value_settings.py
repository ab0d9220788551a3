"""The run file's `[fair_value]`: the risk-neutral basis on which guarantees are priced."""

from typing import Annotated, Literal, Self, get_args

import pydantic

from vagpu.core import usual
from vagpu.core.settings import Settings
from vagpu.core.usual import Usual
from vagpu.economy import ScenarioSettings
from vagpu.economy.own_credit import OwnCredit

Measure = Literal["delta", "gamma", "rho", "vega", "theta", "fair_fee"]
MEASURES: tuple[Measure, ...] = get_args(Measure)
MOST_POINTS = 2000

_Return = Annotated[float, pydantic.Field(gt=-1, le=1), Usual(-0.6, 0.6)]
_RateMove = Annotated[float, pydantic.Field(ge=-0.1, le=0.1), Usual(-0.05, 0.05)]
_VolatilityMove = Annotated[float, pydantic.Field(ge=-0.5, le=0.5), Usual(-0.2, 0.3)]


class GridSettings(Settings):
    """Instant shocks, valued in every combination. Rates and volatility are added to today's."""

    equity: tuple[_Return, ...] = pydantic.Field((0.0,), min_length=1)
    rates: tuple[_RateMove, ...] = pydantic.Field((0.0,), min_length=1)
    volatility: tuple[_VolatilityMove, ...] = pydantic.Field((0.0,), min_length=1)
    scenarios: Annotated[int | None, usual.ANY] = pydantic.Field(None, ge=8)

    @pydantic.model_validator(mode="after")
    def _is_of_a_fit_size(self) -> Self:
        if not any((*self.equity, *self.rates, *self.volatility)):
            raise ValueError("needs a shock in equity, rates or volatility")
        if (points := len(self.equity) * len(self.rates) * len(self.volatility)) > MOST_POINTS:
            raise ValueError(f"has {points:,} points, and the limit is {MOST_POINTS:,}")
        return self


class FairValueSettings(Settings):
    """Without `scenarios`, the run's own are used, and must be risk-neutral.

    Without `measures`, all that the scenarios allow are worked out.
    """

    scenarios: ScenarioSettings | None = None
    index_names: dict[str, str] = pydantic.Field(default_factory=dict)
    measures: tuple[Measure, ...] | None = None
    contract_greeks: bool = True
    gamma_move: Annotated[float, Usual(0, 0.1)] = pydantic.Field(0.05, ge=0.001, le=0.2)
    own_credit_spread: OwnCredit = 0.0
    grid: GridSettings | None = None
    index_levels: Annotated[
        dict[str, Annotated[float, pydantic.Field(gt=0, le=1e12)]], usual.ANY
    ] = pydantic.Field(default_factory=dict)
