"""The settings that settle what a file leaves ambiguous."""

from typing import Annotated, Literal

import pydantic

from vagpu.core import usual
from vagpu.core.settings import Settings


class ReadOptions(Settings):
    """How to read a table. None is needed unless a message asks for it."""

    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: Annotated[str | pydantic.PositiveInt | None, usual.ANY] = None
    header_row: Annotated[pydantic.PositiveInt | None, usual.ANY] = None
    totals_row: Literal["drop", "keep"] | None = None
    percent_columns: tuple[str, ...] = ()
    decimal_columns: tuple[str, ...] = ()
    unused_columns: tuple[str, ...] = ()

    @pydantic.field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding such as 'utf-8' or 'cp1252'") from None
        return name

    @pydantic.field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator is None:
            return None
        separator = "\t" if separator in ("tab", "\\t") else separator
        if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
            raise ValueError(f"should be one character such as ';', or 'tab', not {separator!r}")
        return separator


DEFAULT_OPTIONS = ReadOptions()


def setting(key: str, name: str) -> str:
    """The run-file key of option `name` in the table at `key`."""
    return f"{key}.{name}" if key else name
