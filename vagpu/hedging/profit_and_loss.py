"""The change in the liability and in the hedges between two dates, by cause.

Each market cause is a revaluation with that cause alone changed, on the earlier run's draws. The
remainder is what they add when they act together.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.contracts.contract import Batch, Block, Contract, take_contracts
from vagpu.contracts.segments.positions import Position as Holding
from vagpu.core.errors import setting_error
from vagpu.core.parameters import Months
from vagpu.core.parts import kinds_of
from vagpu.core.period import Calendar
from vagpu.core.warning import warn
from vagpu.economy import RiskNeutralMarket
from vagpu.hedging.estimates import estimate_of
from vagpu.hedging.instruments.derivatives import Margined
from vagpu.hedging.instruments.positions import Position
from vagpu.hedging.net import Held
from vagpu.hedging.pricer import Pricer

_OF_THE_MARKET = ("delta", "gamma", "rho", "vega", "time")
CAUSES = (*_OF_THE_MARKET, "decrements", "new_business", "other_changes", "remainder")
_SMALL_RETURN = 0.002

Revalue = Callable[[float, bool, bool, bool], Any]
"""With this share of the index returns; and whether with the later rates, volatilities and date.

The liability's has a value for each scenario.
"""


@dataclass(frozen=True)
class Side:
    """One of the two dates."""

    pricer: Pricer
    positions: list[Position]

    @property
    def market(self) -> RiskNeutralMarket:
        assert self.pricer.model.market is not None
        return self.pricer.model.market


def require_comparable(before: Pricer, after: Pricer) -> None:
    if after.book.valuation_date < before.book.valuation_date:
        cause = f"is before {before.book.valuation_date}, the date of the earlier run file"
        raise setting_error("valuation_date", cause)
    for model in (before.model, after.model):
        if model.market is None:
            cause = 'should be "risk-neutral" in both run files, to explain profit and loss'
            raise setting_error(f"{model.key}.model", cause)
    needed = {
        "funds": lambda it: ([*it.book.catalogue.funds], {*it.model.frame.indices}),
        "projection.step": lambda it: it.book.months_per_step,
    }
    for key, of in needed.items():
        if of(before) != of(after):
            raise setting_error(key, "should be the same in both run files, and in the same order")


def profit_and_loss(
    before: Side, after: Side, closing: Float[np.ndarray, " contract"]
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Also gives each index's return. `closing` has the later value of each contract."""
    old, new = before.pricer.block, after.pricer.block
    places = _keys(old).get_indexer(_keys(new))
    kept = np.flatnonzero(places >= 0)
    kept = kept[_weights(old)[places[kept]] > 0]
    was, now = old.select(places[kept]), new.select(kept)
    returns, by_fund = _returns(before, after, was, now)
    opening = _values(before.pricer)[0]
    staying = float(opening[places[kept]] @ (_weights(now) / _weights(was)))
    revalue = _of_contracts(before, after, was, now, by_fund) if len(kept) else lambda *_: 0.0
    whole = float(opening.sum()), staying, float(closing[kept].sum()), float(closing.sum())
    size = max(map(abs, [*returns.values(), *by_fund]), default=0.0)
    samples = _explained(revalue, size, *whole)
    table = pd.DataFrame({"liability": {cause: np.mean(it) for cause, it in samples.items()}})
    if before.positions or after.positions:
        table["hedges"] = pd.Series(_of_hedges(before, after, returns, size))
        table["net"] = table["liability"] - table["hedges"]
    for cause in (*_OF_THE_MARKET, "remainder"):
        is_sampled = np.ndim(samples[cause])
        table.loc[cause, "standard_error"] = estimate_of(samples[cause])[1] if is_sampled else 0.0
    return table.rename_axis("cause").reset_index(), returns


def _explained(
    revalue: Revalue, size: float, opening: float, staying: float, stayed: float, closing: float
) -> dict[str, Any]:
    """`staying` and `stayed` are the opening and closing values of what is there on both dates."""
    base, whole = revalue(0.0, False, False, False), revalue(1.0, True, True, True)
    delta = gamma = 0.0
    if size:
        small = _SMALL_RETURN / size
        up, down, moved = (revalue(it, False, False, False) for it in (small, -small, 1.0))
        delta = (up - down) / (2 * small)
        gamma = moved - base - delta
    alone = (revalue(0.0, *which) - base for which in np.eye(3, dtype=bool).tolist())
    causes = dict(zip(_OF_THE_MARKET, (delta, gamma, *alone), strict=True))
    causes |= {
        "decrements": staying - opening,
        "new_business": closing - stayed,
        "other_changes": stayed - staying - (whole - base),
        "remainder": whole - base - sum(causes.values()),
    }
    return {"opening": opening, **causes, "closing": closing}


def _of_contracts(before: Side, after: Side, was: Block, now: Block, by_fund: Any) -> Revalue:
    def weighted(batch: Batch) -> Contract:
        return replace(batch.contracts, weight=_weights(now)[batch.positions])

    def aged(batch: Batch) -> Contract:
        later = next(it for it in now.batches if now.product_name(it) == was.product_name(batch))
        order = np.argsort(later.positions)
        members = order[np.searchsorted(later.positions[order], batch.positions)]
        return _with_dates_of(batch.contracts, take_contracts(later.contracts, members))

    was = was.with_contracts(weighted)
    books = {
        False: replace(before.pricer.book, block=was),
        True: replace(
            after.pricer.book, block=replace(was.with_contracts(aged), records=now.records)
        ),
    }
    has_moved = [
        not eqx.tree_equal(before.market, _mixed(before, after, *which))
        for which in ((True, False), (False, True))
    ]
    has_moved.append(books[True].valuation_date != books[False].valuation_date)
    known: dict[tuple[Any, ...], np.ndarray] = {}

    def revalue(share: float, *which: bool) -> Float[np.ndarray, " scenario"]:
        rates, volatility, later = (a and b for a, b in zip(which, has_moved, strict=True))
        if (key := (share * by_fund.any(), rates, volatility, later)) not in known:
            model = replace(before.pricer.model, market=_mixed(before, after, rates, volatility))
            pricer = Pricer(books[later], before.pricer.settings, model)
            known[key] = _values(pricer, share * by_fund)[1]
        return known[key]

    return revalue


def _of_hedges(
    before: Side, after: Side, returns: Mapping[str, float], size: float
) -> dict[str, float]:
    later = {(it.name, it.terms.type, it.terms.expiry): it for it in after.positions}
    pairs = [
        (it, later[key])
        for it in before.positions
        if (key := (it.name, it.terms.type, it.terms.expiry)) in later
    ]
    days = (after.pricer.book.valuation_date - before.pricer.book.valuation_date).days

    def each(share: float, rates: bool, volatility: bool, is_later: bool) -> list[float]:
        market, moves = (
            _mixed(before, after, rates, False),
            {k: share * it for k, it in returns.items()},
        )
        return [
            Held([old], market, moves).value(
                _quote_move(old, new) if volatility else None, days * is_later
            )
            for old, new in pairs
        ]

    def worth(side: Side, positions: list[Position]) -> float:
        return Held(positions, side.market, {}).value()

    # A future is worth nothing again each day, so its gain is in the cash that was settled.
    gains = zip(pairs, each(1.0, True, True, True), strict=True)
    settled = sum(gain for (old, _), gain in gains if isinstance(old.unit, Margined))
    return _explained(
        lambda *given: sum(each(*given)),
        size,
        worth(before, before.positions),
        worth(before, [old for old, _ in pairs]),
        worth(after, [new for _, new in pairs]) + settled,
        worth(after, after.positions) + settled,
    )


def _quote_move(old: Position, new: Position) -> dict[str, float]:
    was, now = (getattr(it.unit, "volatility", None) for it in (old, new))
    if old.terms.index is None or was is None or now is None:
        return {}
    return {old.terms.index: np.asarray(now - was).item()}


def _mixed(before: Side, after: Side, rates: bool, volatility: bool) -> RiskNeutralMarket:
    curve, rest = (after.market if it else before.market for it in (rates, volatility))
    return replace(rest, rates=curve.rates)


def _values(
    pricer: Pricer, by_fund: Any = None
) -> tuple[Float[np.ndarray, " contract"], Float[np.ndarray, " scenario"]]:
    by_contract, by_scenario, size = np.zeros(len(pricer.block)), [], pricer.batch_size()
    shocks = None if by_fund is None else (1 + by_fund)[:, None, None].repeat(size, axis=-1)
    for count, paths in pricer.batches(size):
        by_scenario.append(np.zeros(count))
        for found in pricer.values(paths, shocks=shocks):
            by_contract[found.chunk.positions] += found.values[:, :count].sum(axis=1)
            by_scenario[-1] += found.values[:, :count].sum(axis=0)
    return by_contract / pricer.count, np.concatenate(by_scenario)


def _keys(block: Block) -> pd.MultiIndex:
    """A contract that changes its product leaves, and comes back as new business."""
    return pd.MultiIndex.from_arrays([block.ids, np.array(block.product_names)[block.product]])


def _weights(block: Block) -> Float[np.ndarray, " contract"]:
    weights = np.zeros(len(block))
    for batch in block.batches:
        weights[batch.positions] = batch.contracts.weight
    return weights


def _with_dates_of(old: Any, new: Any) -> Any:
    """The earlier terms and balances, with each date counted from the later valuation."""
    if isinstance(old, Calendar):
        return new if (old.joint is None) == (new.joint is None) else replace(new, joint=old.joint)
    if isinstance(old, Holding) and isinstance(new, Holding) and old.name == new.name:
        # A term that has renewed is left where it was, and counts among the other changes.
        return replace(old, months_left=np.minimum(old.months_left, new.months_left))
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: _with_dates_of(it, new.get(key)) for key, it in old.items()}
    if isinstance(old, tuple) and isinstance(new, tuple) and type(old) is tuple:
        return tuple(map(_with_dates_of, old, new)) if len(old) == len(new) else old
    if not isinstance(old, eqx.Module) or type(old) is not type(new):
        return old
    aged, kinds = object.__new__(type(old)), kinds_of(type(old))
    for name in (field.name for field in dataclasses.fields(old)):
        own, later = getattr(old, name), getattr(new, name)
        is_date = isinstance(kinds.get(name), Months) and own is not None and later is not None
        object.__setattr__(aged, name, later if is_date else _with_dates_of(own, later))
    return aged


def _returns(
    before: Side, after: Side, was: Block, now: Block
) -> tuple[dict[str, float], Float[np.ndarray, " fund"]]:
    """From the levels that both run files give, or else from the funds' values."""
    frame, (old, new) = (
        before.pricer.model.frame,
        (it.pricer.settings.index_levels for it in (before, after)),
    )
    held = Held(before.positions, before.market, {}).indices
    if old or new:
        for index in (it for it in (*frame.indices, *held) if it not in old or it not in new):
            cause = "is required in both run files, since one of them gives index levels"
            raise setting_error(f"fair_value.index_levels.{index}", cause)
        returns = {index: new[index] / old[index] - 1 for index in (*frame.indices, *held)}
        return returns, [returns[index] for index in frame.indices] @ frame.exposures
    opening, closing = (_fund_values(it, len(frame.proxies)) for it in (was, now))
    pairs = [
        (a[both], b[both]) for a, b in zip(opening, closing, strict=True) for both in [a * b > 0]
    ]
    is_held = np.array([len(a) > 0 for a, _ in pairs])
    # The median is not moved by the few contracts that had a withdrawal or a transfer.
    seen = np.array([np.median(b / a) - 1 if len(a) else 0.0 for a, b in pairs]).round(12)
    by_index = np.linalg.lstsq(frame.exposures.T[is_held], seen[is_held])[0]
    followed: Any = frame.exposures[:, is_held].any(axis=1)
    returns = {
        it: float(r) for it, r, ok in zip(frame.indices, by_index, followed, strict=True) if ok
    }
    if was.has_segments:
        warn(
            "Without fair_value.index_levels in both run files, a move in an index that no fund "
            "shows is among the other changes to the segments, and not in delta."
        )
    if seen.any():
        warn(
            "Index returns are inferred from the contracts' fund values, so they are net of "
            "charges. Give fair_value.index_levels in both run files to state them."
        )
    if unknown := [index for index in held if index not in returns]:
        warn(
            f"No contract follows {', '.join(unknown)}, so the hedges are explained as if it had "
            "not moved. Give fair_value.index_levels in both run files."
        )
    return returns, np.where(is_held, seen, by_index @ frame.exposures)


def _fund_values(block: Block, funds: int) -> Float[np.ndarray, "fund contract"]:
    values = np.zeros((funds, len(block)))
    for batch in block.batches:
        holdings, account = batch.contracts.holdings, batch.contracts.separate_account
        np.add.at(
            values, (holdings.fund, batch.positions[:, None]), account[:, None] * holdings.share
        )
    return values
