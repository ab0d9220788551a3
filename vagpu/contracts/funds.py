"""The funds that a run's contracts hold."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from vagpu.core import usual
from vagpu.core.arrays import Value
from vagpu.core.parameters import Bounded, Charge, Context, Kind, Rate, Share
from vagpu.core.usual import Usual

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


class VolatilityControl(eqx.Module):
    """The weight in the fund's proxy is `target` over its realised volatility: VM-31 3.F.10.g."""

    target: Annotated[Any, Bounded(0.001, 1, is_rate=True), Usual(0.03, 0.25)]
    starting_volatility: Annotated[Rate, Usual(0.03, 0.8)]
    safe: str
    max_weight: Share = 1.0
    half_life_months: Annotated[Any, Bounded(0.1, 120), Usual(0.5, 24)] = 3.0

    def __check_init__(self) -> None:
        if not all(isinstance(it, str | float | np.ndarray) for it in vars(self).values()):
            raise ValueError("is the same for every contract, so no key can come from a column")


ByMonth = Float[Any, "scenario month"]


@dataclass(frozen=True)
class ControlledBlend:
    """A proxy under volatility control. Read as any other, it is the blend that is held today.

    It holds no arrays, so it can be static in compiled code. Its methods take NumPy or JAX.
    """

    risky: tuple[tuple[str, float], ...]
    safe: str
    target: float
    starting_volatility: float
    max_weight: float
    half_life_months: float

    def __iter__(self) -> Iterator[tuple[str, float]]:
        weight = self.weight(np.array(self.starting_volatility**2))
        return ((index, float(share)) for index, share in self.blend(weight).items())

    def blend(self, weight: Value) -> dict[str, Value]:
        shares = {index: weight * share for index, share in self.risky}
        return shares | {self.safe: shares.get(self.safe, 0.0) + 1 - weight}

    def weight(self, variance: Value) -> Value:
        # Written so that a variance of nothing has a finite slope.
        xp, least = variance.__array_namespace__(), (self.target / max(self.max_weight, 1e-9)) ** 2
        return self.target / xp.sqrt(xp.maximum(variance, least))

    def variances(self, growth: Mapping[str, ByMonth], opening: Value = None) -> ByMonth:
        """The yearly variance that has been realised by each month's start."""
        risky = blended(self.risky, growth)
        xp, kept = risky.__array_namespace__(), 0.5 ** (1 / self.half_life_months)
        opening = self.starting_volatility**2 if opening is None else opening
        latest = (1 - kept) * 12 * xp.log(risky[:, :-1]) ** 2
        average, reach = xp.concat([opening * xp.ones_like(risky[:, :1]), latest], axis=1), 1
        # The reach doubles with each pass, so there is no loop over months to compile.
        while reach < average.shape[1]:
            later = average[:, reach:] + kept**reach * average[:, :-reach]
            average, reach = xp.concat([average[:, :reach], later], axis=1), 2 * reach
        return average

    def growth(self, growth: Mapping[str, ByMonth], opening: Value = None) -> ByMonth:
        return blended(self.blend(self.weight(self.variances(growth, opening))).items(), growth)


@dataclass(frozen=True)
class PriceReturn:
    """An index without its dividends. Read as any other proxy, it is the index itself."""

    index: str
    dividend_yield: float

    def __iter__(self) -> Iterator[tuple[str, float]]:
        yield self.index, 1.0


def blended(
    proxy: Iterable[tuple[str, Value]],
    growth: Mapping[str, ByMonth],
    price_shares: Mapping[str, ByMonth] | None = None,
) -> ByMonth:
    """A fund's monthly factors before its fee, from its indices': AG 43 A5.8."""
    if isinstance(proxy, ControlledBlend):
        return proxy.growth(growth)
    if isinstance(proxy, PriceReturn):
        stated = math.exp(-proxy.dividend_yield / 12)
        return growth[proxy.index] * (price_shares or {}).get(proxy.index, stated)
    return sum(weight * growth[index] for index, weight in proxy)


class Fund(eqx.Module):
    """`fee` is the fund's own expense ratio. The company sees only what is shared with it."""

    proxy: Annotated[Any, Blend()]
    fee: Charge = 0.0
    revenue_sharing: Charge = 0.0
    guaranteed_revenue_sharing: Charge = 0.0
    volatility_control: VolatilityControl | None = None
    tracking_error: Annotated[Any, Bounded(0, 0.5, is_rate=True), Usual(0, 0.15)] = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.tracking_error, int | float | np.ndarray):
            raise ValueError("tracking_error is the same for every contract, so it is one number")
        if (control := self.volatility_control) is None or isinstance(self.proxy, ControlledBlend):
            return
        if all(index == control.safe for index, _ in self.proxy):
            raise ValueError("volatility_control.safe is the fund's proxy, so nothing can move")
        numbers = {name: float(it) for name, it in vars(control).items() if name != "safe"}
        self.proxy = ControlledBlend(self.proxy, control.safe, **numbers)
