"""The funds that a run's contracts hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import equinox as eqx

from vagpu.core import usual
from vagpu.core.parameters import Bounded, Charge, Context, Kind

_WEIGHT = Bounded(0, 1, is_rate=True, usual=usual.SHARE)


@dataclass(frozen=True)
class Blend(Kind):
    """An index's name, or weights such as {US = 0.6, FIXED = 0.4}: AG 43 A1.1 B)."""

    def parse(self, value: Any, context: Context, key: str) -> tuple[tuple[str, float], ...]:
        weights = {value: 1.0} if isinstance(value, str) else value
        if not isinstance(weights, Mapping):
            raise ValueError(f"should be an index's name or a table of weights, not {value!r}")
        blend = tuple((name, float(_WEIGHT.parse(w, context, key))) for name, w in weights.items())
        whole = sum(weight for _, weight in blend)
        if abs(whole - 1) > 1e-6:
            raise ValueError(f"the weights add up to {whole:g}, not 1")
        return blend


class Fund(eqx.Module):
    """`fee` is the fund's own expense ratio. The company sees only what is shared with it."""

    proxy: Annotated[Any, Blend()]
    fee: Charge = 0.0
    revenue_sharing: Charge = 0.0
    guaranteed_revenue_sharing: Charge = 0.0
