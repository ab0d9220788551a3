"""The labels of one key of a rate table, as codes or as bands of numbers."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from vagpu.core.errors import suggestion

_ANY = ("*", "all")
_NUMBER = r"(-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)? ?%?)"
_RANGE = re.compile(rf"{_NUMBER} ?(?:-|to|\.\.) ?{_NUMBER}")
_FROM = re.compile(rf">= ?{_NUMBER}|{_NUMBER} ?(?:\+|(?:and|or|&) (?:over|above|later|more|up))")
_ABOVE = re.compile(rf"(?:>|over|above) ?{_NUMBER}")
_UP_TO = re.compile(rf"(?:<=|up to) ?{_NUMBER}|{_NUMBER} (?:and|or|&) (?:under|below|earlier|less)")
_BELOW = re.compile(rf"(?:<|under|below) ?{_NUMBER}")
_NAME = re.compile(r"^(?:policy |contract )?(?:years?|yr|duration|dur|ages?)[ _]?")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "≤": "<=", "≥": ">="})


class BadLabel(ValueError):
    def __init__(self, label: str, cause: str) -> None:
        super().__init__(f"{str(label)!r} {cause}")
        self.label = label


def spelling(label: str) -> str:
    """Excel saves the code 007 as 7, so numbers are matched by their value."""
    text = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    return re.sub(r"^0*(\d+)(\.0*)?$", r"\1", text)


@dataclass(frozen=True)
class Codes:
    """`spans` has the places that each label covers. The last place is for every other code."""

    names: tuple[str, ...]
    spans: dict[str, slice]

    @classmethod
    def of(cls, labels: Sequence[str], known: Mapping[str, str] | None = None) -> "Codes":
        """`known` has the only spellings allowed, each with its name."""
        places = {name: n for n, name in enumerate(dict.fromkeys((known or {}).values()))}
        spans = {}
        for label in labels:
            name = spelling(label)
            if name in _ANY:
                spans[label] = slice(None)
                continue
            if known and name not in known:
                raise BadLabel(label, f"is not known; {suggestion(name, known)}")
            place = places.setdefault(known[name] if known else name, len(places))
            spans[label] = slice(place, place + 1)
        return cls(tuple(places), spans)

    def __len__(self) -> int:
        return len(self.names) + 1

    def places(self, values: np.ndarray) -> Int[np.ndarray, " contract"]:
        own = {name: place for place, name in enumerate(self.names)}
        return np.array([own.get(spelling(it), len(own)) for it in values], dtype=np.intp)

    def shown(self, place: int) -> str:
        return (*self.names, "*")[place]


@dataclass(frozen=True)
class Bands:
    """Each edge starts a band, and band 0 lies below them all."""

    edges: np.ndarray
    spans: dict[str, slice]
    is_whole: bool

    @classmethod
    def of(
        cls, labels: Sequence[str], is_whole: bool, starts: bool, decimal: str | None = None
    ) -> "Bands":
        """If `starts`, a single number starts a band that runs up to the next one."""
        ends = {label: _ends(label, is_whole, decimal) for label in labels}
        lows = np.unique([low for low, _, _ in ends.values()])
        limits = {}
        for label, (low, high, is_included) in ends.items():
            if starts and low == high:
                high = min(lows[lows > low], default=math.inf)
            elif is_included and (is_whole or low == high or high not in lows):
                high = _after(high, is_whole)
            limits[label] = low, high
        edges = np.unique([it for pair in limits.values() for it in pair if math.isfinite(it)])
        spans = {
            label: slice(
                int(np.searchsorted(edges, low, "right")), int(np.searchsorted(edges, high)) + 1
            )
            for label, (low, high) in limits.items()
        }
        return cls(edges, spans, is_whole)

    def __len__(self) -> int:
        return len(self.edges) + 1

    def places(self, values: np.ndarray) -> Int[np.ndarray, " contract"]:
        return np.searchsorted(self.edges, values, "right")

    def shown(self, place: int) -> str:
        low, high = np.concatenate([[-math.inf], self.edges, [math.inf]])[place : place + 2]
        if math.isinf(low):
            return "*" if math.isinf(high) else f"below {high:g}"
        if math.isinf(high):
            return f"{low:g} and above"
        first, last = f"{low:g}", f"{high - self.is_whole:g}"
        return first if first == last else f"{first} to {last}"


def _after(value: float, is_whole: bool) -> float:
    return value + 1 if is_whole else math.nextafter(value, math.inf)


def _ends(label: str, is_whole: bool, decimal: str | None) -> tuple[float, float, bool]:
    """The lowest value, the upper end, and whether that is included."""
    text = _NAME.sub("", " ".join(label.casefold().translate(_SIGNS).split()))
    if decimal == ",":
        text = text.replace(".", "").replace(",", ".")
    elif decimal is None:
        # Before three digits a comma may mark thousands, and the label is refused.
        text = re.sub(r",(?!\d{3})", ".", text)
    else:
        text = re.sub(r",(?=\d{3})", "", text)

    def numbers(pattern: re.Pattern[str] | str) -> list[float]:
        match = re.fullmatch(pattern, text)
        written = [it for it in match.groups() if it] if match else []
        # A percent sign after a range serves both of its ends.
        found = [float(it.rstrip("% ")) / (100 if "%" in text else 1) for it in written]
        if is_whole and not all(it.is_integer() for it in found):
            raise BadLabel(label, "should be in whole numbers")
        return found

    if text in _ANY:
        return -math.inf, math.inf, False
    if found := numbers(_NUMBER) or numbers(_RANGE):
        if found[0] > found[-1]:
            raise BadLabel(label, "ends before it starts")
        return found[0], found[-1], True
    if found := numbers(_FROM):
        return found[0], math.inf, False
    if found := numbers(_ABOVE):
        return _after(found[0], is_whole), math.inf, False
    if found := numbers(_UP_TO):
        return -math.inf, _after(found[0], is_whole), False
    if found := numbers(_BELOW):
        return -math.inf, found[0], False
    raise BadLabel(label, "should be a number, or a band such as 60-64, <60 or 85+")
