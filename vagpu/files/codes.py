"""A company's codes, matched as people type them."""

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from vagpu.core.errors import suggestion
from vagpu.files.numbers import shown
from vagpu.files.sheet import Column

Meaning = TypeVar("Meaning")


def spelling(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


class Codes(Generic[Meaning]):
    """Case and spacing count only between codes that differ in nothing else."""

    def __init__(self, meanings: Mapping[str, Meaning]) -> None:
        self.meanings = dict(meanings)
        self._by_spelling: dict[str, list[str]] = {}
        for code in meanings:
            self._by_spelling.setdefault(spelling(code), []).append(code)

    def get(self, text: str) -> Meaning | None:
        alike = self._by_spelling.get(spelling(text), [])
        return self.meanings.get(alike[0] if len(alike) == 1 else text)

    def lacks(self, text: str, key: str) -> str:
        """The fault of a code that is not in the map at this run-file key."""
        hint = suggestion(text[:60], self.meanings)
        return f"{shown(text)} is not in {key}" + f"; {hint}" * hint.endswith("?")


def recoded(cells: pd.Series, codes: Codes[str]) -> tuple[Column, np.ndarray]:
    """The new column, and the mask of cells that are neither a code nor what one stands for."""
    places, texts = pd.factorize(cells)
    found = [codes.get(text) for text in texts]
    is_meaning = are_among(texts, ["", *codes.meanings.values()])
    is_unknown = np.array([it is None for it in found]) & ~np.array(is_meaning)
    meant = [text if it is None else it for text, it in zip(texts, found, strict=True)]
    # A number in the map is written with a point, whatever the file's decimal mark.
    numbers = pd.to_numeric(pd.Series(found, dtype=object), errors="coerce").to_numpy(float)
    column = replace(Column.of_objects("", meant), stored_numbers=numbers)
    return column.take(places), is_unknown[places]


def are_among(texts: Iterable[str], listed: Iterable[str]) -> list[bool]:
    known = set(map(spelling, listed))
    return [spelling(text) in known for text in texts]
