"""Numbers as people write them, parsed inside Arrow."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vagpu.files.options import setting
from vagpu.files.sheet import as_mask

SAMPLE_CELLS = 500
_SPACE = " \xa0\u2009\u202f"
_CURRENCY = f"[{_SPACE}]*(?:US\\$|USD|[$€£¥])[{_SPACE}]*"
_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def _grammar(decimal: str) -> str:
    group = f"[{',' if decimal == '.' else '.'}'’{_SPACE}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return rf"^[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?$"


def plain_numbers(text: pa.Array) -> np.ndarray | None:
    """The fast path: None unless every cell is null or a number as a program writes it."""
    try:
        # A failing cast is slow, so try a few cells first.
        text[:SAMPLE_CELLS].cast(pa.float64())
        return np.asarray(text.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None


def may_be_grouped(text: pa.Array, values: np.ndarray) -> bool:
    """Whether any of these plain numbers is written like 1.234, which may mean 1234."""
    size = np.abs(values)
    suspects = (size >= 1) & (size < 1000) & as_mask(pc.greater(pc.binary_length(text), 4))
    return bool(pc.any(pc.match_substring_regex(text.filter(suspects), _EITHER_WAY)).as_py())


def from_percent(values: np.ndarray) -> np.ndarray:
    """Hundredths, such that 0.35% is the very float that 0.0035 is."""
    with np.errstate(over="ignore", invalid="ignore"):
        exact = values / 100
        rounded = np.round(exact, 15)
        return np.where(np.abs(rounded - exact) <= 2 * np.abs(np.spacing(exact)), rounded, exact)


@dataclass(frozen=True)
class WrittenNumbers:
    """Trimmed text that may have currency signs, digit groups, brackets and percent signs."""

    text: pa.Array

    @cached_property
    def has_percent_sign(self) -> np.ndarray:
        return as_mask(pc.match_substring(self.text, "%"))

    @cached_property
    def _bare(self) -> pa.Array:
        text = self.text
        for pattern, replacement in (
            ('^="(.*)"$|^\'(.*)$', r"\1\2"),
            ("[−–]", "-"),
            (f"^{_CURRENCY}-$", "0"),  # A spreadsheet's accounting format for zero.
            (f"^([-+(]?){_CURRENCY}|{_CURRENCY}([-)]?)$", r"\1\2"),
            (f"[{_SPACE}]*%(\\)?)$", r"\1"),
            (r"^\( *(.*?) *\)$|^(.*\d)-$", r"-\1\2"),
        ):
            text = pc.replace_substring_regex(text, pattern, replacement)
        return text

    @cached_property
    def _valid(self) -> dict[str, np.ndarray]:
        return {m: as_mask(pc.match_substring_regex(self._bare, _grammar(m))) for m in ".,"}

    @cached_property
    def either_way(self) -> np.ndarray:
        """The cells whose value depends on which mark is the decimal one."""
        return as_mask(pc.match_substring_regex(self._bare, _EITHER_WAY))

    @cached_property
    def evidence(self) -> Counter[str]:
        """How many cells can be read with only one of the decimal marks."""
        point, comma = self._valid["."], self._valid[","]
        return +Counter({".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())})

    def likeliest_mark(self) -> str | None:
        return max(self.evidence, key=self.evidence.__getitem__, default=None)

    def presumed_mark(self, usual: str | None) -> str | None:
        """With no evidence, a comma-separated file vouches for 1.234 but not for "1,234"."""
        return None if pc.any(pc.match_substring(self.text, ",")).as_py() else usual

    def values(self, decimal: str | None) -> np.ndarray:
        """NaN where a cell is no number. With no mark given, also where the mark matters."""
        mark = decimal or self.likeliest_mark() or "."
        valid = self._valid[mark] & (decimal is not None or ~self.either_way)
        text = pc.if_else(pa.array(valid), self._bare, None)
        text = pc.replace_substring_regex(text, f"[^0-9eE+\\-{mark}]", "")
        values = np.asarray(pc.replace_substring(text, ",", ".").cast(pa.float64()))
        return np.where(self.has_percent_sign, from_percent(values), values)


def not_a_number(text: str, decimal: str | None) -> str:
    other = "." if decimal == "," else ","
    if decimal and np.isfinite(WrittenNumbers(pa.array([text])).values(other)[0]):
        return f"{shown(text)} is not a number where the decimal mark is {decimal!r}"
    return f"{shown(text)} is not a number"


def unknown_mark(text: str, key: str) -> str:
    return (
        f"{shown(text)} may have a decimal mark or a thousands separator; "
        f'set {setting(key, "decimal")} to "." or ","'
    )


def shown(text: str) -> str:
    """A cell as a message quotes it."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
