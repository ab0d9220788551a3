"""What every layout offers, and the checks that all of them share."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vagpu.core.errors import InputError, Problem, Problems
from vagpu.core.warning import warn
from vagpu.economy.curves import GREATEST_YIELD, LEAST_YIELD, tenor_name
from vagpu.economy.scenarios import Scenarios
from vagpu.economy.stored.steps import doubts_about_steps
from vagpu.files import check_version, normalise_header

_FORMAT_VERSION = 1
NO_FACTOR = "is not a plausible growth factor, such as 1.01 for a month's return of 1%"
_GREATEST_FACTOR = 10
_LISTED_CELLS = 5


@dataclass(frozen=True)
class Origin:
    """What a valuation must know of a set, and its values do not show.

    `calibration_index` is the real-world diversified US equity index, if there is one.
    `swap_forwards` marks rates that are the point estimate of AG 43 A1.5) A).
    `generator` is what `generator_of` said when the set was written.
    `market` has the keys of `[scenarios]` that made a risk-neutral set.
    """

    calibration_index: str | None = None
    swap_forwards: bool = False
    generator: str | None = None
    market: dict[str, Any] | None = None

    def to_record(self) -> dict[str, Any]:
        return {"format_version": _FORMAT_VERSION, **asdict(self)}

    @classmethod
    def of_record(cls, path: Path, record: Mapping[str, Any]) -> "Origin":
        check_version(path, record.get("format_version"), _FORMAT_VERSION)
        return cls(
            record.get("calibration_index"),
            record.get("swap_forwards") is True,
            record.get("generator"),
            record.get("market"),
        )


class StoredSet(ABC):
    path: Path
    indices: tuple[str, ...]
    tenors: tuple[float, ...]
    origin: Origin

    @property
    def calibration_index(self) -> str | None:
        named = self.origin.calibration_index
        return named if named in self.indices else None

    def price_series(self, index: str) -> str | None:
        """What `read` takes for the index's price return, if the set has it."""
        wanted = normalise_header(f"{index} price")
        return next((name for name in self.indices if normalise_header(name) == wanted), None)

    @abstractmethod
    def _read(
        self, indices: Sequence[str], tenors: Sequence[float], count: int | None, months: int
    ) -> Scenarios:
        """Indices and tenors that are stored, and at least one of either."""

    def read(
        self, indices: Collection[str], tenors: Collection[float], count: int | None, months: int
    ) -> Scenarios:
        """The first `count` scenarios, or all. A tenor between two stored ones is interpolated."""
        weights = {tenor: self._weights(tenor) for tenor in tenors}
        stored = sorted({tenor for shares in weights.values() for tenor in shares})
        if indices or stored:
            read = self._read(list(indices), stored, count, months)
        else:  # Something must be read to count the scenarios.
            read = self._read(
                self.indices[:1], () if self.indices else self.tenors[:1], count, months
            )
        for doubt in doubts_about_steps(read, self.calibration_index):
            warn(f"{self.path}: {doubt}.")
        yields = {
            tenor: np.add(*(share * read.yields[near] for near, share in shares.items()))
            if len(shares) > 1
            else read.yields[next(iter(shares))]
            for tenor, shares in weights.items()
        }
        return Scenarios(read.count, months, {name: read.growth[name] for name in indices}, yields)

    def _weights(self, tenor: float) -> dict[float, float]:
        for stored in self.tenors:
            if abs(stored - tenor) < 1e-3:
                return {stored: 1.0}
        if not self.tenors or not self.tenors[0] < tenor < self.tenors[-1]:
            held = ", ".join(map(tenor_name, self.tenors)) or "none"
            raise self.fault(
                f"has no {tenor_name(tenor)} yields (its tenors: {held}); add them, or take the "
                "rates from elsewhere with scenarios.interest"
            )
        above = int(np.searchsorted(self.tenors, tenor))
        shorter, longer = self.tenors[above - 1 : above + 1]
        share = (tenor - shorter) / (longer - shorter)
        return {shorter: 1 - share, longer: share}

    def fault(self, cause: str) -> InputError:
        return InputError(Problem(str(self.path), cause))


def check_size(path: Path, held: tuple[int, int], count: int | None, months: int) -> None:
    """`held` is the number of scenarios and of months in the file."""
    problems = Problems()
    if count and held[0] < count:
        cause = f"has {held[0]:,} scenarios, and scenarios.count asks for {count:,}"
        problems.append(Problem(str(path), cause))
    if held[1] < months:
        cause = (
            f"has {held[1]} months, and the projection needs {months}; "
            "projection.years shortens the projection"
        )
        problems.append(Problem(str(path), cause))
    problems.raise_any()


def check_cells(
    path: Path,
    column: str | None,
    values: np.ndarray,
    sound: np.ndarray,
    cause: str,
    first: int = 0,
) -> None:
    """Refuse the scenario × month `values` that are not `sound`. `first` is the first's month."""
    if sound.all():
        return
    faulty = np.flatnonzero(~sound)
    places = zip(*np.unravel_index(faulty[:_LISTED_CELLS], sound.shape), strict=True)
    causes = [f"scenario {k + 1}, month {t + first}: {values[k, t]:g} {cause}" for k, t in places]
    if len(faulty) > _LISTED_CELLS:
        causes.append(f"and {len(faulty) - _LISTED_CELLS:,} more values like these")
    raise InputError(*(Problem(str(path), text, column=column) for text in causes))


def check_growth(path: Path, column: str | None, growth: np.ndarray) -> None:
    sound = (growth > 0) & (growth < _GREATEST_FACTOR)
    check_cells(path, column, growth, sound, NO_FACTOR, first=1)


def check_yields(path: Path, column: str | None, yields: np.ndarray) -> None:
    # A simulated yield may pass any that a market has seen, but a starting one does not.
    sound = (yields >= LEAST_YIELD) & (yields <= 1)
    sound[:, 0] &= yields[:, 0] <= GREATEST_YIELD
    check_cells(path, column, yields, sound, "is not a yield in decimals, such as 0.045 for 4.5%")
