"""Writes api.md from the docstrings: python docs/api_page.py"""

import dataclasses
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import vagpu
import vagpu.api

PAGE = Path(__file__).with_name("api.md")
# The methods of these are what a user calls or overrides. Other classes are known by their keys.
WITH_METHODS = (
    "LoadedModel",
    "Results",
    "Rider",
    "LapseRule",
    "WithdrawalRule",
    "ElectionRule",
    "Strategy",
)
FIELD_TYPES = {
    "Index": "A field of your own rider or rule that names an index, for `market.level`.",
    "Tenor": "A field that names a point on the yield curve, in years, for `market.rate`.",
}


def call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    given = [
        it.replace(annotation=it.empty) for it in signature.parameters.values() if it.name != "self"
    ]
    return f"`{name}{inspect.Signature(given)}`"


def methods(cls: type) -> Iterator[str]:
    owners = [it for it in cls.__mro__[::-1] if it.__module__.startswith("vagpu.")]
    for name, member in {n: it for owner in owners for n, it in vars(owner).items()}.items():
        function = getattr(member, "fget", None) or getattr(cls, name, None)
        if not name.startswith("_") and callable(function) and not inspect.isclass(function):
            text = " ".join((function.__doc__ or "").split())
            title = f"`{name}`" if isinstance(member, property) else call(name, function)
            yield f"- {title}{': ' * bool(text)}{text}"


def entry(name: str) -> Iterator[str]:
    member = getattr(vagpu, name)
    yield f"### `{name}`"
    if name in FIELD_TYPES:
        yield FIELD_TYPES[name]
        return
    if not inspect.isclass(member):
        yield call(f"vagpu.{name}", member)
    if member.__doc__:
        yield inspect.cleandoc(member.__doc__)
    if dataclasses.is_dataclass(member) and (fields := dataclasses.fields(member)):
        yield f"Fields: {', '.join(f'`{it.name}`' for it in fields)}."
    if name in WITH_METHODS:
        yield "\n".join(methods(member))


def page() -> str:
    functions = [name for name in vagpu.__all__ if name.islower()]
    parts = [
        "# The Python API",
        "Every name here is an attribute of `vagpu`. `python docs/api_page.py` writes this page.",
        "## Functions",
        inspect.cleandoc(str(vagpu.api.__doc__)),
        *(line for name in functions for line in entry(name)),
        "## Classes",
        *(line for name in vagpu.__all__ if name not in functions for line in entry(name)),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
