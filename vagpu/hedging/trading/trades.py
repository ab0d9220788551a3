"""Strategies along every scenario: what each sees on each trading date, and what it decides."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vagpu.core.errors import setting_error, suggestion
from vagpu.hedging.instruments.dealer import Dealer
from vagpu.hedging.instruments.market_path import MarketDate, MarketPath
from vagpu.hedging.instruments.positions import Position
from vagpu.hedging.instruments.sensitivities import greeks_of
from vagpu.hedging.path_greeks.names import GreekNames, Greeks
from vagpu.hedging.settings import HedgingSettings
from vagpu.hedging.trading.account import Account, Trades
from vagpu.hedging.trading.bridge import DailyMarket, Days, key_rates, month_end
from vagpu.hedging.trading.lots import Lots, Series
from vagpu.hedging.trading.moving_greeks import Moves, MovingGreeks, of_an_instrument, of_guarantees
from vagpu.hedging.trading.quotes import Quotes
from vagpu.hedging.trading.strategy import Strategy, TradingDate, trades_within_steps, trading_days


@dataclass(frozen=True)
class Desk:
    """All that is the same for every strategy on one set of scenarios."""

    settings: HedgingSettings
    path: MarketPath
    names: GreekNames
    guarantees: Greeks
    quotes: Quotes
    steps_in_force: int
    dealer: Dealer
    positions: list[Position]
    daily: DailyMarket
    step_variance: np.ndarray  # of the funds together, as the pricing basis has it

    def trade(self, strategy: Strategy, key: str) -> Trades:
        """`key` is the strategy's place in the run file."""
        return self.trade_all({key: strategy})[key]

    def trade_all(self, strategies: Mapping[str, Strategy]) -> dict[str, Trades]:
        """Together, so that each day's market and Greeks are worked out once, and not kept."""
        path, instruments = self.path, self.settings.instruments
        accounts = {key: Account(self.settings, self.names, self.quotes) for key in strategies}
        within = {key: it for key, it in strategies.items() if trades_within_steps(it)}
        series: list[Series] = []
        after, years = path.at(0), path.months_per_step / 12
        for step in range(self.steps_in_force):
            before, after = after, path.at(step + 1)
            series = [each for each in series if not each.ends]
            for each in series:
                each.move_on(after)
            new = {
                name: Series(self.dealer.strike(terms, before), before, after, self.names)
                for name, terms in instruments.items()
                if terms.is_option
            }
            series += new.values()
            for key, strategy in strategies.items():
                wanted = {}
                if key in within or before.month % (strategy.rebalance_months or 1) == 0:
                    wanted = _decided(strategy, self._date(step, before, accounts[key]), key)
                accounts[key].open_step(step, wanted, new)
            if within:
                _Step(self, step, before, after).trade(within, accounts)
            drift = self.drift(before, {index: after.level(index) for index in self.names.indices})
            for account in accounts.values():
                account.close_step(step, years, drift)
        return {key: accounts.pop(key).closed(self.steps_in_force, years) for key in strategies}

    def drift(self, before: MarketDate, levels: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """The number of contracts stays, so their notional follows the index."""
        ones = np.ones_like(next(iter(levels.values())))
        return {
            name: levels[terms.index] / before.level(terms.index) if terms.index else ones
            for name, terms in self.settings.instruments.items()
        }

    def _date(self, step: int, market: MarketDate, account: Account) -> TradingDate:
        return TradingDate(
            market,
            self.names,
            _row(self.guarantees, step),
            _row(self.quotes.held.greeks, step),
            self.settings.instruments,
            {name: _row(each.greeks, step) for name, each in self.quotes.per_unit.items()},
            account.notionals({}),
            {name: lots.greeks() for name, lots in account.lots.items()},
        )


class _Step:
    """The trading dates within one step. Options wait for the next."""

    def __init__(self, desk: Desk, step: int, before: MarketDate, after: MarketDate) -> None:
        self._desk, self._step, self._before, self._after = desk, step, before, after
        names, level, months = desk.names, before.volatility_level, before.months_per_step
        self._growth = desk.quotes.cash_growth[step]
        self._rates = key_rates(before.curve, months, names)
        self._per_unit = {name: _row(it.greeks, step) for name, it in desk.quotes.per_unit.items()}
        variances = desk.step_variance[step : desk.steps_in_force]
        greeks = _row(desk.guarantees, step)
        self._guarantees = of_guarantees(greeks, names, level, variances, months)
        self._held = []
        for each in (it for it in desk.positions if before.is_before(it.unit.expiry)):
            greeks = greeks_of(each.unit, before, names)
            greeks = {name: each.terms.notional * amount for name, amount in greeks.items()}
            left = each.unit.expiry - before.month
            self._held.append((left, of_an_instrument(each.unit, greeks, names, level, left)))
        end = month_end(desk.path, after.month, names, after.month)
        self._whole = self._linear_gains(self._moves(end))

    def trade(self, strategies: Mapping[str, Strategy], accounts: Mapping[str, Account]) -> None:
        desk, before = self._desk, self._before
        lots = {
            key: {name: [*self._of_lots(it)] for name, it in accounts[key].lots.items()}
            for key in strategies
        }
        for market, days, is_traded in self._months(strategies):
            moves, drift = self._moves(days), desk.drift(before, days.levels)
            guarantees, held = self._guarantees.after(moves), self._summed(self._held, moves)
            left = 1 - moves.months / before.months_per_step
            # What a unit's Greeks do not explain of its gain accrues evenly.
            to_come = {
                name: whole - so_far + left * (desk.quotes.per_unit[name].gain[self._step] - whole)
                for (name, whole), so_far in zip(
                    self._whole.items(), self._linear_gains(moves).values(), strict=True
                )
            }
            for key, strategy in strategies.items():
                options = {name: self._summed(it, moves) for name, it in lots[key].items()}
                for day in np.flatnonzero(is_traded[key]).tolist():
                    drifted = _row(drift, day)
                    date = TradingDate(
                        replace(
                            market,
                            month=days.months[day],
                            spot={index: market.level(index) for index in market.history}
                            | _row(days.levels, day),
                            volatility_level=days.volatility_level[day],
                        ),
                        desk.names,
                        _row(guarantees, day),
                        _row(held, day),
                        desk.settings.instruments,
                        self._per_unit,
                        accounts[key].notionals(drifted),
                        {name: _row(greeks, day) for name, greeks in options.items()},
                        trades_options=False,
                    )
                    wanted = _decided(strategy, date, key)
                    accounts[key].trade_within(
                        self._step, left[day, 0], wanted, drifted, _row(to_come, day)
                    )

    def _months(
        self, strategies: Mapping[str, Strategy]
    ) -> Iterator[tuple[MarketDate, Days, dict[str, np.ndarray]]]:
        """Each one's start, the days on which any strategy trades, and which does on which."""
        desk, first, end = self._desk, self._before.month, self._after.month
        needs_days = any(it.rebalance != "monthly" for it in strategies.values())
        for month in range(first, end):
            days = (
                desk.daily.days(month)
                if needs_days
                else month_end(desk.path, month, desk.names, end)
            )
            is_traded = {
                key: trading_days(it, days.months - month) & (days.months > first)
                for key, it in strategies.items()
            }
            if (by_any := np.any([*is_traded.values()], axis=0)).any():
                own = {key: it[by_any] for key, it in is_traded.items()}
                yield desk.path.on(month), days.taken(by_any), own

    def _moves(self, days: Days) -> Moves:
        before = self._before
        months = days.months[:, None] - before.month
        cash = self._growth ** (months / before.months_per_step)
        excess = {index: it / (before.level(index) * cash) for index, it in days.levels.items()}
        volatility = days.volatility_level / before.volatility_level
        return Moves(months, cash, excess, days.rates - self._rates[:, None], volatility)

    def _linear_gains(self, moves: Moves) -> dict[str, np.ndarray]:
        """Of a unit of each instrument since the step's start, with interest to its end."""
        names, gains = self._desk.names, {}
        for name, terms in self._desk.settings.instruments.items():
            greeks = self._per_unit[name]
            gain = sum(greeks[it] * moves.rises[key] for key, it in enumerate(names.rhos.values()))
            if terms.index:
                gain = gain + greeks[names.deltas[terms.index]] * (moves.excess[terms.index] - 1)
            gains[name] = gain * self._growth
        return gains

    def _of_lots(self, lots: Lots) -> Iterator[tuple[float, MovingGreeks]]:
        """Those that end in this step move apart from the others, which count as one."""
        later = [lot for lot in lots.lots if not lot.series.ends]
        for group in filter(None, [later, *([lot] for lot in lots.lots if lot.series.ends)]):
            left = np.array([lot.series.unit.expiry for lot in group]) - self._before.month
            sizes = np.abs([lot.notional for lot in group]) + 1e-30
            greeks = {k: it for k, it in lots.greeks(group).items() if k in group[0].series.greeks}
            level, months = self._before.volatility_level, left @ sizes / sizes.sum(axis=0)
            yield (
                left.max(),
                of_an_instrument(group[0].series.unit, greeks, self._desk.names, level, months),
            )

    def _summed(self, parts: list[tuple[float, MovingGreeks]], moves: Moves) -> Greeks:
        """Each part has the months that it has left."""
        whole = dict.fromkeys(self._desk.names.every, np.zeros_like(moves.volatility))
        for left, part in parts:
            for name, amounts in part.after(moves).items():
                whole[name] = whole[name] + amounts * (moves.months < left)
        return whole


def _row(arrays: Mapping[str, np.ndarray], row: int) -> dict[str, np.ndarray]:
    """Copies, which a strategy is free to change."""
    return {name: amounts[row].copy() for name, amounts in arrays.items()}


def _decided(strategy: Strategy, date: TradingDate, key: str) -> dict[str, np.ndarray]:
    when = f"in month {date.market.month:.4g}"
    try:
        chosen = strategy.notionals(date)
        if not isinstance(chosen, Mapping):
            raise TypeError("`notionals` should return a dict by instrument")
        shape = date.market.volatility_level.shape
        arrays = {name: np.full(shape, np.asarray(chosen[name], float)) for name in chosen}
    except Exception as error:
        raise setting_error(key, f"fails {when}: {type(error).__name__}: {error}") from error
    for name, amounts in arrays.items():
        if name not in date.instruments:
            hint = suggestion(str(name), date.instruments)
            raise setting_error(key, f"trades {name!r}, which is no instrument; {hint}")
        if not np.isfinite(amounts).all():
            scenario = np.argmin(np.isfinite(amounts)) + 1
            cause = f"gives {name} a notional that is not a finite number {when}"
            raise setting_error(key, f"{cause} of scenario {scenario}")
    return arrays
