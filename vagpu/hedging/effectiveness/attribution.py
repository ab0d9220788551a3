"""Each step's profit and loss, net of risk-free interest, and each Greek's part in it."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.engine.projector import Ledger
from vagpu.hedging.path_greeks.continuation import RiskNeutralBasis
from vagpu.hedging.path_greeks.names import Greeks
from vagpu.hedging.pricing import line_weights
from vagpu.hedging.trading.account import ByStep, Trades
from vagpu.hedging.trading.trades import Desk

# By the start of a source's name. Trading within a step makes up for gamma.
_CAUSES = {
    "delta": "delta_mismatch",
    **dict.fromkeys(("gamma", "theta", "rebalancing"), "gamma_and_gaps"),
    "rho": "interest_rates",
    "vega": "implied_volatility",
    **{name: name for name in ("basis", "costs", "unexplained")},
}

Sources = dict[str, pd.DataFrame]
"""For the guarantees, the hedges and their net: present values, by scenario and source."""


def guarantee_losses(desk: Desk, ledger: Ledger) -> ByStep:
    """Claims less fees paid, and the rise in the value of those to come."""
    value, growth = desk.guarantees["value"], desk.quotes.cash_growth
    following = np.concatenate([value[1:], np.zeros_like(value[:1])])
    paid = sum(ledger[line] * weight for line, weight in line_weights(growth, 1.0).items())
    return paid + following - value * growth


def hedge_greeks(desk: Desk, trades: Trades) -> Greeks:
    """Of all hedges at each step's start, after trading."""
    quotes, instruments = desk.quotes, desk.settings.instruments
    others = {name: it for name, it in trades.notionals.items() if not instruments[name].is_option}
    return {
        greek: held
        + trades.options.get(greek, 0.0)
        + sum(it * quotes.per_unit[name].greeks[greek] for name, it in others.items())
        for greek, held in quotes.held.greeks.items()
    }


def yearly_earnings(desk: Desk, amounts: ByStep) -> Float[np.ndarray, "year scenario"]:
    """Present values, for the years in which any hedged contract is in force."""
    starts = np.arange(0, desk.steps_in_force, 12 // desk.path.months_per_step)
    return np.add.reduceat(amounts * desk.quotes.discount, starts)


def sources(
    desk: Desk, basis: RiskNeutralBasis, losses: ByStep, trades: Trades, tracking: Any
) -> Sources:
    """They add up to the total. `tracking` is the funds' return over that of their proxies."""
    moves, quotes = _market_moves(desk, basis), desk.quotes

    def by_source(greeks: Greeks, total: ByStep, **known: ByStep) -> pd.DataFrame:
        parts = {source: greeks[greek] * move for source, (greek, move) in moves.items()} | known
        parts |= {"unexplained": total - sum(parts.values()), "total": total}
        return pd.DataFrame({source: quotes.present_value(part) for source, part in parts.items()})

    delta = sum(desk.guarantees[name] for name in desk.names.deltas.values())
    strayed, nothing = delta * tracking * quotes.cash_growth, 0 * losses
    guarantees = -by_source(
        desk.guarantees, losses, rebalancing=nothing, basis=strayed, costs=nothing
    )
    known = {"rebalancing": trades.rebalancing, "basis": trades.basis, "costs": -trades.costs}
    hedges = by_source(hedge_greeks(desk, trades), trades.cash + quotes.held.gain, **known)
    return {"guarantees": guarantees, "hedges": hedges, "net": guarantees + hedges}


def source_table(by_strategy: dict[str, Sources]) -> pd.DataFrame:
    tables = (
        pd.DataFrame(
            {"strategy": name, "source": sides["net"].columns}
            | {f"{side}_mean": parts.mean().to_numpy() for side, parts in sides.items()}
            | {f"{side}_deviation": parts.std().to_numpy() for side, parts in sides.items()}
        )
        for name, sides in by_strategy.items()
    )
    return pd.concat(tables, ignore_index=True)


def by_cause(by_source: pd.DataFrame) -> pd.DataFrame:
    parts = by_source.drop(columns="total")
    causes = np.array([_CAUSES[source.partition("_")[0]] for source in parts.columns])
    return pd.DataFrame({it: parts.loc[:, causes == it].sum(axis=1) for it in _CAUSES.values()})


def cause_table(by_strategy: dict[str, Sources]) -> pd.DataFrame:
    """A contribution is a covariance with the total, over its deviation. They add up to that."""
    rows = []
    for name, sides in by_strategy.items():
        total = sides["net"]["total"]
        for cause, part in by_cause(sides["net"]).items():
            contribution = part.cov(total) / total.std() if total.std() > 0 else 0.0
            rows.append((name, cause, part.mean(), part.std(), contribution))
    return pd.DataFrame(rows, columns=["strategy", "cause", "mean", "deviation", "contribution"])


def _market_moves(desk: Desk, basis: RiskNeutralBasis) -> dict[str, tuple[str, ByStep]]:
    """By source: a Greek, and what multiplies it. Theta is the gamma gain that prices expect."""
    path, names, growth = desk.path, desk.names, desk.quotes.cash_growth
    months = path.months_per_step
    excess = {}
    for index in names.indices:
        levels = path.levels[index][::months]
        excess[index] = levels[1:] / levels[:-1] / growth - 1
    shares = zip(basis.index_mix, basis.frame.indices, strict=True)
    together = sum(share * excess[index] for share, index in shares)
    level = path.volatility_level[::months]

    terms = 12 * np.array(names.key_tenors)
    rises, after = np.empty((len(terms), *growth.shape)), path.curve(0)
    for step in range(path.steps):
        before, after = after, path.curve(step + 1)
        forward = before.log_price(months + terms) - before.log_price(months)
        rises[:, step] = (forward - after.log_price(terms)) / terms[:, None] * 12

    moves = {name: (name, excess[index]) for index, name in names.deltas.items()}
    moves["gamma"] = "gamma", np.asarray(together) ** 2 / 2
    moves["theta"] = "gamma", -basis.step_variance[:, None] * level[:-1] ** 2 / 2
    moves |= {name: (name, rise) for name, rise in zip(names.rhos.values(), rises, strict=True)}
    moves["vega"] = "vega", np.diff(level, axis=0)
    return {source: (greek, move * growth) for source, (greek, move) in moves.items()}
