"""The kinds of parameter that products, riders and assumptions declare.

A class declares each parameter once, as an annotated field. The run file gives it a value, or names
the inforce column that holds a value for each contract.
"""

import contextlib
import datetime
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from vagpu.core import usual
from vagpu.core.period import NEVER, OLDEST_AGE, months_since
from vagpu.core.usual import Usual

TABLE_LENGTH = OLDEST_AGE + 1


@dataclass(frozen=True)
class Context:
    """What a run file's values are read against, and what reading them brings to light."""

    folder: Path
    valuation_date: datetime.date
    annuity_rate_adjustment: float = 0.0
    files: set[Path] = field(default_factory=set)
    tenors: set[float] = field(default_factory=set)
    indices: dict[str, str] = field(default_factory=dict)  # that rules watch, and a key naming each
    dates: dict[str, datetime.date] = field(default_factory=dict)  # by key


class Kind:
    def parse(self, value: Any, context: Context, key: str) -> Any:
        """The run file's value as the engine holds it. ValueError says what is wrong with it."""
        raise NotImplementedError


@dataclass(frozen=True)
class Bounded(Kind):
    """In an inforce column, a bare rate above `ceiling` may be in percent, so the user must say."""

    low: float = -math.inf
    high: float = math.inf
    is_rate: bool = False
    ceiling: float = math.inf
    is_continuous: bool = True  # False for ages and terms, which act in whole months or years
    usual: Usual | None = None

    def parse(self, value: Any, context: Context, key: str) -> np.ndarray:
        if isinstance(value, bool) or not isinstance(value, int | float | np.number):
            raise ValueError(f'should be a number or {{column = "..."}}, not {value!r}')
        if not (math.isfinite(value) and self.low <= value <= self.high):
            raise ValueError(self.fault(float(value)))
        if self.usual is not None:
            self.usual.check(key, value)
        return np.array(value, dtype=np.float64)

    def fault(self, value: float) -> str:
        if not math.isfinite(value):
            return f"{value} is not a finite number"
        if value < self.low:
            return f"{value:g} is negative" if self.low == 0 else f"{value:g} is below {self.low:g}"
        advice = "; rates are decimals, so 5% is 0.05" if self.is_rate else ""
        return f"{value:g} is above {self.high:g}{advice}"


@dataclass(frozen=True)
class Months(Kind):
    """A date, held as the month of the projection in which it falls."""

    def parse(self, value: Any, context: Context, key: str) -> np.ndarray:
        if value == "never":
            return np.array(NEVER)
        if isinstance(value, str):  # as a manifest's run file has it
            with contextlib.suppress(ValueError):
                value = datetime.date.fromisoformat(value)
        if not isinstance(value, datetime.date):
            raise ValueError(f'should be a date such as 2040-12-31, or "never", not {value!r}')
        context.dates[key] = value
        return self.of(np.array(value, dtype="datetime64[D]"), context.valuation_date)

    @staticmethod
    def of(dates: np.ndarray, valuation_date: datetime.date) -> np.ndarray:
        return np.asarray(-months_since(dates, np.datetime64(valuation_date, "D")), np.float64)


@dataclass(frozen=True)
class YesOrNo(Bounded):
    """Held as 1 or 0, so that it may differ between contracts that share a kernel."""

    def parse(self, value: Any, context: Context, key: str) -> np.ndarray:
        if not isinstance(value, bool):
            raise ValueError(f'should be true, false or {{column = "..."}}, not {value!r}')
        return np.array(float(value))


@dataclass(frozen=True)
class ByYear(Kind):
    """One number, or a list by contract year whose last entry goes on, or else gives way to 0."""

    entry: Bounded
    ends_in_zero: bool = False
    counts_from_issue: bool = True  # False for years of the projection

    def parse(self, value: Any, context: Context, key: str) -> np.ndarray:
        if not isinstance(value, list | tuple | np.ndarray):
            return np.full(TABLE_LENGTH, self.entry.parse(value, context, key))
        if len(value) > TABLE_LENGTH or (len(value) == 0 and not self.ends_in_zero):
            raise ValueError(f"should list from 1 to {TABLE_LENGTH} years")
        entries = [self.entry.parse(entry, context, key) for entry in value]
        table = np.full(TABLE_LENGTH, 0.0 if self.ends_in_zero else entries[-1])
        table[: len(entries)] = entries
        return table


@dataclass(frozen=True)
class ByAge(Kind):
    """One number, or bands such as {55 = 0.04, 65 = 0.05}; the first covers younger ages too."""

    entry: Bounded

    def parse(self, value: Any, context: Context, key: str) -> np.ndarray:
        bands = value if isinstance(value, Mapping) else {0: value}
        if not bands or not all(str(age).isdecimal() and int(age) <= OLDEST_AGE for age in bands):
            raise ValueError("should be a number, or bands by age such as {55 = 0.04, 65 = 0.05}")
        ages = sorted(bands, key=int)
        table = np.full(TABLE_LENGTH, self.entry.parse(bands[ages[0]], context, key))
        for age in ages[1:]:
            table[int(age) :] = self.entry.parse(bands[age], context, key)
        return table


class Maturity(Kind):
    """A point on the yield curve, in years. It picks a series, so it stays a plain number."""

    def parse(self, value: Any, context: Context, key: str) -> float:
        if isinstance(value, Mapping):
            raise ValueError("should be a number of years")
        tenor = float(Bounded(1 / 12, 30).parse(value, context, key))
        context.tenors.add(tenor)
        return tenor


@dataclass(frozen=True)
class Column:
    """A parameter read from the inforce file.

    `{name}` in the header stands for the rider's name. `blank` is the value where the cell or the
    whole column is absent; without it both are faults. `only_if` says, from the other parameters,
    whether the column is read at all.
    """

    header: str
    blank: float | None = None
    only_if: Callable[[Any], bool] | None = None
    kind: Kind = Bounded()


AGE, DURATION, SEX = "age", "duration", "sex"
FROM_CHARGE_END, MONEYNESS = "years_from_charge_end", "moneyness"
IN_TIME = (AGE, DURATION, FROM_CHARGE_END)


@dataclass(frozen=True, eq=False)
class RateFile(Column):
    """A parameter from a table of the user's, whose keys pick each contract's value.

    `moving` are the keys that its part can follow through the projection.
    """

    key: str = ""
    given: Mapping[str, Any] = field(default_factory=dict)
    folder: Path = Path()
    moving: tuple[str, ...] = ()
    read: dict[Any, Any] = field(default_factory=dict)  # so that products share one reading


def column(
    header: str, blank: float | None = None, only_if: Callable[[Any], bool] | None = None
) -> Any:
    """The default of a parameter that comes from this inforce column."""
    return Column(header, blank, only_if)


RATE = Bounded(0, 1, is_rate=True, ceiling=0.2, usual=Usual(0, 0.6))
SIGNED_RATE = Bounded(
    -0.5, 0.5, is_rate=True, ceiling=0.2, usual=Usual(-0.1, 0.1, is_yearly_rate=True)
)
# No real charge is this high, so 0.95 meant as 0.95% is caught.
CHARGE = Bounded(0, 0.2, is_rate=True, ceiling=0.045, usual=Usual(0, 0.045, is_yearly_rate=True))
# Far above any real contract, and low enough that sums stay finite in float32.
AMOUNT = Bounded(0, 1e15, usual=Usual(0, 1e12))

Amount = Annotated[Any, AMOUNT]
Multiple = Annotated[Any, Bounded(0, 1000, is_rate=True, ceiling=20, usual=Usual(0, 5))]
Years = Annotated[Any, Bounded(0, OLDEST_AGE, is_continuous=False, usual=usual.TERM)]
Year = Annotated[Any, Bounded(1900, 2300, is_continuous=False, usual=Usual(1950, 2300))]
Rate = Annotated[Any, RATE]
Charge = Annotated[Any, CHARGE]
Interest = Annotated[Any, Bounded(0, 0.2, is_rate=True, usual=Usual(0, 0.12))]
Share = Annotated[Any, Bounded(0, 1, is_rate=True, usual=usual.SHARE)]
SignedRate = Annotated[Any, SIGNED_RATE]
Flag = Annotated[Any, YesOrNo()]
Date = Annotated[Any, Months()]
RatesByYear = Annotated[Any, ByYear(RATE)]
RatesByAge = Annotated[Any, ByAge(RATE)]
Tenor = Annotated[Any, Maturity()]
