"""Net Revenue Sharing Income, under the limits of AG 43 A1.1 E)."""

from dataclasses import dataclass
from typing import Annotated, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from vagpu.core import usual
from vagpu.core.arrays import Value, look_up
from vagpu.core.errors import suggestion
from vagpu.core.parameters import RATE, ByYear, Context, Kind
from vagpu.core.period import Period
from vagpu.core.prescribed import prescribed


@dataclass(frozen=True)
class NamedLimits(Kind):
    def parse(self, value: Any, context: Context, key: str) -> np.ndarray:
        limits = prescribed("revenue_sharing")
        if not isinstance(value, str) or value not in limits:
            raise ValueError(f"no limits are named {value!r}; {suggestion(str(value), limits)}")
        by_year = np.array([limits[value]["factor"], limits[value]["ceiling"]])
        # Of one length, so that other limits compile nothing new.
        return np.pad(by_year, ((0, 0), (0, 10 - by_year.shape[1])), mode="edge")


class RevenueSharing(eqx.Module):
    """`margin`, by projection year, is the share of non-guaranteed income that is held back."""

    margin: Annotated[Any, ByYear(RATE, counts_from_issue=False), usual.SHARE] = 0.0
    limits: Annotated[Any, NamedLimits()] = "ag43"

    def yearly_rate(self, period: Period, guaranteed: Value, not_guaranteed: Value) -> Value:
        """A1.1 E)6), applied to each fund."""
        year = period.projection_year - 1
        factor, ceiling = (look_up(by_year, year) for by_year in self.limits)
        kept = jnp.minimum(1 - look_up(self.margin, year), factor)
        return guaranteed + jnp.minimum(kept * not_guaranteed, ceiling)
