"""The hedges held beside the liability, and the trades that would close the gap between them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vagpu.economy import RiskNeutralMarket
from vagpu.economy.curves import tenor_name
from vagpu.hedging.clocks import DAYS_A_YEAR
from vagpu.hedging.estimates import Figure
from vagpu.hedging.generated_paths import shifted
from vagpu.hedging.instruments.positions import Position
from vagpu.hedging.instruments.settings import InstrumentSettings
from vagpu.hedging.instruments.today import unit_today, value_today

_MOVE = 1e-4
# About a day's move, which weighs one gap against another where not all can be closed.
_USUAL_MOVES = {"delta": 0.01, "rho": 0.0006, "vega": 0.005}


@dataclass(frozen=True)
class Held:
    """Positions in a market, after these `returns` on their indices."""

    positions: list[Position]
    market: RiskNeutralMarket
    returns: Mapping[str, float]

    @property
    def indices(self) -> list[str]:
        return [*dict.fromkeys(it.terms.index for it in self.positions if it.terms.index)]

    def after(self, returns: Mapping[str, float]) -> "Held":
        both = {
            it: (1 + self.returns.get(it, 0)) * (1 + returns.get(it, 0)) - 1 for it in self.indices
        }
        return replace(self, returns=both)

    def value(self, volatility: Mapping[str, float] | None = None, days: int = 0) -> float:
        given = self.market, self.returns, volatility, 12 * days / DAYS_A_YEAR
        return sum((value_today(position, *given) for position in self.positions), 0.0)

    def greeks(self, gamma_move: float) -> dict[Figure, float]:
        """Gamma is over the liability's own move, so that the two can be set against each other."""

        def delta(indices: list[str], at: float = 0.0) -> float:
            up, down = (self.after(dict.fromkeys(indices, at + it)) for it in (_MOVE, -_MOVE))
            return (up.value() - down.value()) / (2 * _MOVE)

        def rho(quote: Figure) -> float:
            up, down = (
                replace(self, market=shifted(self.market, {quote: it})) for it in (_MOVE, -_MOVE)
            )
            return (up.value() - down.value()) / (2 * _MOVE)

        def vega(index: str) -> float:
            return (self.value({index: _MOVE}) - self.value({index: -_MOVE})) / (2 * _MOVE)

        rates = [Figure("rho", tenor_name(tenor)) for tenor in self.market.rates.tenors]
        parts = {Figure("delta", index): delta([index]) for index in self.indices}
        parts |= {quote: rho(quote) for quote in rates}
        parts |= {Figure("vega", index): vega(index) for index in self.indices}
        above, below = (delta(self.indices, it) for it in (gamma_move, -gamma_move))
        return parts | {
            **{Figure(it): sum(parts[f] for f in parts if f.measure == it) for it in _USUAL_MOVES},
            Figure("fair_value"): self.value(),
            Figure("gamma"): (above - below) / (2 * gamma_move),
            Figure("theta"): (self.value(days=1) - self.value()) * DAYS_A_YEAR,
        }


def usual_instruments(
    gaps: Mapping[Figure, float], market: RiskNeutralMarket, unquoted: tuple[str, ...]
) -> dict[str, InstrumentSettings]:
    """A future on each index, a par swap to each tenor, and a year's put at the money."""
    tenors = {tenor_name(tenor): tenor for tenor in market.rates.tenors}
    make = InstrumentSettings.model_construct

    def each() -> Iterator[tuple[str, InstrumentSettings]]:
        for (measure, name), gap in gaps.items():
            if measure == "delta" and name:
                yield f"{name} future", make(type="future", index=name)
            elif measure == "rho" and name:
                yield f"{name} swap", make(type="swap", tenor=tenors[name])
            elif measure == "vega" and gap and name in market.indices and name not in unquoted:
                yield f"{name} 1y put", make(type="put", index=name, tenor=1.0)

    return dict(each())


def closing_trades(
    gaps: Mapping[Figure, float],
    instruments: Mapping[str, InstrumentSettings],
    market: RiskNeutralMarket,
    gamma_move: float,
) -> tuple[pd.DataFrame, dict[Figure, float]]:
    """The trades, by least squares, and the gaps that are left. A trade is paid for in cash."""
    units = [
        Held([unit_today(it, market)], market, {}).greeks(gamma_move) for it in instruments.values()
    ]
    by_unit = np.array([[unit.get(figure, 0.0) for unit in units] for figure in gaps])
    aimed = {it.greek for it in instruments.values()}
    weights = np.array([_USUAL_MOVES[m] if factor and m in aimed else 0.0 for m, factor in gaps])
    open_gaps = np.array([*gaps.values()])
    notionals = np.linalg.lstsq(weights[:, None] * by_unit, weights * open_gaps, rcond=1e-9)[0]
    left = dict(zip(gaps, (open_gaps - by_unit @ notionals).tolist(), strict=True))
    trades = {
        "instrument": [*instruments],
        "type": [it.type for it in instruments.values()],
        "notional": notionals,
        "price": notionals * [unit[Figure("fair_value")] for unit in units],
    }
    return pd.DataFrame(trades), left | {Figure("fair_value"): gaps[Figure("fair_value")]}
