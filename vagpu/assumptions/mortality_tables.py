"""Mortality tables and improvement scales by sex and attained age: bundled, or the user's own."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import Element

import numpy as np

from vagpu.core.errors import InputError, Problem, Problems, suggestion
from vagpu.files import ReadOptions, check_version, read_table, read_xml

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
_BASES: dict[AgeBasis, str] = {
    "last_birthday": r"last[ _]birthday|\balb\b",
    "nearest_birthday": r"nearest[ _]birthday|\banb\b",
}
# A table that stops at a lower rate has been cut short, not closed.
_CLOSING_RATE = 0.9
_LARGEST_IMPROVEMENT = 0.1
# The XTbML content types that hold rates of death, and the one for improvement.
_XTBML_MORTALITY = "mortality|cso|cet|life"
_XTBML_SCALE = "projection scale"


@dataclass(frozen=True)
class AgeTable:
    """Annual `rates[sex, age]`, male then female, for ages 0 to 120.

    `age_basis` is None where the source does not say.
    """

    rates: np.ndarray
    age_basis: AgeBasis | None


def load_table(
    name_or_path: str | Path,
    female_path: Path | None = None,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    *,
    key: str = "",
) -> AgeTable:
    """Rates of death: a bundled name, a table of age, male and female, or XTbML for each sex."""
    return _load(name_or_path, female_path, options, key, is_scale=False)


def load_improvement(
    name_or_path: str | Path,
    female_path: Path | None = None,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    *,
    key: str = "",
) -> AgeTable:
    """Annual rates of improvement, found as `load_table` finds them. The last rate carries on."""
    return _load(name_or_path, female_path, options, key, is_scale=True)


@dataclass(frozen=True)
class _Curve:
    """One sex's rates as its file gives them."""

    source: str
    sex: str
    ages: np.ndarray
    rates: np.ndarray
    description: str


def _load(
    name_or_path: str | Path,
    female_path: Path | None,
    options: ReadOptions,
    key: str,
    is_scale: bool,
) -> AgeTable:
    bundled = BUNDLED_SCALES if is_scale else BUNDLED_TABLES
    name, path = str(name_or_path), Path(name_or_path)
    if name.lower() in bundled:
        path, options = _FOLDER / f"{name.lower()}.csv", ReadOptions()
    elif not path.suffix and not path.exists():
        kind = "improvement scale" if is_scale else "mortality table"
        raise _fault(name, f"is not a file or a bundled {kind}; {suggestion(path.name, bundled)}")
    root = read_xml(path)
    if root is None:
        if female_path is not None:
            raise _fault(female_path, f"is not needed, as {name} is not an XTbML file for one sex")
        curves = _read_columns(path, options, key, is_scale)
    elif female_path is None:
        _read_xtbml(path, root, None, is_scale)
        raise _fault(path, "XTbML holds one sex; give the male table and the female table")
    else:
        curves = [
            _read_xtbml(path, root, "male", is_scale),
            _read_xtbml(female_path, read_xml(Path(female_path)), "female", is_scale),
        ]
    problems, rates = Problems(), []
    for curve in curves:
        with problems.gather():
            rates.append(_at_every_age(curve, is_scale))
    problems.raise_any()
    male, female = (_age_basis(curve.description) for curve in curves)
    if male and female and male != female:
        raise _fault(curves[1].source, f"has the age basis {female}, and the male table {male}")
    return AgeTable(np.stack(rates), male or female)


def _fault(source: str | Path, cause: str) -> InputError:
    return InputError(Problem(str(source), cause))


def _age_basis(description: str) -> AgeBasis | None:
    named = [basis for basis, words in _BASES.items() if re.search(words, description.lower())]
    return named[0] if len(named) == 1 else None


def _rate_range(is_scale: bool) -> tuple[float, float]:
    return (-_LARGEST_IMPROVEMENT, _LARGEST_IMPROVEMENT) if is_scale else (0.0, 1.0)


def _read_columns(path: Path, options: ReadOptions, key: str, is_scale: bool) -> list[_Curve]:
    table = read_table(path, options, expect=("age", *_SEXES), key=key)
    if stated := re.search(r"Format version: *(\d+)", " ".join(table.titles)):
        check_version(table.name, stated[1], FORMAT_VERSION)
    ages = table.numbers("age")
    table.report((ages < 0) | (ages % 1 > 0), "age", lambda i: f"{ages[i]:g} is not a whole age")
    repeated = np.ones(len(table), dtype=bool)
    repeated[np.unique(ages, return_index=True)[1]] = False
    table.report(repeated, "age", lambda i: f"age {ages[i]:g} is given twice")
    low, high = _rate_range(is_scale)
    curves = []
    for sex in _SEXES:
        rates = table.numbers(sex, rate=True, ceiling=high)
        cause = f"is not between {low:g} and {high:g}; divide rates per thousand by 1,000"
        table.report((rates < low) | (rates > high), sex, cause)
        curves.append(_Curve(table.name, sex, ages, rates, " ".join(table.titles)))
    table.raise_problems()
    return curves


def _read_xtbml(path: Path, root: Element | None, sex: str | None, is_scale: bool) -> _Curve:
    if root is None or root.tag != "XTbML":
        raise _fault(path, "is not an XTbML file")

    def text(tag: str) -> str:
        return " ".join(root.findtext(f".//{tag}", "").split())

    axes = [axis.findtext("ScaleType") or axis.get("id", "") for axis in root.iter("AxisDef")]
    if len(root.findall("Table")) != 1 or [axis.strip().lower() for axis in axes] != ["age"]:
        cause = "is a select, generational or multi-part table; give rates by attained age alone"
        raise _fault(path, cause)
    content = text("ContentType")
    if content and not re.search(_XTBML_SCALE if is_scale else _XTBML_MORTALITY, content.lower()):
        wanted = "an improvement scale" if is_scale else "a mortality table"
        raise _fault(path, f"holds {content!r}, where {wanted} is expected")
    if not re.fullmatch(r"[0.]*", text("ScalingFactor")):
        raise _fault(path, f"has ScalingFactor {text('ScalingFactor')}; only 0 is read")
    sexes = set(re.findall(r"\b((?:fe)?male)s?\b", text("TableName").lower()))
    if sex and sexes and sex not in sexes:
        raise _fault(path, f"is given as the {sex} table, but is named {text('TableName')!r}")
    low, high = _rate_range(is_scale)
    problems, points = Problems(), {}
    for point in root.iter("Y"):
        age, written = point.get("t", "").strip(), "".join(point.itertext()).strip()
        rate = float(written) if re.fullmatch(r"[+-]?\d*\.?\d+([eE][+-]?\d+)?", written) else np.nan
        if not re.fullmatch(r"\d{1,3}", age) or int(age) in points:
            problems.append(Problem(str(path), f"age {age!r} is not a whole age, or is repeated"))
        elif not low <= rate <= high:
            cause = f"the rate at age {age}, {written!r}, is not between {low:g} and {high:g}"
            problems.append(Problem(str(path), cause))
        else:
            points[int(age)] = rate
    problems.raise_any()
    if not points:
        raise _fault(path, "has no rates")
    ages, rates = np.array(list(points.items())).T
    description = f"{text('TableName')} {text('TableDescription')}"
    return _Curve(str(path), sex or "", ages, rates, description)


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
