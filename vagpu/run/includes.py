"""Lays a run file over those that it includes."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vagpu.core.errors import InputError, Problem

INCLUDE = "include"
_MOST_LEVELS = 40
_PATH_KEYS = {
    *("file", "female_file", "path", "rate_paths", "results", "history", "yields", "factors"),
    *("prior_year", "model_points", "holdings", "premiums", "fund_map"),
    *("starting_yields", "mean_reversion"),
}
_NOT_PATHS = re.compile(r"monthly|cumulative|.*%")  # what those keys may hold instead
_TABLE_KEYS = ("table", "improvement")  # a bundled table's name, or a path with a suffix
_DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".xml", ".zip", ".json", ".npz")
_OF_USERS_TEXT = ("columns", "keep", "leave_out")

Parse = Callable[[Path], dict[str, Any]]


@dataclass
class Layers:
    """`holders` has the included file that gave each dotted key, and None for the run file."""

    data: dict[str, Any] = field(default_factory=dict)
    holders: dict[str, Path | None] = field(default_factory=dict)
    included: list[Path] = field(default_factory=list)


def with_includes(
    own: Mapping[str, Any], name: str, folder: Path, path: Path | None, parse: Parse
) -> Layers:
    """Each file is laid once, after all that it includes. Paths then start from `folder`."""
    layers = Layers()

    def lay(data: Mapping[str, Any], name: str, home: Path, chain: tuple[Path, ...]) -> None:
        for file in _named(data, name, home):
            if file in chain:
                cycle = " includes ".join(it.name for it in (*chain[chain.index(file) :], file))
                raise InputError(Problem(name, f"goes round in a circle: {cycle}", key=INCLUDE))
            if len(chain) > _MOST_LEVELS:
                raise InputError(Problem(name, f"nests more than {_MOST_LEVELS} deep", key=INCLUDE))
            if file not in layers.included:
                layers.included.append(file)
                lay(parse(file), str(file), file.parent, (*chain, file))
        keys = {key: value for key, value in data.items() if key != INCLUDE}
        keys = keys if home == folder else _anchored(keys, home, ())
        _lay(layers.data, keys, (), layers.holders, None if data is own else chain[-1])

    lay(own, name, folder, () if path is None else (path.resolve(),))
    return layers


def with_full_paths(data: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    return _anchored(data, folder, ())


def _named(data: Mapping[str, Any], name: str, folder: Path) -> Iterator[Path]:
    given = data.get(INCLUDE, ())
    for entry in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(entry, str | Path) or "\0" in str(entry):
            cause = f"should be a path or a list of paths, not {given!r}"
            raise InputError(Problem(name, cause, key=INCLUDE))
        file = folder / Path(entry).expanduser()
        if not file.is_file():
            raise InputError(Problem(name, f"there is no file {file}", key=INCLUDE))
        yield file.resolve()


def _lay(
    beneath: dict[str, Any],
    table: Mapping[str, Any],
    path: tuple[str, ...],
    holders: dict[str, Path | None],
    holder: Path | None,
) -> None:
    for key, value in table.items():
        place = (*path, str(key))
        holders[".".join(place)] = holder
        if not isinstance(value, Mapping):
            beneath[key] = value
            continue
        if not isinstance(beneath.get(key), dict) or _replaces(value, beneath[key], place):
            beneath[key] = {}
        _lay(beneath[key], value, place, holders, holder)


def _replaces(table: Mapping[str, Any], beneath: Mapping[str, Any], path: tuple[str, ...]) -> bool:
    """Whether it is one value, of which a blend with the other would be nobody's intent."""
    if "codes" in path[-2:]:
        return path[-1] != "codes" and ("file" in table) != ("file" in beneath)
    if path[-1] == "proxy" and path[0] == "funds":
        return True
    if table.get("class", beneath.get("class")) != beneath.get("class"):
        return True
    if any(_is_schedule(it) for it in (table, beneath)):
        return bool(table)
    if path[0] == "inforce":  # A layout that is kept once serves each quarter's file.
        return False
    return all(not {"column", "file", "name"}.isdisjoint(it) for it in (table, beneath))


def _is_schedule(table: Mapping[str, Any]) -> bool:
    """By age, year or tenor."""
    entries = table.items()
    return bool(table) and all(
        str(name)[:1].isdigit() and not isinstance(it, Mapping) for name, it in entries
    )


def _anchored(value: Any, folder: Path, path: tuple[str, ...]) -> Any:
    """With each path in full. A sweep writes its keys with dots."""
    if isinstance(value, Mapping):
        return {
            key: _anchored(it, folder, (*path, *str(key).split("."))) for key, it in value.items()
        }
    if isinstance(value, list):
        return [_anchored(it, folder, path) for it in value]
    if isinstance(value, str) and _is_path(value, path):
        return value if value.startswith("~") else str(folder / value)
    return value


def _is_path(text: str, path: tuple[str, ...]) -> bool:
    key, parent, grandparent = (*path[::-1], "", "")[:3]
    if parent in _OF_USERS_TEXT or key in ("column", "sheet"):
        return False
    if "codes" in (parent, grandparent):
        return parent == "codes" or key == "file"
    if key == "class":
        return ".py:" in text
    if key in _PATH_KEYS or key == INCLUDE:
        return not _NOT_PATHS.fullmatch(text)
    suffix = Path(text).suffix.lower()
    return bool(suffix) if key in _TABLE_KEYS else suffix in _DATA_SUFFIXES
