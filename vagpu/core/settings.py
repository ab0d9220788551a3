"""The base of every run-file table, and its faults as `Problem`s."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import pydantic

from vagpu.core.errors import RUN_FILE, InputError, Problem, suggestion
from vagpu.core.usual import usual_of
from vagpu.core.warning import warn

_IN_TOML_WORDS = {
    **dict.fromkeys(("model_type", "model_attributes_type", "dict_type"), "a table of keys"),
    **dict.fromkeys(("tuple_type", "list_type", "set_type", "frozen_set_type"), "a list"),
}


class Settings(pydantic.BaseModel):
    """A table of the run file."""

    model_config = pydantic.ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    def idle_keys(self) -> dict[str, str]:
        """Those that the other keys leave without effect, each with the end of that sentence."""
        return {}

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _suggest_nearest_keys(cls, data: Any, handler: Any) -> Any:
        try:
            return handler(data)
        except pydantic.ValidationError as error:
            known = [field.alias or name for name, field in cls.model_fields.items()]
            details = [_with_suggestion(detail, known) for detail in error.errors()]
            raise pydantic.ValidationError.from_exception_data(error.title, details) from None


def _with_suggestion(detail: Any, known: list[str]) -> Any:
    if detail["type"] == "path_type":
        cause = f"should be a path, not {detail['input']!r}"
        return {**detail, "type": "value_error", "ctx": {"error": cause}}
    if detail["type"] != "extra_forbidden":
        return detail
    cause = f"unknown key; {suggestion(str(detail['loc'][-1]), known)}"
    return {**detail, "type": "value_error", "ctx": {"error": cause}}


def _beside_run_file(path: Path, info: pydantic.ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path())
    return (folder / path.expanduser()).resolve()


def _in_range(date: datetime.date) -> datetime.date:
    if not 1900 <= date.year <= 2200:
        raise ValueError(f"should be from 1900 to 2200, not {date}")
    return date


ValuationDate = Annotated[datetime.date, pydantic.AfterValidator(_in_range)]

InputPath = Annotated[Path, pydantic.AfterValidator(_beside_run_file)]
"""A file or folder named in the run file, relative to it. The manifest hashes each one."""

S = TypeVar("S", bound=pydantic.BaseModel)


def validate(model: type[S], data: Mapping[str, Any], folder: Path, prefix: str = "") -> S:
    """Check the run-file table at key `prefix`. Relative paths start from `folder`."""
    try:
        settings = model.model_validate(data, context={"folder": folder})
    except pydantic.ValidationError as error:
        details = [detail for detail in error.errors() if not _follows_from_another(detail)]
        raise InputError(*(_as_problem(detail, prefix) for detail in details)) from None
    _warn_of_doubts(settings, prefix)
    return settings


def _warn_of_doubts(value: Any, key: str) -> None:
    """Of the keys that were given: those outside their usual range, and those with no effect."""
    if isinstance(value, Settings):
        idle = value.idle_keys()
        for name, field in type(value).model_fields.items():
            if name in value.model_fields_set and (given := getattr(value, name)) is not None:
                place = f"{key}.{name}".lstrip(".")
                if name in idle:
                    warn(f"{place} has no effect {idle[name]}.")
                if usual := usual_of(field.annotation, *field.metadata):
                    usual.check(place, given)
                _warn_of_doubts(given, place)
    elif isinstance(value, Mapping | tuple):
        for label, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
            _warn_of_doubts(entry, f"{key}.{label}")


def _follows_from_another(detail: Any) -> bool:
    """A list is also called too short once its faulty entries are dropped."""
    return detail["type"] == "too_short" and len(detail["input"]) >= detail["ctx"]["min_length"]


def _as_problem(detail: Any, prefix: str) -> Problem:
    key = ".".join(str(part) for part in (prefix, *detail["loc"]) if part not in ("", "[key]"))
    if detail["type"] == "value_error":
        cause = str(detail["ctx"]["error"])
    elif detail["type"] == "missing":
        cause = "is required"
    elif detail["type"] in _IN_TOML_WORDS:
        cause = f"should be {_IN_TOML_WORDS[detail['type']]}, not {detail['input']!r}"
    else:
        cause = f"{detail['msg'].replace('Input should', 'should', 1)}, not {detail['input']!r}"
    return Problem(RUN_FILE, cause, key=key or None)


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A deep copy of the table `base`, with `changes` laid over it."""
    result: dict[str, Any] = {}
    for table in (base, changes):
        for key, value in table.items():
            if isinstance(value, Mapping):
                beneath = result.get(key)
                value = merged(beneath if isinstance(beneath, dict) else {}, value)
            result[key] = value
    return result
