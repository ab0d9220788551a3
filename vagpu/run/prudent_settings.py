"""The run file's `[prudent]`. docs/assumptions.md describes each key."""

import itertools
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

import pydantic
from pydantic import AfterValidator, Field

from vagpu.contracts.extract.settings import LongFile
from vagpu.core import usual
from vagpu.core.errors import suggestion
from vagpu.core.period import OLDEST_AGE
from vagpu.core.settings import InputPath, Settings, ValuationDate
from vagpu.core.usual import Usual
from vagpu.economy.curves import by_tenor
from vagpu.files import ReadOptions
from vagpu.run.stress import ASSUMPTION_STRESSES
from vagpu.run.study_settings import dotted

Edges = TypeVar("Edges", bound=tuple[float, ...])


def _rising(edges: Edges) -> Edges:
    if any(low >= high for low, high in itertools.pairwise(edges)):
        raise ValueError("should be in rising order")
    return edges


Share = Annotated[float, Field(ge=0, lt=1)]
Ages = Annotated[tuple[Annotated[int, Field(gt=0, le=OLDEST_AGE)], ...], AfterValidator(_rising)]


class Judgements(Settings):
    """What may differ from one business segment to another."""

    sign: Literal["plus", "minus"] | None = None
    credibility: Annotated[float | None, usual.SHARE] = Field(None, ge=0, le=1)
    margin: Annotated[Share, Usual(0, 0.4)] = 0.0
    adjustment: Annotated[float, Usual(0.5, 2)] = Field(1.0, gt=0, le=10)
    select_years: Annotated[int, Usual(0, 25)] = Field(0, ge=0)
    experience_of: str | None = None
    optional_improvement: bool = False
    improvement_margin: Annotated[float, usual.SHARE] = Field(0.0, ge=0, le=1)


class MortalitySettings(ReadOptions, Judgements):
    file: InputPath | None = None
    columns: dict[str, str] = {}  # noqa: RUF012
    age_basis: Literal["last_birthday", "nearest_birthday"] | None = None
    age_bands: Annotated[Ages, usual.AGE] = (60, 70, 80, 90)
    first_year: Annotated[int | None, Usual(1950, 2200)] = None
    recent_years: Annotated[int, Usual(1, 10)] = Field(5, ge=1)
    # (1.645 / 0.05)^2: a Poisson count is then within 5% of its mean, nine times in ten.
    full_credibility_deaths: Annotated[float, Usual(100, 10_000)] = Field(1082, gt=0)
    improvement: Any = None
    segments: dict[str, Judgements] = {}  # noqa: RUF012

    def of(self, segment: str) -> Judgements:
        own = self.segments.get(segment, Judgements())
        return self.model_copy(update=own.model_dump(exclude_unset=True))


class Extract(Settings):
    """The inforce at the start of one period of experience."""

    date: ValuationDate
    file: InputPath
    holdings: LongFile | None = None
    premiums: LongFile | None = None
    yields: Annotated[dict[str, Annotated[float, Field(ge=-0.1, le=0.25)]], usual.YIELD] = {}  # noqa: RUF012

    @property
    def yield_by_tenor(self) -> dict[float, float]:
        return by_tenor(self.yields) if self.yields else {}

    @pydantic.field_validator("yields")
    @classmethod
    def _named_by_tenor(cls, yields: dict[str, float]) -> dict[str, float]:
        if yields:
            by_tenor(yields)
        return yields


class LapseSettings(Settings):
    extracts: tuple[Extract, ...] = Field(min_length=1)
    months: Literal[1, 3, 12] = 12
    columns: dict[str, str] = {}  # noqa: RUF012
    age_bands: Annotated[Ages, usual.AGE] = (60, 70, 80)
    moneyness_bands: Annotated[tuple[float, ...], AfterValidator(_rising), Usual(0, 5)] = (
        1.0,
        1.1,
        1.2,
        1.5,
    )

    @pydantic.field_validator("extracts")
    @classmethod
    def _a_file_each_by_date(cls, extracts: tuple[Extract, ...]) -> tuple[Extract, ...]:
        for one, other in itertools.combinations(extracts, 2):
            if one.file == other.file:
                raise ValueError(f"{one.date} and {other.date} have one file, {one.file.name}")
        return tuple(sorted(extracts, key=lambda extract: extract.date))


class PrudentSettings(Settings):
    segments: dict[str, Annotated[tuple[str, ...], Field(min_length=1)]] = {}  # noqa: RUF012
    mortality: MortalitySettings | None = None
    margins: Annotated[dict[str, Annotated[float, Field(gt=0, lt=1)]], Usual(0, 0.5)] = {}  # noqa: RUF012
    ranges: dict[str, tuple[Any, Any]] = {}  # noqa: RUF012
    lapses: LapseSettings | None = None

    @pydantic.field_validator("segments")
    @classmethod
    def _fit_for_file_names(cls, segments: dict[str, Any]) -> dict[str, Any]:
        for name in (name for name in segments if not re.fullmatch(r"[a-z0-9_-]{1,60}", name)):
            raise ValueError(f"{name!r} will name a file, so use only a-z, 0-9, _ and -")
        return segments

    @pydantic.field_validator("ranges", mode="before")
    @classmethod
    def _with_dotted_keys(cls, ranges: Any) -> Any:
        return dict(dotted(ranges)) if isinstance(ranges, Mapping) else ranges

    @pydantic.field_validator("margins")
    @classmethod
    def _known_assumptions(cls, margins: dict[str, float]) -> dict[str, float]:
        for name in (name for name in margins if name not in ASSUMPTION_STRESSES):
            raise ValueError(f"{name!r} is no assumption; {suggestion(name, ASSUMPTION_STRESSES)}")
        return margins
