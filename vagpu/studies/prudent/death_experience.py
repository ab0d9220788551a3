"""Reads and checks `[prudent.mortality]`, with its file of exposures and deaths."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from vagpu.assumptions.age_rates import YearRates
from vagpu.assumptions.mortality import NamedTable
from vagpu.contracts.columns import bounded_numbers
from vagpu.contracts.contract import WHOLE_BLOCK
from vagpu.contracts.table_keys import SEXES
from vagpu.core.errors import InputError, Problem, setting_error, suggestion
from vagpu.core.parameters import AMOUNT, Bounded
from vagpu.core.period import OLDEST_AGE
from vagpu.files import read_table
from vagpu.run.inputs import Inputs
from vagpu.run.prudent_settings import MortalitySettings
from vagpu.studies.prudent.credibility import Rates
from vagpu.studies.prudent.segments import Segments, business_segments
from vagpu.studies.prudent.standards import clause, is_vm21

KEY = "prudent.mortality"
_COLUMNS = ("year", "sex", "age", "exposure", "deaths")


class Experience(NamedTuple):
    settings: MortalitySettings
    segments: Segments
    deaths: pd.DataFrame  # from `first_year` on
    scale: Rates | None
    standard: str

    def direct(self, segment: str) -> pd.DataFrame:
        return self.deaths[self.deaths["segment"] == segment]

    def used_by(self, segment: str) -> pd.DataFrame:
        return self.direct(self.settings.of(segment).experience_of or segment)

    def scale_so_far(self, segment: str, sign: str | None) -> Rates | None:
        """AG 43 A10.3 B) and D): a minus segment must be improved, and a plus segment may be."""
        if sign != "minus" and not self.settings.of(segment).optional_improvement:
            return None
        if self.scale is None:
            cause = f'is required, as segment {segment} is improved (AG 43 A10.3): "g2", or a file'
            raise setting_error(f"{KEY}.improvement", cause)
        return self.scale


def read_experience(inputs: Inputs) -> Experience:
    settings = inputs.settings.prudent.mortality or MortalitySettings()
    segments = business_segments(inputs)
    for name in (name for name in settings.segments if name not in segments):
        cause = f"prudent.segments has no {name!r}; {suggestion(name, segments)}"
        raise setting_error(f"{KEY}.segments.{name}", cause)
    if settings.file is None and any(settings.of(name).credibility != 0 for name in segments):
        cause = "is required: the exposures and deaths. With no experience, set credibility = 0"
        raise setting_error(f"{KEY}.file", cause)
    if settings.file is not None and settings.age_basis is None:
        cause = 'is required: how the experience counts ages, "last_birthday" or "nearest_birthday"'
        raise setting_error(f"{KEY}.age_basis", cause)
    scale, deaths = _scale(inputs, settings), _deaths(inputs, settings, segments)
    experience = Experience(settings, segments, deaths, scale, inputs.settings.standard)
    for name in segments:
        _check_judgements(experience, name)
    return experience


def _check_judgements(experience: Experience, name: str) -> None:
    own, rows = experience.settings.of(name), experience.used_by(name)
    key = f"{KEY}.segments.{name}"
    if (other := own.experience_of) not in (None, name):
        if not len(rows):
            known = suggestion(str(other), experience.deaths["segment"].unique())
            raise setting_error(f"{key}.experience_of", f"{other!r} has no experience; {known}")
        if not own.margin:
            cause = "is required with another segment's experience: " + clause(
                experience.standard, "similar_segment"
            )
            raise setting_error(f"{key}.margin", cause)
    if own.select_years and len(rows) and own.select_years >= rows["duration"].max():
        raise setting_error(f"{KEY}.select_years", f"leaves segment {name} no experience")
    experience.scale_so_far(name, own.sign)


def _scale(inputs: Inputs, settings: MortalitySettings) -> Rates | None:
    given = settings.improvement or ("g2" if is_vm21(inputs.settings.standard) else None)
    if given is None:
        return None
    key = f"{KEY}.improvement"
    try:
        scale = NamedTable(True).parse(given, inputs.context, key)
    except ValueError as error:
        raise setting_error(key, str(error)) from None
    if isinstance(scale, YearRates):
        raise setting_error(key, "varies by calendar year; this study needs one rate for each age")
    return scale.by_sex


def _deaths(inputs: Inputs, settings: MortalitySettings, segments: Segments) -> pd.DataFrame:
    if settings.file is None:
        return pd.DataFrame({name: np.zeros(0, int) for name in ("segment", *_COLUMNS)})
    table = read_table(settings.file, settings, expect=_COLUMNS, key=KEY, rename=settings.columns)

    def whole(name: str, low: int, high: int) -> np.ndarray:
        values = bounded_numbers(table, name, Bounded(low, high))
        table.report(values % 1 > 0, name, lambda row: f"{values[row]:g} is not a whole number")
        return np.nan_to_num(values).clip(low, high).astype(int)

    rows = pd.DataFrame(
        {
            "segment": WHOLE_BLOCK,
            "year": whole("year", 1900, inputs.settings.valuation_date.year),
            "sex": table.choice("sex", SEXES),
            "age": whole("age", 0, OLDEST_AGE),
        }
    )
    # A similar segment need not be one that the company has written: AG 43 A10.2 B).
    similar = filter(None, (settings.of(name).experience_of for name in segments))
    if (labels := list(dict.fromkeys([*segments, *similar]))) != [WHOLE_BLOCK]:
        codes = table.choice("segment", {name: code for code, name in enumerate(labels)})
        rows["segment"] = np.array(labels)[codes]
    if table.has("duration") or any(settings.of(name).select_years for name in segments):
        rows["duration"] = whole("duration", 1, OLDEST_AGE)
    pairs = [("exposure", "deaths")]
    if table.has("exposure_amount") or table.has("death_amount"):
        pairs.append(("exposure_amount", "death_amount"))
    for exposed, died in pairs:
        for name in (exposed, died):
            rows[name] = bounded_numbers(table, name, AMOUNT)
        table.report((rows[exposed] == 0) & (rows[died] > 0), exposed, "is 0 in a row with deaths")
    table.raise_problems()
    if rows["deaths"].sum() > rows["exposure"].sum():
        cause = "add up to more than the exposure, which should be in years of life"
        raise InputError(Problem(table.name, cause, column=table.header("deaths")))
    if settings.first_year is not None and not (rows["year"] >= settings.first_year).any():
        raise setting_error(f"{KEY}.first_year", f"is after every year in {table.name}")
    return rows[(rows["exposure"] > 0) & (rows["year"] >= (settings.first_year or 0))]
