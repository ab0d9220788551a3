"""Reads a table of rates, long or two-way, into one record for each value."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.core.errors import InputError, Problem, setting_error, suggestion
from vagpu.core.parameters import AGE, DURATION, FROM_CHARGE_END, MONEYNESS, SEX, RateFile
from vagpu.core.settings import InputPath, validate
from vagpu.core.warning import warn
from vagpu.files import ReadOptions, Table, normalise_header, read_table

PRODUCT, TAX_STATUS = "product", "tax_qualified"
ISSUE_AGE, ISSUE_YEAR, ISSUE_DATE = "issue_age", "issue_year", "issue_date"
_HEADERS = {
    AGE: ("attained_age",),
    DURATION: ("contract_year", "policy_year"),
    FROM_CHARGE_END: ("years_from_end_of_surrender_charge", "years_from_surrender_charge_end"),
    MONEYNESS: ("moneyness_band",),
    SEX: ("gender",),
    TAX_STATUS: ("tax_status", "qualified"),
    PRODUCT: (),
    ISSUE_AGE: (),
    ISSUE_YEAR: (),
    ISSUE_DATE: (),
}
_BUILT_IN = {normalise_header(it): key for key, others in _HEADERS.items() for it in (key, *others)}
_END = re.compile(r"(.+?)[ _]*(from|to)", re.IGNORECASE)


class RateOptions(ReadOptions):
    file: InputPath
    by: tuple[str, ...] | str | None = None
    value: str | None = None
    across: str | None = None
    bands: tuple[str, ...] = ()
    columns: dict[str, str] = {}  # noqa: RUF012
    percent: bool = False


class Key(NamedTuple):
    name: str  # a built-in key, or else a column of the inforce
    header: str | None  # None along the top of a grid
    labels: np.ndarray
    starts_bands: bool


class Rates(NamedTuple):
    """One entry for each cell of values, with NaN for a blank."""

    file: str
    keys: list[Key]
    values: Float[np.ndarray, " entry"]
    rows: np.ndarray
    decimal: str | None


def read_rates(source: RateFile, in_inforce: Callable[[str], bool]) -> Rates:
    options = validate(RateOptions, source.given, source.folder, source.key)
    by = (options.by,) if isinstance(options.by, str) else options.by
    field = source.key.rpartition(".")[2]

    def read(options: RateOptions) -> Table:
        names = (*_BUILT_IN, *(by or ()), *_value_names(options, field))
        expect = [f"{name}{end}" for name in names for end in ("", "from", "to")]
        return read_table(
            options.file, options, expect=expect, key=source.key, rename=options.columns
        )

    def key_of(name: str) -> str | None:
        """An inforce's own `tax_status` keeps its codes, which may be more than two."""
        key = _BUILT_IN.get(normalise_header(name))
        is_own = key is None or (key == TAX_STATUS and normalise_header(name) != "taxqualified")
        return name if is_own and in_inforce(name) else key

    def known(name: str, option: str) -> str:
        if (key := key_of(name)) is None:
            cause = f"{name!r} is no key and no column of the inforce; {suggestion(name, _HEADERS)}"
            raise setting_error(f"{source.key}.{option}", cause)
        return key

    table = read(options)
    table.raise_problems()
    ours = {normalise_header(name): name for name in options.columns}
    names = [ours.get(name) or table.header(name) for name in table.columns]
    names = [it for it in names if not _among(it, options.unused_columns)]
    wanted = None if by is None else [known(name, "by") for name in by]
    across = options.across and known(options.across, "across")
    value = [] if across else _first_among(_value_names(options, field), names)
    key_columns: dict[str, dict[str, str]] = {}
    for name in (name for name in names if name not in value):
        ends = None if key_of(name) else _END.fullmatch(name)
        key = key_of(ends[1] if ends else name)
        if key and (wanted is None or _among(key, wanted)):
            end = ends[2].lower() if ends else ""
            own = key_columns.setdefault(key, {})
            if end in own or (own and "" in (end, *own)):
                raise _refusal(table, f"has two columns for the key {key}")
            own[end] = name
    for key in wanted or ():
        if key != across and not _among(key, key_columns):
            raise _refusal(table, f"has no column {key}, which {source.key}.by lists")
    if across in key_columns:
        raise _refusal(table, f"has a column {across}, so that key cannot also run across")
    value = value or [it for it in names if all(it not in o.values() for o in key_columns.values())]
    _require_layout(table, source.key, options, bool(key_columns), value)
    if options.percent:
        table = read(options.model_copy(update={"percent_columns": tuple(value)}))

    banded = [known(name, "bands") for name in options.bands]
    keys = [
        Key(key, table.header(next(iter(own.values()))), labels, is_banded or list(own) == ["from"])
        for key, own in key_columns.items()
        for is_banded in [_among(key, banded)]
        for labels in [np.tile(_labels(table, key, own), len(value))]
    ]
    if across:
        headers = np.repeat([table.header(name) for name in value], len(table))
        keys.append(Key(across, None, headers, _among(across, banded)))
    for key in (key for key in banded if not _among(key, [it.name for it in keys])):
        raise _refusal(table, f"has no key {key}, which {source.key}.bands lists")
    # In a grid a blank is a gap only if a contract needs it.
    values = np.concatenate([_values(table, name, source, not across) for name in value])
    table.raise_problems()
    return Rates(table.name, keys, values, np.tile(table.rows, len(value)), options.decimal)


def _value_names(options: RateOptions, field: str) -> tuple[str, ...]:
    return (options.value,) if options.value else (field, "rate", "value")


def _among(name: str, names: Any) -> bool:
    return normalise_header(name) in map(normalise_header, names)


def _first_among(wanted: tuple[str, ...], names: list[str]) -> list[str]:
    return [name for it in wanted for name in names if _among(name, [it])][:1]


def _refusal(table: Table, cause: str) -> InputError:
    return InputError(Problem(table.name, cause, table.header_row))


def _require_layout(
    table: Table, key: str, options: RateOptions, has_keys: bool, value: list[str]
) -> None:
    if options.across and options.value:
        raise setting_error(f"{key}.value", "cannot go with across, where each column has values")
    if options.value and not _among(options.value, value):
        hint = suggestion(options.value, table.headers)
        raise _refusal(table, f"has no column {options.value!r}, which {key}.value names; {hint}")
    if not has_keys and (len(table) > 1 or not options.across):
        raise _refusal(
            table,
            f"has no key for {key}. Head a column with one of {', '.join(_HEADERS)}, or with a "
            f"column of the inforce, or give your header in {key}.columns",
        )
    if not value:
        raise _refusal(table, f"has only keys; name the column of values in {key}.value")
    if len(value) > 1 and not options.across:
        raise _refusal(
            table,
            f"has several columns that are not keys: {', '.join(value[:8])}. Name the one with "
            f"the values in {key}.value or, for a grid, the key along the top in {key}.across",
        )


def _labels(table: Table, key: str, columns: dict[str, str]) -> np.ndarray:
    """A pair of columns such as `age_from` and `age_to` gives labels such as `60 to 64`."""

    def cells(name: str, required: bool) -> np.ndarray:
        if key != ISSUE_DATE:
            return table.text(name, required).to_numpy(dtype=object)
        days = table.dates(name, required)
        return np.where(np.isnat(days), "", days.astype(np.int64).astype(str))

    if "to" not in columns:
        return cells(next(iter(columns.values())), True)
    if "from" not in columns:
        raise _refusal(table, f"has the column {columns['to']}, and needs {key}_from beside it")
    pairs = zip(cells(columns["from"], False), cells(columns["to"], False), strict=True)
    return np.array(
        [f"{a} to {b}" if a and b else f"{a}+" if a else f"<={b}" if b else "*" for a, b in pairs]
    )


def _values(table: Table, name: str, source: RateFile, required: bool) -> np.ndarray:
    kind: Any = getattr(source.kind, "entry", source.kind)
    # Shock lapses and shares pass the ceiling of an inforce's column.
    is_share = kind.usual is not None and kind.usual.high > kind.ceiling
    ceiling = kind.high if is_share else min(kind.high, kind.ceiling)
    # A plain number of a user's rule may well be a rate.
    is_rate = kind.is_rate or kind == type(kind)()
    values = table.numbers(name, required, rate=is_rate, ceiling=ceiling)
    outside = (values < kind.low) | (values > kind.high)
    table.report(outside, name, lambda record: kind.fault(values[record]))
    if kind.usual and len(odd := np.flatnonzero(kind.usual.excludes(values) & ~outside)):
        place = f"{table.name}, row {table.rows[odd[0]]}, column {table.header(name)}"
        warn(f"{place}: {source.key} {kind.usual.doubt(values[odd[0]])}")
    return values
