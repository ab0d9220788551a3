"""A NAIC GOES file: a row a scenario and month, with yields and each fund's price and income.

The headers are those of the December 2021 field test. No data rows were seen, so the units are
unconfirmed: decimals, a monthly factor of 1 + Price + Income, and semi-annual coupon yields.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vagpu.core.errors import InputError, Problem, Problems
from vagpu.economy.curves import parse_tenor
from vagpu.economy.scenarios import Scenarios
from vagpu.economy.settings import READ_KEY
from vagpu.economy.stored import base
from vagpu.economy.stored.long import gather
from vagpu.files import ReadOptions, normalise_header, read_batches, read_header

_KEYS = ("Scen", "TIME")
_COUPON_YIELD = re.compile(r"ustreasury(.+)yieldcoupon")
_PRICE = re.compile(r"(.+?)[\s_-]*price", re.IGNORECASE)
_FUNDS = (
    *("Int Govt Bonds", "Long Inv Corp Bonds", "Money Market", "Short Govt Bonds"),
    *("Long Govt Bonds", "Short Inv Corp Bonds", "High Yield Corp Bonds", "Int Inv Corp Bonds"),
    *("Large Cap", "Small Cap", "Aggressive US Equity", "Mid Cap", "Aggressive Foreign Equity"),
    *("International Diversified Equity", "Aggressive Equity", "Diversified Fixed Income"),
    "Diversified Balanced Allocation",
)
_GREATEST_USUAL_RETURN = 0.25


def is_goes_file(path: Path, options: ReadOptions) -> bool:
    headers = read_header(path, expect=_KEYS, options=options, key=READ_KEY)
    return not set(map(normalise_header, _KEYS)).isdisjoint(map(normalise_header, headers))


class GoesFile(base.StoredSet):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self._options = path, options
        spelling = {normalise_header(name): name for name in _FUNDS}
        funds, self._yield_columns = [], {}
        for header in read_header(path, expect=_KEYS, options=options, key=READ_KEY):
            if match := _PRICE.fullmatch(header):
                funds.append(spelling.get(normalise_header(match[1]), match[1]))
            match = _COUPON_YIELD.fullmatch(normalise_header(header))
            if match and (tenor := parse_tenor(match[1])):
                self._yield_columns[tenor] = header
        self.indices, self.tenors = tuple(dict.fromkeys(funds)), tuple(sorted(self._yield_columns))
        self.origin = base.Origin("Large Cap", generator="naic")
        if not self.indices and not self.tenors:
            raise self.fault(
                'has no GOES columns, such as "Large Cap Price" or '
                '"US Treasury 1 Year Yield - Coupon"'
            )

    def price_series(self, index: str) -> str | None:
        return f"{index} Price"

    def _read(
        self, indices: Sequence[str], tenors: Sequence[float], count: int | None, months: int
    ) -> Scenarios:
        yield_columns = [self._yield_columns[tenor] for tenor in tenors]
        funds = [name.removesuffix(" Price") for name in indices]
        with_income = np.array([name in self.indices for name in indices])
        returns = [f"{name} {part}" for part in ("Price", "Income") for name in funds]
        columns = [*_KEYS, *yield_columns, *returns]
        cuts = [len(columns) - len(returns), len(columns) - len(indices)]

        def returns_at_time_0(batch: np.ndarray) -> np.ndarray:
            return (batch[:, 1:2] == 0) & (np.arange(len(columns)) >= cuts[0])

        batches = read_batches(
            self.path, columns, options=self._options, key=READ_KEY, unused=returns_at_time_0
        )
        parts = (np.split(batch, cuts, axis=1) for batch in batches)
        rows = (
            np.hstack([rest, 1 + price + with_income * income]) for rest, price, income in parts
        )
        arrays = gather(self.path, rows, len(tenors) + len(indices), count, months)
        yields = dict(zip(tenors, arrays, strict=False))
        growth = {name: a[:, 1:] for name, a in zip(indices, arrays[len(tenors) :], strict=True)}
        problems = Problems()
        for column, paths in zip(yield_columns, arrays, strict=False):
            with problems.gather():
                base.check_yields(self.path, column, paths)
        for name, factors in growth.items():
            with problems.gather():
                self._check_returns(f"{name} Price", factors)
        problems.raise_any()
        return Scenarios(len(arrays[0]), months, growth, yields)

    def _check_returns(self, column: str, growth: np.ndarray) -> None:
        if np.median(np.abs(growth[:100] - 1)) > _GREATEST_USUAL_RETURN:
            cause = "with its Income, should be a month's return in decimals, such as 0.01 for 1%"
            raise InputError(Problem(str(self.path), cause, column=column))
        base.check_growth(self.path, column, growth)
