"""A company's codes, matched as people type them."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Generic, TypeVar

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


def are_among(texts: Iterable[str], listed: Iterable[str]) -> list[bool]:
    known = set(map(spelling, listed))
    return [spelling(text) in known for text in texts]
