"""A run file's TOML, with its includes and overrides applied, and nothing yet checked."""

import codecs
import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from vagpu.core.command import note_read
from vagpu.core.errors import RUN_FILE, InputError, Problem, setting_error
from vagpu.core.settings import merged
from vagpu.run.includes import INCLUDE, with_includes

FORMAT_VERSION = 1
_MOST_BYTES, _DEEPEST = 16 * 2**20, 40
TOO_DEEP = f"nests lists or tables more than {_DEEPEST} deep"

RunSource = str | Path | Mapping[str, Any]


@dataclass(frozen=True)
class RunFile:
    name: str
    folder: Path
    data: dict[str, Any]
    path: Path | None = None
    included: tuple[Path, ...] = ()
    holders: Mapping[str, Path | None] = field(default_factory=dict)  # of keys, if included
    own: Mapping[str, Any] = field(default_factory=dict)  # before includes and overrides
    overrides: tuple[tuple[str, Any], ...] = ()

    def changed(self, overrides: Mapping[str, Any]) -> "RunFile":
        """Overrides have dotted keys. They outlast a change of `include`."""
        run, changes = self, tuple(it for it in overrides.items() if it[0] != INCLUDE)
        if INCLUDE in overrides:
            own = {**self.own, INCLUDE: overrides[INCLUDE] or ()}
            layers = with_includes(own, self.name, self.folder, self.path, _parse_included)
            layers.data.setdefault("format_version", FORMAT_VERSION)
            found = layers.data, self.path, tuple(layers.included), layers.holders
            run, changes = RunFile(self.name, self.folder, *found, own), self.overrides + changes
        data, holders = merged({}, run.data), dict(run.holders if run.included else {})
        with replace(run, holders={}).naming_problems():
            for key, value in changes:
                _override(data, key, value)
                place = ".".join(split_key(key))
                holders = {k: it for k, it in holders.items() if not k.startswith(f"{place}.")}
                holders[place] = None
        return replace(run, data=data, holders=holders, overrides=run.overrides + changes)

    @contextmanager
    def naming_problems(self) -> Iterator[None]:
        """Put the name of the file that holds each faulty key on its fault."""
        try:
            yield
        except InputError as error:
            named = (
                replace(it, source=self._holder_of(it.key)) if it.source == RUN_FILE else it
                for it in error.problems
            )
            raise InputError(*named) from None

    def _holder_of(self, key: str | None) -> str:
        """A key that is missing belongs to the file that holds its table."""
        while key and key not in self.holders:
            key = key.rpartition(".")[0]
        if (holder := self.holders.get(key or "")) is None:
            return self.name
        is_plain = self.name in (str(self.path), RUN_FILE)
        return str(holder) if is_plain else f"{holder}, included in {self.name}"


def read_run_file(source: RunSource, overrides: Mapping[str, Any] | None = None) -> RunFile:
    """Read a path, or take a mapping of the same shape. Overrides have dotted keys."""
    if isinstance(source, Mapping):
        _require_shallow(RUN_FILE, source)
        run = RunFile(RUN_FILE, Path.cwd(), {}, own=merged({}, source))
    else:
        path = Path(source)
        run = RunFile(str(path), path.resolve().parent, {}, path, own=_parse(path))
    _require_shallow(run.name, [run.own, overrides])
    run = run.changed({INCLUDE: run.own.get(INCLUDE), **(overrides or {})})
    _require_version(run.name, run.data)
    return run


def _require_version(name: str, data: dict[str, Any]) -> None:
    if (version := data.setdefault("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        cause = f"this release reads version {FORMAT_VERSION}, not {version!r}"
        raise InputError(Problem(name, cause, key="format_version"))


def _parse_included(path: Path) -> dict[str, Any]:
    data = _parse(path)
    _require_shallow(str(path), data)
    _require_version(str(path), data)
    return data


def _parse(path: Path) -> dict[str, Any]:
    if path.is_dir():
        inside = "".join(f", such as {found}" for found in sorted(path.glob("*.toml"))[:1])
        raise InputError(Problem(str(path), f"is a folder; name a run file{inside}"))
    note_read(path)
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(Problem(str(path), f"cannot be read: {error.strerror}")) from None
    if len(raw) > _MOST_BYTES:
        raise InputError(Problem(str(path), f"is too large: the limit is {_MOST_BYTES:,} bytes"))
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(raw.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        row = raw.count(b"\n", 0, error.start) + 1
        raise InputError(Problem(str(path), "is not UTF-8 text; save it as UTF-8", row)) from None
    except ValueError as error:
        raise InputError(Problem(str(path), f"is not valid TOML: {error}")) from None
    except RecursionError:
        raise InputError(Problem(str(path), TOO_DEEP)) from None


def _require_shallow(name: str, data: Any) -> None:
    level = [data]
    for _ in range(_DEEPEST):
        nested = (it for it in level if isinstance(it, Mapping | list | tuple))
        level = [
            entry for it in nested for entry in (it.values() if isinstance(it, Mapping) else it)
        ]
    if level:
        raise InputError(Problem(name, TOO_DEEP))


def _override(table: dict[str, Any], key: str, value: Any) -> None:
    *parents, name = split_key(key)
    if len(parents) > _DEEPEST:
        raise setting_error(parents[0], TOO_DEEP)
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise setting_error(key, f"{parent} holds a value, not a table of keys")
    if value is None:
        table.pop(name, None)
    else:
        table[name] = merged({}, value) if isinstance(value, Mapping) else value


def split_key(key: str) -> list[str]:
    """Split as TOML does, so that a quoted product name may hold a dot."""
    if '"' not in key:
        return [part.strip() for part in key.split(".")]
    try:
        table: Any = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError:
        raise setting_error(key, "is not a valid key") from None
    parts = []
    while isinstance(table, dict):
        ((name, table),) = table.items()
        parts.append(name)
    return parts


def join_key(path: Iterable[str]) -> str:
    return ".".join(json.dumps(name) if "." in name else name for name in path)
