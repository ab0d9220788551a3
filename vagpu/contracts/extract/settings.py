"""The keys of `[inforce]`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import pydantic

from vagpu.core import usual
from vagpu.core.settings import InputPath, Settings
from vagpu.core.usual import Usual
from vagpu.files import ReadOptions, normalise_header

_PATH: pydantic.TypeAdapter[Path] = pydantic.TypeAdapter(InputPath)
_AS_GIVEN = pydantic.PlainSerializer(lambda value: value)


def _as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str | int | float):
        raise ValueError(f"should be text or a number, not {value!r}")
    return str(value)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _paths(value: Any, info: pydantic.ValidationInfo) -> Path | tuple[Path, ...]:
    listed = _as_list(value)
    if not listed or not all(isinstance(it, str | Path) for it in listed):
        raise ValueError(f"should be a path or a list of paths, not {value!r}")
    paths = tuple(_PATH.validate_python(it, context=info.context) for it in listed)
    return paths if listed is value else paths[0]


def _by_path_alone(value: Any) -> Any:
    return {"file": value} if isinstance(value, str | Path | list | tuple) else value


Paths = Annotated[Any, pydantic.PlainValidator(_paths), _AS_GIVEN]
Text = Annotated[str, pydantic.BeforeValidator(_as_text)]
Texts = Annotated[tuple[Text, ...], pydantic.BeforeValidator(_as_list)]


class MapFile(ReadOptions):
    """A small table, named by its path alone or with how to read it."""

    file: InputPath
    columns: dict[str, str] = {}  # noqa: RUF012

    _named = pydantic.model_validator(mode="before")(_by_path_alone)

    @pydantic.field_validator("file", mode="before")
    @classmethod
    def _one_path(cls, file: Any) -> Any:
        if not isinstance(file, str | Path):
            raise ValueError(f"should be one path, not {file!r}")
        return file


class CodeMap(Settings):
    """Written as the codes themselves, or as a file of `code` and `value`."""

    inline: dict[Text, Text] = {}  # noqa: RUF012
    table: MapFile | None = None

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _either(cls, value: Any, handler: Any, info: pydantic.ValidationInfo) -> Any:
        if isinstance(value, cls):
            return value
        if isinstance(value, Mapping) and "file" not in value:
            inline = {_as_text(code): _as_text(it) for code, it in value.items()}
            return cls.model_construct(inline=inline)
        return cls.model_construct(table=MapFile.model_validate(value, context=info.context))

    @pydantic.model_serializer
    def _as_written(self) -> Any:
        return self.inline if self.table is None else self.table.model_dump(exclude_none=True)


class Source(ReadOptions):
    """Files of one layout."""

    file: Paths = None
    columns: dict[str, str] = {}  # noqa: RUF012
    codes: dict[str, CodeMap] = {}  # noqa: RUF012

    @property
    def paths(self) -> tuple[Path, ...]:
        return () if self.file is None else tuple(_as_list(self.file))

    def over(self, shared: "Source") -> Self:
        """With the shared keys that it does not set."""
        inherited = {}
        for name, field in type(self).model_fields.items():
            own, common = getattr(self, name), getattr(shared, name)
            if isinstance(field.default, dict):
                mine = set(map(normalise_header, own))
                others = {
                    key: it for key, it in common.items() if normalise_header(key) not in mine
                }
                inherited[name] = others | own
            elif isinstance(field.default, tuple):
                inherited[name] = common + own
            elif own is None and name != "file":
                inherited[name] = common
        return self.model_copy(update=inherited)


class Sources(Source):
    """Its keys also serve each of `files`, which may have layouts of their own."""

    files: Mapping[str, Source] = {}

    def layouts(self, key: str) -> Iterator[tuple[str, Source]]:
        """Each with its key in the run file."""
        if self.file is not None:
            yield key, self
        for name, own in self.files.items():
            yield f"{key}.files.{name}", own

    @pydantic.field_validator("files")
    @classmethod
    def _each_names_a_file(cls, files: Mapping[str, Source]) -> Mapping[str, Source]:
        for name in (name for name, own in files.items() if own.file is None):
            raise ValueError(f"{name}.file is required")
        return files


class LongFile(Sources):
    """Several rows for a contract."""

    _named = pydantic.model_validator(mode="before")(_by_path_alone)

    @pydantic.model_validator(mode="after")
    def _names_a_file(self) -> Self:
        if self.file is None and not self.files:
            raise ValueError("needs a file")
        return self


class InforceFile(Source):
    must_equal: Annotated[dict[str, float], usual.ANY] = {}  # noqa: RUF012
    keep: dict[str, Texts] | None = None
    leave_out: dict[str, Texts] | None = None
    fund_columns: Texts = ()


class Totals(Settings):
    """Every key that is not declared is a figure, such as `account_value` or `gmdb_base`."""

    model_config = pydantic.ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float] = pydantic.Field(init=False)

    @property
    def figures(self) -> dict[str, float]:
        return self.__pydantic_extra__


class ControlTotals(Totals):
    tolerance: Annotated[float, Usual(0, 1e7)] = pydantic.Field(1.0, ge=0)
    relative_tolerance: Annotated[float, Usual(0, 0.01)] = pydantic.Field(0.0, ge=0, lt=1)
    products: dict[str, Totals] = {}  # noqa: RUF012


class InforceSettings(InforceFile, Sources):
    files: Mapping[str, InforceFile] = {}
    model_points: InputPath | None = None
    holdings: LongFile | None = None
    fund_map: MapFile | None = None
    premiums: LongFile | None = None
    segments: LongFile | None = None
    control_totals: ControlTotals | None = None
    cash_value_tolerance: Annotated[float | None, Usual(0, 1000)] = pydantic.Field(None, ge=0)

    @property
    def names_files(self) -> bool:
        return self.file is not None or bool(self.files)
