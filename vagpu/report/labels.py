"""The words and units of summary keys, tables and columns. Unknown ones are spelt out plainly."""

import functools
import re
import tomllib
from importlib import resources
from typing import Any, NamedTuple

MONEY, SHARE, ORDINAL, FINE, PLAIN = "money", "share", "ordinal", "fine", "plain"
_ACRONYMS = re.compile(r"\b(?:cte\d*|gm[a-z]b|vaglb|gapv|pimr|csmp|ag\d+|vm\d+|id|av)\b")
_AFFIXES = {
    r"(.+)_standard_error": "{}, standard error",
    r"(.+)_sampling_error": "{}, sampling error",
    r"(.+)_before_reinsurance": "{} before reinsurance",
    r"adjusted_(.+)": "{}, adjusted",
    r"(.+)_prior_year": "{}, prior year",
    r"alternative_methodology_(.+)": "Alternative Methodology: {}",
}
_BY_NAME = r"(delta|rho|vega|notional)_(.+)"


class Label(NamedTuple):
    text: str
    unit: str = PLAIN

    @property
    def heading(self) -> str:
        return f"{self.text} ($)" if self.unit == MONEY else self.text


@functools.cache
def wording(name: str) -> dict[str, Any]:
    return tomllib.loads((resources.files(__package__) / f"wording/{name}.toml").read_text("utf-8"))


def about_table(name: str) -> dict[str, Any]:
    return {"title": spelt_out(name)} | wording("exhibits")["tables"].get(name, {})


def spelt_out(key: str) -> str:
    words = _ACRONYMS.sub(lambda found: found[0].upper(), key.replace("_", " "))
    return words[:1].upper() + words[1:]


def is_setting(key: str) -> bool:
    """A run file's dotted key, whose name and values are shown as they were given."""
    return "." in key and key[0].isalpha()


def label(key: str, table: str = "") -> Label:
    return known_label(key, table) or Label(spelt_out(key))


def known_label(key: str, table: str = "") -> Label | None:
    about = about_table(table)
    if is_setting(key) or about.get("verbatim"):
        return Label(key)
    for name in (f"{table}.{key}", key):
        for unit, texts in wording("labels")["units"].items():
            if name in texts:
                return Label(texts[name], unit)
    if found := re.fullmatch(r"percentile_(\d+)", key):
        return Label(f"Percentile {found[1]}", about.get("percentiles", PLAIN))
    for pattern, text in _AFFIXES.items():
        if (found := re.fullmatch(pattern, key)) and (stem := known_label(found[1], table)):
            return Label(text.format(stem.text), stem.unit)
    if found := re.fullmatch(_BY_NAME, key):  # of an index, a tenor or an instrument
        return Label(f"{label(found[1]).text}: {found[2]}", MONEY)
    return None


def in_words(key: str, value: Any) -> Any:
    """A summary's value, with a name such as ag43 written out."""
    return wording("labels")["values"].get(key, {}).get(value, value)
