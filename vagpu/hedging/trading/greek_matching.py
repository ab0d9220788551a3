"""The built-in strategy: options match vega, then swaps match rho, then futures match delta."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import equinox as eqx
import numpy as np

from vagpu.core.errors import suggestion
from vagpu.core.parameters import Bounded, Rate
from vagpu.core.usual import Usual
from vagpu.hedging.instruments.curve import key_rate_durations
from vagpu.hedging.instruments.settings import OPTIONS, InstrumentSettings
from vagpu.hedging.path_greeks.names import GreekNames, Greeks
from vagpu.hedging.trading.strategy import Strategy, TradingDate

# In the order of trading: each Greek's instruments have none of the Greeks before it.
_TRADED_WITH = {"vega": OPTIONS, "rho": ("swap",), "delta": ("future",)}


class GreekMatching(Strategy):
    """`betas` map an index that has no future onto those that do. `durations` are bond indices'."""

    greeks: list[Literal["delta", "rho", "vega"]]
    hedge_ratio: Annotated[Any, Bounded(0, 2, is_rate=True), Usual(0, 1.5)] = 1.0
    tolerance: Rate = 0.0
    betas: dict[str, dict[str, float]] = eqx.field(default_factory=dict)
    durations: dict[str, float] = eqx.field(default_factory=dict)

    def check(self, instruments: Mapping[str, InstrumentSettings], names: GreekNames) -> None:
        if not self.greeks:
            raise ValueError("greeks should name at least one of delta, rho and vega")
        for greek in self.greeks:
            if not _trading(greek, instruments):
                types = " or ".join(f'"{each}"' for each in _TRADED_WITH[greek])
                raise ValueError(f"{greek} needs an instrument of type {types}")
        for index in (*self.betas, *self.durations):
            if index not in names.indices:
                raise ValueError(f"nothing follows {index!r}; {suggestion(index, names.indices)}")
        with_future = _indices_with_futures(instruments)
        for index in self.durations:
            if index in with_future and "delta" in self.greeks:
                raise ValueError(f"{index} has a future, so a duration would hedge it twice")
        for index, betas in self.betas.items():
            if index in with_future:
                raise ValueError(f"{index} has a future of its own, so it needs no betas")
            for other in (other for other in betas if other not in with_future):
                raise ValueError(f"no future is on {other!r}; {suggestion(other, with_future)}")
        numbers = [
            *self.durations.values(),
            *(b for by in self.betas.values() for b in by.values()),
        ]
        if not (np.abs(numbers) <= 50).all():
            raise ValueError("betas and durations should be numbers from -50 to 50")

    def notionals(self, date: TradingDate) -> Mapping[str, Any]:
        unmet = {
            name: self.hedge_ratio * date.guarantees[name] - date.held[name] for name in date.held
        }
        chosen = {}
        for greek in (greek for greek in _TRADED_WITH if greek in self.greeks):
            traded = _trading(greek, date.instruments)
            per_unit = np.array([self._risks(greek, date.per_unit[name], date) for name in traded])
            targets = _least_squares(per_unit, self._risks(greek, unmet, date))
            for name, target in zip(traded, targets, strict=True):
                before = date.notionals[name]
                within_band = np.abs(target - before) <= self.tolerance * np.abs(target)
                chosen[name] = np.where(within_band, before, target)
                unmet = {key: unmet[key] - chosen[name] * date.per_unit[name][key] for key in unmet}
        return chosen

    def _risks(self, greek: str, greeks: Greeks, date: TradingDate) -> np.ndarray:
        """[risk, scenario]: what this Greek's instruments are to match."""
        deltas = {index: greeks[name] for index, name in date.names.deltas.items()}
        if greek == "vega":
            return np.array([greeks["vega"]])
        if greek == "rho":
            rhos = np.array([greeks[name] for name in date.names.rhos.values()])
            for index, years in self.durations.items():
                rhos = (
                    rhos - key_rate_durations(date.names.key_tenors, years)[:, None] * deltas[index]
                )
            return rhos
        return np.array(
            [
                sum(
                    (by.get(index, 0) * deltas[other] for other, by in self.betas.items()),
                    deltas[index],
                )
                for index in _indices_with_futures(date.instruments)
            ]
        )


def _trading(greek: str, instruments: Mapping[str, InstrumentSettings]) -> list[str]:
    return [name for name, terms in instruments.items() if terms.type in _TRADED_WITH[greek]]


def _indices_with_futures(instruments: Mapping[str, InstrumentSettings]) -> list[str]:
    return sorted({str(instruments[name].index) for name in _trading("delta", instruments)})


def _least_squares(per_unit: np.ndarray, risks: np.ndarray) -> np.ndarray:
    """[instrument, scenario]. Instruments that do the same job share it."""
    normal = np.einsum("irs,jrs->sij", per_unit, per_unit)
    normal += (1e-12 * np.einsum("sii->s", normal) + 1e-18)[:, None, None] * np.eye(len(per_unit))
    return np.linalg.solve(normal, np.einsum("irs,rs->si", per_unit, risks)[..., None])[..., 0].T
