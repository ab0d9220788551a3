"""The built-in strategy: options match vega, then swaps match rho, then futures match delta."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import equinox as eqx
import numpy as np

from vagpu.core.errors import suggestion
from vagpu.core.parameters import Bounded, Rate
from vagpu.core.usual import Usual
from vagpu.hedging.instruments.curve import key_rate_durations
from vagpu.hedging.instruments.settings import InstrumentSettings
from vagpu.hedging.path_greeks.names import GreekNames, Greeks
from vagpu.hedging.trading.lots import kept_and_bought
from vagpu.hedging.trading.strategy import Strategy, TradingDate

# In the order of trading: each Greek's instruments have none of the Greeks before it.
_TRADED_WITH = {
    "vega": '"put" or "call", a spread or a variance swap',
    "rho": '"swap" or "treasury_future", or a swaption',
    "delta": '"future" or "total_return_swap"',
}
GREATEST_RATIO = 2


class GreekMatching(Strategy):
    """`betas` map an index that has no future onto those that do. `durations` are bond indices'.

    `hedge_ratios` are by Greek, in place of `hedge_ratio`.
    """

    greeks: list[Literal["delta", "rho", "vega"]]
    hedge_ratio: Annotated[Any, Bounded(0, GREATEST_RATIO, is_rate=True), Usual(0, 1.5)] = 1.0
    tolerance: Rate = 0.0
    betas: dict[str, dict[str, float]] = eqx.field(default_factory=dict)
    durations: dict[str, float] = eqx.field(default_factory=dict)
    hedge_ratios: dict[str, float] = eqx.field(default_factory=dict, kw_only=True)

    def check(self, instruments: Mapping[str, InstrumentSettings], names: GreekNames) -> None:
        if not self.greeks:
            raise ValueError("greeks should name at least one of delta, rho and vega")
        for greek in self.greeks:
            if not _trading(greek, instruments):
                raise ValueError(f"{greek} needs an instrument of type {_TRADED_WITH[greek]}")
        for name, ratio in self.hedge_ratios.items():
            if name not in _TRADED_WITH:
                raise ValueError(f"hedge_ratios has {name!r}; {suggestion(name, _TRADED_WITH)}")
            if not 0 <= ratio <= GREATEST_RATIO:
                raise ValueError(f"hedge_ratios are decimals, from 0 to {GREATEST_RATIO}")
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

    def ratio_of(self, greek: str) -> Any:
        return self.hedge_ratios.get(greek, self.hedge_ratio)

    def notionals(self, date: TradingDate) -> Mapping[str, Any]:
        hedged, chosen = dict(date.held), {}

        def targets(greek: str, traded: list[str]) -> dict[str, np.ndarray]:
            risks = self.ratio_of(greek) * self._risks(greek, date.guarantees, date)
            per_unit = np.array([self._risks(greek, date.per_unit[name], date) for name in traded])
            found = _least_squares(per_unit, risks - self._risks(greek, hedged, date))
            return dict(zip(traded, found, strict=True))

        def choose(name: str, target: np.ndarray) -> None:
            before = date.notionals[name]
            within_band = np.abs(target - before) <= self.tolerance * np.abs(target)
            chosen[name] = np.where(within_band, before, target)

        def count(greeks: Greeks, times: Any = 1.0) -> None:
            hedged.update({key: hedged[key] + times * greeks[key] for key in hedged})

        for greeks in () if date.trades_options else date.options.values():
            count(greeks)
        for greek in (greek for greek in _TRADED_WITH if greek in self.greeks):
            traded = _trading(greek, date.instruments)
            options = [name for name in traded if name in date.options]
            as_new = targets(greek, traded) if options and date.trades_options else {}
            for name in filter(as_new.__contains__, options):
                old, new = date.options[name], date.per_unit[name]
                sizes = (self._risks(greek, it, date).sum(axis=0) for it in (old, new))
                choose(name, _with_old_lots(as_new[name], date.notionals[name], *sizes))
                kept, bought = kept_and_bought(date.notionals[name], chosen[name])
                count(old, kept)
                count(new, bought)
            others = [name for name in traded if name not in options]
            for name, target in targets(greek, others).items() if others else ():
                choose(name, target)
                if greek != "delta":
                    count(date.per_unit[name], chosen[name])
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
    return [name for name, terms in instruments.items() if terms.greek == greek]


def _indices_with_futures(instruments: Mapping[str, InstrumentSettings]) -> list[str]:
    return sorted({str(instruments[name].index) for name in _trading("delta", instruments)})


def _with_old_lots(as_new: Any, held: Any, of_held: Any, of_a_unit: Any) -> np.ndarray:
    """The notional whose Greek is that of `as_new` new units, given the lots that are held."""
    wanted, of_a_unit = as_new * of_a_unit, np.where(of_a_unit == 0, np.inf, of_a_unit)
    kept = np.clip(wanted / np.where(of_held == 0, np.inf, of_held), 0, 1)
    # A spread's old lots can have a Greek of the other sign. More is then bought on top of them.
    kept = np.where((wanted * of_held < 0) & (as_new * held > 0), 1, kept)
    return kept * held + (wanted - kept * of_held) / of_a_unit


def _least_squares(per_unit: np.ndarray, risks: np.ndarray) -> np.ndarray:
    """[instrument, scenario]. Instruments that do the same job share it."""
    if len(per_unit) == 1:
        return (per_unit * risks).sum(axis=1) / ((per_unit**2).sum(axis=1) + 1e-18)
    normal = np.einsum("irs,jrs->sij", per_unit, per_unit)
    normal += (1e-12 * np.einsum("sii->s", normal) + 1e-18)[:, None, None] * np.eye(len(per_unit))
    return np.linalg.solve(normal, np.einsum("irs,rs->si", per_unit, risks)[..., None])[..., 0].T
