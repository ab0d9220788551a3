"""Builds a product, a rider or an assumption from its run-file table."""

import dataclasses
import functools
import types
import typing
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import equinox as eqx
import numpy as np
import pydantic

from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.core.parameters import (
    Bounded,
    ByAge,
    ByYear,
    Column,
    Context,
    Kind,
    Months,
    RateFile,
    YesOrNo,
)
from vagpu.core.settings import InputPath, Settings, merged, validate
from vagpu.core.users_code import load_file, misspelt_methods
from vagpu.core.usual import Usual, usual_of
from vagpu.core.warning import warn

Part = TypeVar("Part", bound=eqx.Module)


def build(
    cls: type[Part], table: Any, context: Context, key: str, other_keys: Iterable[str] = ()
) -> Part:
    """An instance whose numbers are arrays, or `Column`s still to be read from the inforce."""
    require_table(table, key)
    hints, kinds = hints_of(cls), kinds_of(cls)
    fields = {field.name: field for field in dataclasses.fields(cls)}
    problems = Problems()
    for name in (name for name in table if name not in fields):
        problems += setting_error(
            f"{key}.{name}", f"unknown key; {suggestion(name, [*fields, *other_keys])}"
        ).problems
    values = {}
    for name, field in fields.items():
        with problems.gather():
            value = table.get(name, default_of(field))
            values[name] = _parse(hints[name], kinds[name], value, context, key, name)
            if isinstance(values[name], RateFile) and (keys := getattr(cls, "moving_keys", None)):
                values[name] = replace(values[name], moving=keys(name))
    problems.raise_any()
    given = types.SimpleNamespace(**values)
    for name, value in values.items():
        if isinstance(value, Column) and value.only_if and not value.only_if(given):
            values[name] = None
    try:
        part = cls(**values)
        # As `Settings.idle_keys`. A user's subclass may have its own use for any key.
        idle = part.idle_keys() if is_built_in(cls) and hasattr(part, "idle_keys") else {}
    except ValueError as error:
        raise setting_error(key, str(error)) from None
    for name in (name for name in table if name in idle):
        warn(f"{key}.{name} has no effect {idle[name]}.")
    return part


@functools.lru_cache(maxsize=256)
def hints_of(cls: type) -> dict[str, Any]:
    return typing.get_type_hints(cls, include_extras=True)


@functools.lru_cache(maxsize=256)
def kinds_of(cls: type) -> dict[str, Kind | None]:
    return {name: kind_of(hint) for name, hint in hints_of(cls).items()}


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("vagpu.")


def is_zero(parameter: Any) -> bool:
    """For `idle_keys`: whether a parameter is absent, or the run file gives it as 0."""
    return parameter is None or (isinstance(parameter, np.ndarray) and not parameter.any())


def defaults() -> Any:
    """The default of a sub-table that may be left out: each of its keys takes its own default."""
    return eqx.field(default_factory=dict)


def require_table(table: Any, key: str) -> None:
    if not isinstance(table, Mapping):
        raise setting_error(key, f"should be a table of keys, not {table!r}")


def default_of(field: dataclasses.Field) -> Any:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return field.default


def _parse(
    hint: Any, kind: Kind | None, value: Any, context: Context, table_key: str, name: str
) -> Any:
    key = f"{table_key}.{name}"
    if value is dataclasses.MISSING:
        raise setting_error(key, "is required")
    if value is None:
        return None
    if isinstance(kind, Bounded | Months | ByAge | ByYear):
        if isinstance(value, Mapping) and "file" in value:
            return _rate_file(value, kind, context, key)
        if isinstance(value, Mapping) and "column" in value:
            value = _named_column(value, kind, context, key)
        if isinstance(value, Column):
            header = value.header.replace("{name}", table_key.rpartition(".")[2])
            return replace(value, header=header, kind=kind)
    try:
        if kind is not None:
            return kind.parse(value, context, key)
        return _adapter(hint).validate_python(value, strict=True)
    except pydantic.ValidationError as error:
        cause = error.errors()[0]["msg"].replace("Input should", "should")
        raise setting_error(key, f"{cause}, not {value!r}") from None
    except ValueError as error:
        raise setting_error(key, str(error)) from None


@functools.lru_cache(maxsize=256)
def _adapter(hint: Any) -> pydantic.TypeAdapter[Any]:
    return pydantic.TypeAdapter(hint)


def _named_column(value: Mapping[str, Any], kind: Kind, context: Context, key: str) -> Column:
    if not isinstance(value["column"], str) or not set(value) <= {"column", "blank"}:
        raise setting_error(key, 'should be {column = "header"}, with `blank = value` if wanted')
    if "blank" not in value:
        return Column(value["column"])
    entry = kind.entry if isinstance(kind, ByAge | ByYear) else kind
    try:
        return Column(value["column"], float(entry.parse(value["blank"], context, key)))
    except ValueError as error:
        raise setting_error(f"{key}.blank", str(error)) from None


def laid_over(common: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """As `merged`, but a table of rates is one value: it takes no options from the one beneath."""

    def kept(beneath: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
        found = dict(beneath)
        for name in (name for name in above if name not in ("table", "improvement")):
            old, new = beneath.get(name), above[name]
            if isinstance(old, Mapping) and isinstance(new, Mapping):
                is_other_form = "column" in new or all(str(age).isdecimal() for age in new)
                is_replaced = "file" in new or ("file" in old and is_other_form)
                found[name] = {} if is_replaced else kept(old, new)
        return found

    return merged(kept(common, own), own)


class _Named(Settings):
    file: InputPath


def _rate_file(value: Mapping[str, Any], kind: Kind, context: Context, key: str) -> RateFile:
    if isinstance(kind, Months | YesOrNo):
        raise setting_error(key, 'cannot be a table, which holds numbers; use {column = "..."}')
    path = validate(_Named, {"file": value["file"]}, context.folder, key).file
    context.files.add(path)
    return RateFile(path.name, kind=kind, key=key, given=value, folder=context.folder)


def kind_of(hint: Any) -> Kind | None:
    """None for text, flags and whole numbers, which shape the compiled kernel."""
    if typing.get_origin(hint) is typing.Annotated:
        kind = next((extra for extra in hint.__metadata__ if isinstance(extra, Kind)), None)
        return _with_usual(kind, usual_of(hint))
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        return next(filter(None, map(kind_of, typing.get_args(hint))), None)
    if isinstance(hint, type) and issubclass(hint, eqx.Module):
        return Nested(hint)
    return Bounded() if hint is float else None


def _with_usual(kind: Kind | None, usual: Usual | None) -> Kind | None:
    """A key's own range replaces that of its kind."""
    if usual is not None and isinstance(kind, ByAge | ByYear):
        return replace(kind, entry=replace(kind.entry, usual=usual))
    return replace(kind, usual=usual) if usual and isinstance(kind, Bounded) else kind


@dataclass(frozen=True)
class Nested(Kind):
    """A sub-table. Given a `base`, its key `class` may name the user's own subclass of that."""

    default: type[eqx.Module] | None
    base: type[eqx.Module] | None = None

    def parse(self, value: Any, context: Context, key: str) -> Any:
        require_table(value, key)
        if self.base is None or "class" not in value:
            assert self.default is not None
            return build(self.default, value, context, key)
        cls = _users_class(value["class"], context, f"{key}.class")
        if not (isinstance(cls, type) and issubclass(cls, self.base)):
            raise setting_error(f"{key}.class", f"should subclass vagpu.{self.base.__name__}")
        for name, meant in misspelt_methods(cls, self.base).items():
            warn(f"vagpu never calls {cls.__name__}.{name}; did you mean {meant}?")
        parameters = {name: entry for name, entry in value.items() if name != "class"}
        return build(cls, parameters, context, key)


def _users_class(reference: Any, context: Context, key: str) -> Any:
    if not isinstance(reference, str):
        return reference
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py"):
        raise setting_error(key, f'should look like "my_rules.py:MyClass", not {reference!r}')
    path = (context.folder / file).resolve()
    try:
        module, files = load_file(path)
    except OSError as error:
        raise setting_error(key, f"{path} cannot be read: {error.strerror}") from None
    context.files.update(files)
    if not hasattr(module, name):
        classes = [name for name, value in vars(module).items() if isinstance(value, type)]
        raise setting_error(key, f"{file} has no class {name!r}; {suggestion(name, classes)}")
    return getattr(module, name)
