"""Mortality tables and improvement scales by sex and attained age: bundled, or the user's own."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from vagpu.assumptions.published_tables import Part, Published, read_published
from vagpu.core.errors import InputError, Problem, Problems, suggestion
from vagpu.core.warning import warn
from vagpu.files import ReadOptions, check_version, read_table
from vagpu.files.table import LISTED_ROWS

AgeBasis = Literal["last_birthday", "nearest_birthday"]

BUNDLED_TABLES = (
    "1994-mgdb-alb",
    "1994-mgdb-anb",
    "annuity-2000",
    "annuity-2000-basic",
    "1996-iam",
    "1996-iam-basic",
    "2012-iam-basic",
    "2012-iam-period",
)
BUNDLED_SCALES = ("g2",)
LAST_AGE = 120
FORMAT_VERSION = 1  # of the tables that `vagpu assumptions mortality` writes

_FOLDER = Path(__file__).parent / "tables"
_SEXES = ("male", "female")
_FOR_BOTH_SEXES = ("unisex", "rate", "qx", "q")
_BASES: dict[AgeBasis, str] = {
    "last_birthday": r"last[ _]birthday|\balb\b",
    "nearest_birthday": r"nearest[ _]birthday|\banb\b",
}
# A table that stops at a lower rate has been cut short, not closed.
_CLOSING_RATE = 0.9
_LARGEST_IMPROVEMENT = 0.1
# From a third of the lightest annuitants' rate at 70 to over twice the heaviest population's.
_USUAL_AT_70 = 0.002, 0.15
# The XTbML content types that hold rates of death, and the one for improvement.
_XTBML_MORTALITY = "mortality|cso|cet|life"
_XTBML_SCALE = "projection scale"


@dataclass(frozen=True)
class AgeTable:
    """Annual `rates[sex, age]`, male then female, for ages 0 to 120.

    `age_basis` is None where the source does not say. `select` has the rates by issue age and
    years since issue. `by_year` has them by age and by calendar year from `first_year`, and `rates`
    are then the last year's.
    """

    rates: np.ndarray
    age_basis: AgeBasis | None
    select: np.ndarray | None = None
    by_year: np.ndarray | None = None
    first_year: int = 0


def load_table(
    name_or_path: str | Path,
    female_path: Path | None = None,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    *,
    key: str = "",
    unisex: bool = False,
) -> AgeTable:
    """Rates of death: a bundled name, a table by age and sex, or a published file for each sex."""
    return _load(name_or_path, female_path, options, key, unisex, is_scale=False)


def load_improvement(
    name_or_path: str | Path,
    female_path: Path | None = None,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    *,
    key: str = "",
    unisex: bool = False,
) -> AgeTable:
    """Annual rates of improvement, found as `load_table` finds them. The last rate carries on."""
    return _load(name_or_path, female_path, options, key, unisex, is_scale=True)


@dataclass(frozen=True)
class _Curve:
    """One sex's rates as its file gives them."""

    source: str
    sex: str
    ages: np.ndarray
    rates: np.ndarray
    description: str
    select: dict[tuple[int, ...], float] = field(default_factory=dict)  # by issue age, duration
    by_year: dict[int, "_Curve"] = field(default_factory=dict)


def _load(
    name_or_path: str | Path,
    female_path: Path | None,
    options: ReadOptions,
    key: str,
    unisex: bool,
    is_scale: bool,
) -> AgeTable:
    bundled = BUNDLED_SCALES if is_scale else BUNDLED_TABLES
    name, path = str(name_or_path), Path(name_or_path)
    if name.lower() in bundled:
        path, options = _FOLDER / f"{name.lower()}.csv", ReadOptions()
    elif not path.suffix and not path.exists():
        kind = "improvement scale" if is_scale else "mortality table"
        raise _fault(name, f"is not a file or a bundled {kind}; {suggestion(path.name, bundled)}")
    if (published := read_published(path, options, key)) is None:
        if female_path is not None:
            raise _fault(
                female_path, f"is not needed, as {name} is not a published file for one sex"
            )
        curves = _read_columns(path, options, key, is_scale)
    elif female_path is None:
        curves = [_published_curve(path, published, None, is_scale)] * 2
        if len(named := _sexes_in(published.name)) == 1 and not unisex:
            cause = (
                f"holds one sex, {named.pop()}; give the male table as file and the female one as "
                "female_file, or set unisex = true to use this one for both"
            )
            raise _fault(path, cause)
    else:
        female = read_published(Path(female_path), options, key)
        curves = [
            _published_curve(path, published, "male", is_scale),
            _published_curve(female_path, female, "female", is_scale),
        ]
    problems, rates = Problems(), []
    for curve in curves:
        with problems.gather():
            rates.append(_at_every_age(curve, is_scale))
    problems.raise_any()
    if not is_scale and name.lower() not in bundled:
        for doubt in _doubts(np.stack(rates)):
            warn(f"{path}: {doubt}.")
    basis, other = (_age_basis(curve.description) for curve in curves)
    if basis and other and basis != other:
        raise _fault(curves[1].source, f"has the age basis {other}, and the male table {basis}")
    years = [list(curve.by_year) for curve in curves]
    if years[0] != years[1]:
        raise _fault(curves[1].source, "does not have the calendar years of the male table")
    by_year = [[_at_every_age(it, is_scale) for it in curve.by_year.values()] for curve in curves]
    return AgeTable(
        np.stack(rates),
        basis or other,
        _select_rates(curves, rates),
        np.array(by_year).swapaxes(1, 2) if years[0] else None,
        min(years[0], default=0),
    )


def _select_rates(curves: list[_Curve], ultimate: list[np.ndarray]) -> np.ndarray | None:
    """A cell that a table leaves out takes the ultimate rate."""
    if not (durations := [duration for curve in curves for _, duration in curve.select]):
        return None
    first, issue_ages = min(durations), np.arange(LAST_AGE + 1)[:, None]
    attained = np.minimum(issue_ages + np.arange(max(durations) - first + 1), LAST_AGE)
    select = np.stack(ultimate)[:, attained]
    for sex, curve in enumerate(curves):
        for (age, duration), rate in curve.select.items():
            if age <= LAST_AGE:
                select[sex, age, duration - first] = rate
    return select


def _doubts(rates: np.ndarray) -> Iterator[str]:
    """Of rates that can be used, but are not like any table of deaths."""
    low, high = _USUAL_AT_70
    for rate in dict.fromkeys(rate for rate in rates[:, 70] if not low <= rate <= high):
        yield f"the rate of death at age 70 is {rate:g}, where {low:g} to {high:g} is usual"
    if (rates[:, 90] < rates[:, 60]).any():
        yield "the rates fall from age 60 to age 90, as rates of survival or of improvement do"
    elif (rates[1, 60:86] > rates[0, 60:86]).all():
        yield "women die faster than men at every age from 60 to 85; are the sexes swapped?"


def _fault(source: str | Path, cause: str) -> InputError:
    return InputError(Problem(str(source), cause))


def _age_basis(description: str) -> AgeBasis | None:
    named = [basis for basis, words in _BASES.items() if re.search(words, description.lower())]
    return named[0] if len(named) == 1 else None


def _rate_range(is_scale: bool) -> tuple[float, float]:
    return (-_LARGEST_IMPROVEMENT, _LARGEST_IMPROVEMENT) if is_scale else (0.0, 1.0)


def _read_columns(path: Path, options: ReadOptions, key: str, is_scale: bool) -> list[_Curve]:
    table = read_table(path, options, expect=("age", *_SEXES, *_FOR_BOTH_SEXES), key=key)
    if stated := re.search(r"Format version: *(\d+)", " ".join(table.titles)):
        check_version(table.name, stated[1], FORMAT_VERSION)
    ages = table.numbers("age")
    table.report((ages < 0) | (ages % 1 > 0), "age", lambda i: f"{ages[i]:g} is not a whole age")
    repeated = np.ones(len(table), dtype=bool)
    repeated[np.unique(ages, return_index=True)[1]] = False
    table.report(repeated, "age", lambda i: f"age {ages[i]:g} is given twice")
    low, high = _rate_range(is_scale)
    curves = []
    shared = None if any(map(table.has, _SEXES)) else next(filter(table.has, _FOR_BOTH_SEXES), None)
    for sex in (shared, shared) if shared else _SEXES:
        rates = table.numbers(sex, rate=True, ceiling=high)
        cause = f"is not between {low:g} and {high:g}; divide rates per thousand by 1,000"
        table.report((rates < low) | (rates > high), sex, cause)
        curves.append(_Curve(table.name, sex, ages, rates, " ".join(table.titles)))
    table.raise_problems()
    return curves


def _sexes_in(name: str) -> set[str]:
    """A blend, such as "80% Male", names no one sex."""
    if re.search(r"unisex|blend|% *(fe)?male", name.lower()):
        return set()
    return set(re.findall(r"\b((?:fe)?male)s?\b", name.lower()))


def _published_curve(
    path: Path, table: Published | None, sex: str | None, is_scale: bool
) -> _Curve:
    if table is None:
        raise _fault(path, "is not an XTbML file or the table site's CSV download")
    content = table.content
    if content and not re.search(_XTBML_SCALE if is_scale else _XTBML_MORTALITY, content.lower()):
        wanted = "an improvement scale" if is_scale else "a mortality table"
        raise _fault(path, f"holds {content!r}, where {wanted} is expected")
    if sex and (sexes := _sexes_in(table.name)) and sex not in sexes:
        raise _fault(path, f"is given as the {sex} table, but is named {table.name!r}")

    def curve(points: dict[tuple[int, ...], float], **more: Any) -> _Curve:
        ages, rates = np.array([(place[0], rate) for place, rate in points.items()]).T
        description = f"{table.name} {table.description}"
        return _Curve(str(path), sex or "unisex", ages, rates, description, **more)

    shape = [tuple(sorted(part.axes)) for part in table.parts]
    if shape == [("age",)]:
        return curve(_points(path, table.parts[0], is_scale))
    if shape == [("age", "duration"), ("age",)] and not is_scale:
        select, ultimate = (_points(path, part, is_scale) for part in table.parts)
        return curve(ultimate, select=select)
    if shape == [("age", "year")]:
        points = _points(path, table.parts[0], is_scale)
        years = sorted({year for _, year in points})
        if years[0] < 1800 or years[-1] - years[0] >= len(years):
            raise _fault(path, "should have rates for consecutive calendar years")
        by_year = {y: {at: rate for at, rate in points.items() if at[1] == y} for y in years}
        return curve(by_year[years[-1]], by_year={y: curve(it) for y, it in by_year.items()})
    held = "; ".join(" and ".join(axes) or "nothing" for axes in shape)
    cause = (
        f"has {len(shape)} part(s), by {held}. Give one table by age, or by age and year, or a "
        "select table with its ultimate one"
    )
    raise _fault(path, cause)


def _points(path: Path, part: Part, is_scale: bool) -> dict[tuple[int, ...], float]:
    """By age first. A select table is blank where nobody is insured."""
    if not re.fullmatch(r"[0.]*", part.scaling):
        raise _fault(path, f"has ScalingFactor {part.scaling}; only 0 is read")
    (low, high), problems, points = _rate_range(is_scale), Problems(), {}
    largest = 9999 if "year" in part.axes else 999
    for written_place, written in part.cells:
        where = ", ".join(map(" ".join, zip(part.axes, written_place, strict=False)))
        rate = float(written) if re.fullmatch(r"[+-]?\d*\.?\d+([eE][+-]?\d+)?", written) else np.nan
        labels = written_place if part.axes[0] == "age" else written_place[::-1]
        place = tuple(int(label) for label in labels if re.fullmatch(r"\d{1,4}", label))
        if len(place) != len(part.axes) or place in points or max(place) > largest:
            problems.append(Problem(str(path), f"{where} is not a whole age, or is repeated"))
        elif low <= rate <= high:
            points[place] = rate
        elif written or "duration" not in part.axes:
            cause = f"the rate at {where}, {written!r}, is not between {low:g} and {high:g}"
            problems.append(Problem(str(path), cause))
    if problems:
        raise InputError(*problems[:LISTED_ROWS])
    if not points:
        raise _fault(path, "has no rates")
    return points


def _at_every_age(curve: _Curve, is_scale: bool) -> np.ndarray:
    order = np.argsort(curve.ages)
    ages, rates = curve.ages[order], curve.rates[order]
    if ages[0] > LAST_AGE:
        raise _fault(curve.source, f"starts at age {ages[0]:g}, past the last age, {LAST_AGE}")
    if len(gaps := ages[:-1][np.diff(ages) > 1]):
        missing = ", ".join(f"{age + 1:g}" for age in gaps[:10])
        raise _fault(curve.source, f"skips ages, at {missing}; give a rate for every age")
    if not is_scale and ages[-1] < LAST_AGE and rates[-1] < _CLOSING_RATE:
        raise _fault(
            curve.source,
            f"the {curve.sex} rates stop at age {ages[-1]:g} with {rates[-1]:g}; "
            f"extend them to age {LAST_AGE}, or end them with a rate of 1",
        )
    return np.interp(np.arange(LAST_AGE + 1), ages, rates, right=rates[-1] if is_scale else 1.0)
