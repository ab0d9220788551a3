"""Default costs and spreads by rating and weighted average life: VM-20 Section 9.F."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from vagpu.core.errors import InputError, Problem
from vagpu.core.settings import InputPath
from vagpu.files import ReadOptions, Table, read_table

_FOLDER = Path(__file__).parent / "tables"
RULES: dict[str, Any] = tomllib.loads((_FOLDER / "credit.toml").read_text(encoding="utf-8"))

_MOODYS = "Aaa Aa1 Aa2 Aa3 A1 A2 A3 Baa1 Baa2 Baa3 Ba1 Ba2 Ba3 B1 B2 B3 Caa1 Caa2 Caa3 Ca"
_STANDARD_AND_POORS = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC"
TREASURY = 0
RATING_NAMES = ("Treasury", *_MOODYS.split())
RATINGS = {
    name: code
    for names in (RATING_NAMES, ("Treasury", *_STANDARD_AND_POORS.split()))
    for code, name in enumerate(names)
}
_SPREADS = ("current_spread", "long_term_spread")


class TableFile(ReadOptions):
    file: InputPath
    columns: dict[str, str] = {}  # noqa: RUF012

    def read(self, key: str, *expect: str) -> Table:
        return read_table(self.file, self, expect=expect, key=key, rename=self.columns)


def read_ratings(table: Table, required: np.ndarray | bool = True) -> np.ndarray:
    """Numbers are refused: 2 is Aa1 as a PBR credit rating, and Baa as an NAIC designation."""
    is_number = table.text("rating", required=False).str.match(r"\d", na=False)
    cause = "should be letters such as Baa2 or BBB, as PBR ratings and NAIC designations overlap"
    table.report(is_number, "rating", cause)
    return table.choice("rating", RATINGS, required)


def still_current(years: int) -> np.ndarray:
    """The weight of the valuation date's conditions in each projection year: 9.F.8.c."""
    return np.maximum(1 - np.arange(years) / (RULES["long_term_from_year"] - 1), 0)


def _purchases(quality: dict[str, float], life: float) -> tuple[np.ndarray, np.ndarray]:
    return np.array([RATINGS[name] for name in quality]), np.full(len(quality), life)


class CreditTable:
    """The user's table, or else the Academy's default costs of 2009, which have no spreads."""

    def __init__(self, source: TableFile | None) -> None:
        source = source or TableFile(file=_FOLDER / "default-costs-2009.csv")
        table = source.read("assets.credit", "rating", "life", "default_cost")
        self._name = table.name
        self._rating, self._life = read_ratings(table), table.numbers("life")
        self.has_spreads = any(map(table.has, _SPREADS))
        names = ("default_cost", *(_SPREADS if self.has_spreads else ()))
        self._columns = {name: table.numbers(name, rate=True) for name in names}
        for name, rates in self._columns.items():
            table.report((rates < 0) | (rates > 1), name, "should be from 0 to 100%")
        table.report(self._life <= 0, "life", "should be above 0")
        _, first = np.unique(np.stack([self._rating, self._life]), axis=1, return_index=True)
        repeated = ~np.isin(np.arange(len(table)), first) & (self._rating >= 0)
        table.report(repeated, "life", "is given twice for this rating")
        table.raise_problems()

    def look_up(self, column: str, rating: np.ndarray, life: np.ndarray) -> np.ndarray:
        """Linear between the table's lives, and level beyond them. Treasuries have none of it."""
        found = np.zeros(len(rating))
        for code in set(rating.tolist()) - {TREASURY}:
            rows = np.flatnonzero(self._rating == code)
            if not len(rows):
                raise InputError(Problem(self._name, f"has no row for {RATING_NAMES[code]}"))
            rows = rows[np.argsort(self._life[rows])]
            wanted = rating == code
            found[wanted] = np.interp(life[wanted], self._life[rows], self._columns[column][rows])
        return found

    def blend(self, column: str, quality: dict[str, float], life: float) -> float:
        return float(self.look_up(column, *_purchases(quality, life)) @ list(quality.values()))

    def blend_spread_related_factor(self, quality: dict[str, float], life: float) -> float:
        """Reinvestment assets bear it too: 9.F.6."""
        each = self.spread_related_factor(*_purchases(quality, life))
        return float(each @ list(quality.values()))

    def spread_related_factor(self, rating: np.ndarray, life: np.ndarray) -> np.ndarray:
        """In the first year: 9.F.1.b."""
        if not self.has_spreads:
            return np.zeros(len(rating))
        rule, baseline = RULES["spread_related"], self.look_up("default_cost", rating, life)
        current, long_term = (self.look_up(name, rating, life) for name in _SPREADS)
        factor = rule["share"] * (current - long_term)
        return np.clip(factor, rule["least"] * baseline, rule["most"] * baseline)

    def maximum_net_spread_adjustment(
        self, net_spread: np.ndarray, book_value: np.ndarray, life: np.ndarray
    ) -> float:
        """In the first year: 9.F.1.c."""
        rule = RULES["threshold"]
        held = np.average(net_spread, weights=book_value * np.minimum(life, rule["longest_life"]))
        asset = np.array([RATINGS[rule["rating"]]]), np.average(life, weights=book_value)[None]
        costs = self.look_up("default_cost", *asset) + self.spread_related_factor(*asset)
        threshold = self.look_up("current_spread", *asset) - costs - rule["investment_expense"]
        return max(float(held - threshold[0]), 0.0)
