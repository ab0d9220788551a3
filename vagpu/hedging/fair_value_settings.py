"""The run file's `[fair_value]`: the risk-neutral basis on which guarantees are priced."""

from typing import Annotated, Literal, get_args

import pydantic

from vagpu.core.settings import Settings
from vagpu.core.usual import Usual
from vagpu.economy import ScenarioSettings

Measure = Literal["delta", "gamma", "rho", "vega", "theta", "fair_fee"]
MEASURES: tuple[Measure, ...] = get_args(Measure)


class FairValueSettings(Settings):
    """Without `scenarios`, the run's own are used, and must be risk-neutral.

    Without `measures`, all that the scenarios allow are worked out.
    """

    scenarios: ScenarioSettings | None = None
    index_names: dict[str, str] = pydantic.Field(default_factory=dict)
    measures: tuple[Measure, ...] | None = None
    contract_greeks: bool = True
    gamma_move: Annotated[float, Usual(0, 0.1)] = pydantic.Field(0.05, ge=0.001, le=0.2)
