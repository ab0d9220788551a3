"""The run file's `[assets]`: what the general account earns (AG 43 A1.4 D))."""

from typing import Self

import numpy as np
import pydantic
from jaxtyping import Float

from vagpu.core.settings import Settings
from vagpu.economy import Scenarios


class AssetSettings(Settings):
    """A level `earned_rate`, or else each scenario's Treasury yield at `tenor` plus `spread`."""

    earned_rate: float | None = pydantic.Field(None, ge=-0.1, le=0.3)
    tenor: float = pydantic.Field(1.0, ge=1 / 12, le=30)
    spread: float = pydantic.Field(0.0, ge=-0.1, le=0.1)

    @pydantic.model_validator(mode="after")
    def _one_source_of_interest(self) -> Self:
        if self.earned_rate is not None and self.model_fields_set & {"tenor", "spread"}:
            raise ValueError("give earned_rate, or tenor and spread, not both")
        return self

    @property
    def tenors(self) -> set[float]:
        return {self.tenor} if self.earned_rate is None else set()

    def step_rates(
        self, scenarios: Scenarios, months_per_step: int
    ) -> Float[np.ndarray, "step scenario"]:
        shape = scenarios.months // months_per_step, scenarios.count
        if self.earned_rate is not None:
            return np.full(shape, (1 + self.earned_rate) ** (months_per_step / 12) - 1)
        yearly_factor = (1 + scenarios.yields[self.tenor][:, :-1].T / 2) ** 2 + self.spread
        force = np.log(yearly_factor).reshape(shape[0], months_per_step, -1).sum(axis=1)
        return np.expm1(force / 12)
