"""A folder with one file an index or a tenor and one row a scenario: the Academy's and Gan's."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from vagpu.core.errors import InputError, Problem, Problems
from vagpu.core.warning import warn
from vagpu.economy.curves import GREATEST_YIELD, tenor_name
from vagpu.economy.prescribed import ACADEMY, ACADEMY_INDICES, ACADEMY_TENORS
from vagpu.economy.scenarios import Scenarios
from vagpu.economy.settings import READ_KEY, Factors
from vagpu.economy.stored import base
from vagpu.economy.stored.academy_layout import (
    BARE_TENOR,
    FORWARD_CURVE,
    INDEX_MAP,
    MARKER,
    NO_FUND,
    academy_content,
    read_marker,
)
from vagpu.economy.stored.factors import evident_factors, has_longer_steps
from vagpu.economy.stored.forward_curve import forward_yields
from vagpu.files import ReadOptions, read_matrix

_SAMPLE_SCENARIOS, _SAMPLE_MONTHS = 100, 120


class FolderSet(base.StoredSet):
    """A folder, or one file of it. A file with no Academy name is an index of its own name."""

    def __init__(self, path: Path, options: ReadOptions, factors: Factors | None) -> None:
        self.path, self._options = path, options
        origin, marked_factors = read_marker((path if path.is_dir() else path.parent) / MARKER)
        files = sorted(f for f in path.glob("*") if f.suffix.lower() == ".csv")
        self._files: dict[str | float, Path] = {}
        self._forward_curve: Path | None = None
        self._is_gans = any(file.stem.lower() in (FORWARD_CURVE, INDEX_MAP) for file in files)
        self._curve_path: Path | None = None
        self._unread: list[str] = []
        by_name = sorted(files, key=lambda file: bool(BARE_TENOR.fullmatch(file.stem)))
        for file in by_name if path.is_dir() else [path]:
            self._add(file)
        found = [name for name in self._files if isinstance(name, str)]
        self.indices = tuple(
            name for name in dict.fromkeys([*ACADEMY_INDICES, *found]) if name in found
        )
        self.tenors = tuple(sorted(tenor for tenor in self._files if isinstance(tenor, float)))
        if self.tenors:
            self._forward_curve = None
        elif self._forward_curve or self._curve_path:
            self.tenors = ACADEMY_TENORS
        elif not self.indices:
            raise self.fault("holds no scenario files, such as US.csv or UST_1y.csv")
        self.origin = origin or base.Origin(None if self._forward_curve else "US")
        self._stated: dict[str, str | None] = {
            "scenarios.factors": factors,
            MARKER: marked_factors,
            "Gan's layout": "monthly" if self._forward_curve else None,
        }

    def _add(self, file: Path) -> None:
        content = academy_content(file.stem)
        if self._is_gans and isinstance(content, str):
            content = file.stem  # Gan's Money.csv is not the Academy's MONEY.
        if file.stem.lower() == FORWARD_CURVE:
            self._forward_curve = file
        if content is None and not NO_FUND.fullmatch(file.stem):
            if not self._starts_with_a_yield(file):
                content = file.stem
            elif file == self.path:
                self._curve_path = file
            else:
                self._unread.append(file.name)
        elif content is None and file.stem.lower().startswith("ust"):
            self._unread.append(file.name)
        elif content in self._files and BARE_TENOR.fullmatch(file.stem):
            self._unread.append(file.name)
            return
        if content is not None and self._files.setdefault(content, file) != file:
            raise self.fault(f"{self._files[content].name} and {file.name} hold the same thing")

    def _starts_with_a_yield(self, file: Path) -> bool:
        with suppress(InputError):  # Reported if the file is asked for.
            return bool(0 < self._matrix(file, 1, 1)[0, 0] <= GREATEST_YIELD)
        return False

    def _matrix(
        self, file: Path, rows: int | None = None, columns: int | None = None
    ) -> np.ndarray:
        return read_matrix(
            file, max_rows=rows, max_columns=columns, options=self._options, key=READ_KEY
        )

    def read(
        self, indices: Collection[str], tenors: Collection[float], count: int | None, months: int
    ) -> Scenarios:
        if tenors and self._unread:
            warn(
                f"{self.path}: these files are not read, as their names give no tenor of their "
                f"own, such as UST_10y.csv: {', '.join(self._unread)}."
            )
        if not self._forward_curve:
            return super().read(indices, tenors, count, months)
        yields = forward_yields(
            self._forward_curve, self._matrix(self._forward_curve), tenors, months
        )
        funds = (
            super().read(indices, (), count, months)
            if self.indices
            else Scenarios(1, months, {}, {})
        )
        shape = (funds.count, months + 1)
        return replace(
            funds, yields={t: np.broadcast_to(path, shape) for t, path in yields.items()}
        )

    def _read(
        self, indices: Sequence[str], tenors: Sequence[float], count: int | None, months: int
    ) -> Scenarios:
        if self._curve_path:
            return self._read_curve_path(count, months)
        problems, growth, yields = Problems(), {}, {}
        cumulative = bool(indices) and self._factors(indices) == "cumulative"
        for name in indices:
            with problems.gather():
                growth[name] = self._growth(name, count, months, cumulative)
        for tenor in tenors:
            with problems.gather():
                paths = self._paths(self._files[tenor], count, months)
                base.check_yields(self._files[tenor], None, paths)
                yields[tenor] = paths
        problems.raise_any()
        rows = {self._files[name].name: len(paths) for name, paths in growth.items()}
        rows |= {self._files[tenor].name: len(paths) for tenor, paths in yields.items()}
        if len(set(rows.values())) > 1:
            held = ", ".join(f"{name} {number:,}" for name, number in rows.items())
            raise self.fault(f"its files differ in their number of scenarios: {held}")
        return Scenarios(max(rows.values()), months, growth, yields)

    def _paths(self, file: Path, count: int | None, months: int) -> np.ndarray:
        paths = self._matrix(file, count, months + 1)
        base.check_size(file, (len(paths), paths.shape[1] - 1), count, months)
        return paths

    def _growth(self, name: str, count: int | None, months: int, cumulative: bool) -> np.ndarray:
        file = self._files[name]
        paths = self._paths(file, count, months)
        cause = "should be 1: each row of a fund file starts with 1, and has no scenario number"
        base.check_cells(file, None, paths[:, :1], paths[:, :1] == 1, cause)
        if cumulative:
            base.check_cells(file, None, paths, paths > 0, "is not a cumulative factor above zero")
            paths[:, 1:] = paths[:, 1:] / paths[:, :-1]
        growth = paths[:, 1:]
        base.check_growth(file, None, growth)
        if name in ACADEMY["equity"] and has_longer_steps(growth[:_SAMPLE_SCENARIOS]):
            cause = "grows and varies as quarterly or yearly steps do; write it with monthly steps"
            raise InputError(Problem(str(file), cause))
        return growth

    def _factors(self, indices: Sequence[str]) -> str:
        """One folder holds one kind, so a file that cannot tell goes by the others."""
        claims = {source: kind for source, kind in self._stated.items() if kind}
        for name in dict.fromkeys([*indices, *self.indices]):
            if name in indices or not claims:
                sample = self._matrix(self._files[name], _SAMPLE_SCENARIOS, _SAMPLE_MONTHS + 1)
                # Returns in place of factors are neither kind.
                growth = sample[:, 1:]
                base.check_cells(self._files[name], None, growth, growth > 0, base.NO_FACTOR, 1)
                if kind := evident_factors(growth):
                    claims[f"the values in {self._files[name].name}"] = kind
        if not claims:
            raise self.fault(
                "its values do not show whether the fund factors are monthly or cumulative; "
                'set scenarios.factors to "monthly" or "cumulative"'
            )
        sources = {kind: source for source, kind in claims.items()}
        if len(sources) > 1:
            raise self.fault(
                f"the factors are monthly by {sources['monthly']}, "
                f"but cumulative by {sources['cumulative']}"
            )
        return next(iter(sources))

    def _read_curve_path(self, count: int | None, months: int) -> Scenarios:
        """One scenario of the whole curve: a row a month, and a column for each Academy tenor."""
        curves = self._matrix(self.path)
        if curves.shape[1] != len(ACADEMY_TENORS):
            raise self.fault(
                "has yields, but neither a tenor in its name (UST_10y.csv) nor a column for each "
                "of the ten Academy tenors"
            )
        base.check_size(self.path, (1, len(curves) - 1), count, months)
        yields = dict(zip(ACADEMY_TENORS, curves.T[:, None, : months + 1], strict=True))
        for tenor, path in yields.items():
            base.check_yields(self.path, tenor_name(tenor), path)
        return Scenarios(1, months, {}, yields)
