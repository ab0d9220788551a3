"""The starting bond portfolio at book value, net of defaults: AG 43 A1.4 B) and D)."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.assets.credit import RULES, TREASURY, CreditTable, read_ratings, still_current
from vagpu.assets.settings import AssetSettings
from vagpu.core.period import months_since
from vagpu.files import Table

SHARED = -1
_COUPON_MONTHS = 6
_LONGEST_MONTHS = 1200
_YIELD_LIMITS = -0.1, 0.5


class RunOff(NamedTuple):
    """Bonds held to maturity. Values include accrued interest."""

    value: Float[Any, " time"]
    cash: Float[Any, "step month"]  # at the end of each month of the step


class Bonds:
    """Fixed-rate bonds that cannot be called. `group` has each one's sub-grouping, or SHARED."""

    def __init__(
        self, settings: AssetSettings, valuation_date: datetime.date, groups: Sequence[str] = ()
    ) -> None:
        assert settings.bonds is not None
        table = settings.bonds.read("assets.bonds", "book_value", "coupon_rate", "maturity_date")
        self.table = table
        book, par = table.numbers("book_value"), table.numbers("par_value", required=False)
        par = np.where(np.isnan(par), book, par)
        coupon_rate = table.numbers("coupon_rate", rate=True)
        maturity = table.dates("maturity_date")
        table.report(book <= 0, "book_value", "should be above 0")
        table.report((par <= 0) & (book > 0), "par_value", "should be above 0")
        table.report(coupon_rate < 0, "coupon_rate", "should not be negative")
        today = np.datetime64(valuation_date, "D")
        table.report(maturity <= today, "maturity_date", "is not after the valuation date")
        self._months = -months_since(np.where(np.isnat(maturity), today, maturity), today)
        self._months = np.maximum(self._months, 1)
        table.report(self._months > _LONGEST_MONTHS, "maturity_date", "is over 100 years away")
        self.group = np.full(len(table), SHARED)
        if groups:
            self.group = table.choice("group", {n: k for k, n in enumerate(groups)}, required=False)
        self._read_costs(table, settings, book)
        self._par, self._coupon = par, par * coupon_rate * _COUPON_MONTHS / 12
        accrued = self._coupon * (-self._months % _COUPON_MONTHS) / _COUPON_MONTHS
        self.opening_value = book + accrued
        self._growth = self._book_yields(table)

    def _read_costs(self, table: Table, settings: AssetSettings, book: np.ndarray) -> None:
        """A level yearly cost, and the first year's addition to it: VM-20 9.F.1."""
        given = table.numbers("default_cost", required=False, rate=True)
        table.report(given < 0, "default_cost", "should not be negative")
        rating = read_ratings(table, required=np.isnan(given))
        rating = np.where(np.isnan(given), rating, TREASURY)
        rated, name = rating > TREASURY, "option_adjusted_spread"
        spread = table.numbers(name, required=rated & table.has(name), rate=True)
        credit, life = CreditTable(settings.credit), self._months / 12
        if table.has(name) and not credit.has_spreads:
            cause = f"needs a table assets.credit with spreads for {RULES['threshold']['rating']}"
            table.report(rated & (rated.cumsum() == 1), name, cause)
        table.raise_problems()
        baseline = credit.look_up("default_cost", rating, life) + np.nan_to_num(given)
        self._level_cost = baseline + settings.investment_expense
        self._early_cost = credit.spread_related_factor(rating, life)
        if table.has(name) and rated.any():
            net = spread - self._level_cost - self._early_cost
            held = net[rated], book[rated], life[rated]
            self._early_cost += rated * credit.maximum_net_spread_adjustment(*held)

    def _book_yields(self, table: Table) -> np.ndarray:
        """The monthly growth that takes each value to par, by bisection."""
        coupons = np.ceil(self._months / _COUPON_MONTHS)

        def price(growth: np.ndarray) -> np.ndarray:
            force = _COUPON_MONTHS * np.log(growth)
            force = np.where(force == 0, 1e-300, force)
            at_maturity = self._par + self._coupon * np.expm1(coupons * force) / np.expm1(force)
            return at_maturity / growth**self._months

        low, high = (np.full(len(table), (1 + limit) ** (1 / 12)) for limit in _YIELD_LIMITS)
        is_outside = (price(low) < self.opening_value) | (price(high) > self.opening_value)
        cause = "implies a book yield outside {:.0%} to {:.0%}".format(*_YIELD_LIMITS)
        table.report(is_outside, "book_value", cause)
        table.raise_problems()
        for _ in range(52):
            middle = (low + high) / 2
            too_low = price(middle) > self.opening_value
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return low

    def values_after(self, months: int) -> tuple[np.ndarray, np.ndarray]:
        """Each bond's book value without accrued interest, or 0 once it matures; and its par."""
        held = self.opening_value
        for month in range(months):
            held = self._a_month_on(held, month)[0]
        accrued = self._coupon * ((months - self._months) % _COUPON_MONTHS) / _COUPON_MONTHS
        return np.where(self._months > months, held - accrued, 0.0), self._par

    def _a_month_on(self, held: np.ndarray, month: int) -> tuple[np.ndarray, np.ndarray]:
        """What is then held, and what is paid."""
        left = self._months - month - 1
        pays_coupon = (left >= 0) & (left % _COUPON_MONTHS == 0)
        paid = self._coupon * pays_coupon + self._par * (left == 0)
        return np.where(left > 0, held * self._growth - paid, 0.0), paid

    def run_off(self, shares: np.ndarray, steps: int, months_per_step: int) -> RunOff:
        """Of these shares of each bond. Costs are charged monthly on the statement value."""
        months = steps * months_per_step
        grading = still_current(months // 12 + 1)
        value, cash, held = np.zeros(months + 1), np.zeros(months), self.opening_value
        value[0] = shares @ held
        for month in range(min(months, self._months.max())):
            costs = held * (self._level_cost + grading[month // 12] * self._early_cost) / 12
            held, paid = self._a_month_on(held, month)
            value[month + 1], cash[month] = shares @ held, shares @ (paid - costs)
        return RunOff(value[::months_per_step], cash.reshape(steps, months_per_step))
