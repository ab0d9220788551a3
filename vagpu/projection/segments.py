"""An owner's segments. Every charge and withdrawal is pro rata, so each is a number of units."""

from typing import NamedTuple

from vagpu.contracts.contract import Contract
from vagpu.contracts.segments.positions import FUNDS
from vagpu.contracts.transfers import FIXED_ACCOUNT
from vagpu.core.arrays import Value, safe_ratio, times, total
from vagpu.projection import series as unit
from vagpu.projection.account import Account
from vagpu.projection.flows import Flows
from vagpu.projection.market import Market
from vagpu.projection.series import Clock, Marks, Quote, Series


class Linked(NamedTuple):
    """The account's part in segments is a multiple of these units, and of their `marks`."""

    units: tuple[Value, ...]
    marks: Marks
    series: tuple[Series, ...]  # empty where the market brings the quotes

    def multiple(self, account: Account) -> Value:
        return safe_ratio(account.segments, self.marks.value)


def opening_series(contract: Contract, place: int, shocks: tuple[Value, ...] | None) -> Series:
    position = contract.segments[place]
    shock, now = (
        1.0 if shocks is None else shocks[position.slot],
        unit.today(position, contract.calendar),
    )
    return unit.opening_series(position, now, shock, contract.product.rebalances)


def advance_series(
    contract: Contract, place: int, series: Series, market: Market, now: tuple[Clock, ...]
) -> tuple[Series, Quote]:
    position = contract.segments[place]
    return unit.advance(position, series, market.funds[position.slot], market.yields, now[place])


def opening_segments(contract: Contract, shocks: tuple[Value, ...] | None) -> Linked | None:
    if not contract.segments:
        return None
    series = tuple(opening_series(contract, n, shocks) for n in range(len(contract.segments)))
    units = tuple(position.base for position in contract.segments)
    return Linked(units, _added(units, [it.marks for it in series]), series)


def _added(units: tuple[Value, ...], marks: list[Marks]) -> Marks:
    return Marks(*(_weighted(units, each) for each in zip(*marks, strict=True)))


def _weighted(units: tuple[Value, ...], amounts: tuple[Value, ...]) -> Value:
    return total(times(count, amount) for count, amount in zip(units, amounts, strict=True))


class Moved(NamedTuple):
    """One step's effect on one contract's segments, before any charge."""

    linked: Linked
    quotes: tuple[Quote, ...]
    before: Marks
    multiple: Value

    @property
    def value(self) -> Value:
        return self.multiple * self.linked.marks.value

    def flows_of(self, exposure: Value, leaving: Value) -> Flows:
        """Those who leave in mid-step are paid from bonds, as far as options do not back them."""
        exposed, at_start = exposure * self.multiple, (exposure + leaving / 2) * self.multiple
        gain, credit, margin = (
            times(exposed, _weighted(self.linked.units, each))
            for each in list(zip(*self.quotes, strict=True))[1:]
        )
        return Flows(
            index_interest=exposed * (self.linked.marks.value - self.before.value),
            index_hedge_gains=gain,
            index_credits=credit + at_start * self.before.credit,
            index_hedge_margin=margin + at_start * self.before.margin,
            fixed_account_released=leaving
            * self.multiple
            * (self.before.value - self.before.hedge),
        )


def move_segments(
    contract: Contract, linked: Linked, account: Account, market: Market, now: tuple[Clock, ...]
) -> Moved:
    series, quotes = linked.series, market.quotes
    if quotes is None:
        moved = (advance_series(contract, n, it, market, now) for n, it in enumerate(series))
        series, quotes = zip(*moved, strict=True)
    after = Linked(linked.units, _added(linked.units, [it.marks for it in quotes]), series)
    return Moved(after, quotes, linked.marks, linked.multiple(account))


def segment_balances(linked: Linked, account: Account, in_force: Value) -> Flows:
    """Credits and their margin count once they are paid: as they accrue, less what stands here."""
    held, marks = in_force * linked.multiple(account), linked.marks
    return Flows(
        segments=in_force * account.segments,
        index_hedges=held * marks.hedge,
        unamortized_surrender_charge=times(held, marks.adjustment),
        index_credits=-held * marks.credit,
        index_hedge_margin=-held * marks.margin,
    )


def reallocate(
    contract: Contract, moved: Moved, account: Account, now: tuple[Clock, ...]
) -> tuple[Linked, Account]:
    """Money leaves a segment only as its term ends."""
    linked, values = moved.linked, [it.marks.value for it in moved.quotes]
    if not any(position.terms.renews_into for position in contract.segments):
        return linked, account
    multiple, units, out = linked.multiple(account), list(linked.units), dict[str, Value]()
    for place, position in enumerate(contract.segments):
        for name, share in (position.terms.renews_into or {}).items():
            leaving = share * (now[place].to_term_end == 0) * linked.units[place]
            units[place] = units[place] - leaving
            if (other := position.renews_into.get(name)) is not None:
                units[other] = units[other] + leaving * values[place] / values[other]
            else:
                out[name] = total([out.get(name, 0.0), multiple * leaving * values[place]])
    marks = _added(tuple(units), [it.marks for it in moved.quotes])
    account = Account(
        total([account.separate, out.get(FUNDS, 0.0)]),
        account.fixed + out[FIXED_ACCOUNT] if FIXED_ACCOUNT in out else account.fixed,
        multiple * marks.value,
    )
    return linked._replace(units=tuple(units), marks=marks), account
