"""Prudent Estimate mortality: AG 43 Appendix 10, and VM-21 Section 11."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vagpu.assumptions.age_rates import AgeRates
from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.columns import per_contract
from vagpu.contracts.contract import Batch, Block, Contract
from vagpu.core.errors import setting_error
from vagpu.core.parameters import TABLE_LENGTH
from vagpu.engine.projector import Progress
from vagpu.run.inputs import Inforce, Inputs
from vagpu.run.prudent_settings import Judgements
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.studies.prudent.credibility import SEX_NAMES, Blend, Rates, blend, statutory_table, times
from vagpu.studies.prudent.death_experience import KEY, Experience, read_experience
from vagpu.studies.prudent.mortality_files import NO_END
from vagpu.studies.prudent.revaluation import Revaluation, exceeds, modelled, scaled
from vagpu.studies.prudent.segments import only, with_part
from vagpu.studies.prudent.standards import (
    LIVING_BENEFIT,
    by_benefit_type,
    clause,
    is_vm21,
    vm21_table,
)

_SENSITIVITY_TEST = 0.1
_IMPLAUSIBLE = 5  # times the statutory table's deaths, or that part of them
_NO_IMPROVEMENT = np.zeros((2, TABLE_LENGTH))


@dataclass
class _Segment:
    """Its rates are those of the valuation date."""

    name: str
    whole: str  # the run file's segment, of which this may be one benefit type
    products: tuple[str, ...]
    judgements: Judgements
    sign: str
    sensitivity: float
    table_name: str
    age_basis: str
    statutory: Rates
    blend: Blend | None
    future_improvement: Rates
    must_improve: bool  # VM-21 11.B.3 caps a living benefit's mortality in every year

    def rates(self, curve: str = "blended") -> Rates:
        return times(self.statutory, getattr(self.blend, curve)) if self.blend else self.statutory


def prudent_mortality(run_file: RunFile, inforce: Inforce, progress: Progress | None) -> Results:
    with run_file.naming_problems():
        revaluation = Revaluation(run_file, inforce, progress)
        inputs = revaluation.inputs
        if inputs.settings.stress.mortality:
            raise setting_error("stress.mortality", "would change the Prudent Estimate; remove it")
        experience = read_experience(inputs)
        anticipated = revaluation.value()
        segments = [
            it for name in experience.segments for it in _parts(revaluation, experience, name)
        ]
        if experience.scale is not None:
            _choose_future_improvement(revaluation, segments, experience.scale)
        prudent = revaluation.value(_on_tables(inputs, segments))
    warnings = [text for segment in segments for text in _warnings(segment, experience)]
    warnings += dict.fromkeys(_pooled(it) for it in segments if it.name != it.whole)
    return revaluation.compared(anticipated, prudent, _tables(inputs, segments), warnings)


def _valuation_year(inputs: Inputs) -> float:
    """A table's year stands for the middle of that year, so the end of 2025 is 2025.5."""
    return float(inputs.block.batches[0].contracts.calendar.first_month[0]) / 12 - 0.5


def _parts(revaluation: Revaluation, experience: Experience, name: str) -> list[_Segment]:
    """Under VM-21 each benefit type has its own table, so a segment that mixes them is split."""
    products = experience.segments[name]
    if not is_vm21(experience.standard):
        return [_segment(revaluation, experience, name, name, products, None)]
    types = by_benefit_type(experience.standard, revaluation.inputs.block, products)
    return [
        _segment(
            revaluation,
            experience,
            f"{name}-{column}" if len(types) > 1 else name,
            name,
            tuple(members),
            column,
        )
        for column, members in types.items()
    ]


def _segment(
    revaluation: Revaluation,
    experience: Experience,
    name: str,
    whole: str,
    products: tuple[str, ...],
    column: str | None,
) -> _Segment:
    """`column` is that of VM-21's Table 11.1, if the run is under it."""
    settings, rows = experience.settings, experience.used_by(whole)
    own, sensitivity = settings.of(whole), np.nan
    if (sign := own.sign) is None:
        sensitivity = _sensitivity(revaluation, whole, products)
        sign = "plus" if sensitivity > 0 else "minus"
    scale, has_data = experience.scale_so_far(whole, sign), len(rows) > 0 and own.credibility != 0
    if column is not None:
        table = vm21_table(experience.standard, column, scale is not None or not has_data)
    else:
        table = statutory_table(
            sign, settings.age_basis, _NO_IMPROVEMENT if scale is None else scale
        )
    blended = blend(rows, table, 1 if sign == "plus" else -1, settings, own) if len(rows) else None
    today = table.at(_valuation_year(revaluation.inputs))
    found = sign, sensitivity, table.name, table.age_basis, today, blended, _NO_IMPROVEMENT
    return _Segment(name, whole, products, own, *found, column == LIVING_BENEFIT and not has_data)


def _pooled(segment: _Segment) -> str:
    return (
        f"Segment {segment.whole} mixes benefit types, so each has its own table, and they share "
        "any experience. VM-21 11.A.3 wants them apart in prudent.segments."
    )


def _sensitivity(revaluation: Revaluation, name: str, products: tuple[str, ...]) -> float:
    """A10.1 D): what the reserve gains from higher mortality in this segment alone."""
    down, up = (
        modelled(revaluation.value(scaled(revaluation.inputs.block, products, "mortality", size)))
        for size in (-_SENSITIVITY_TEST, _SENSITIVITY_TEST)
    )
    if not (exceeds(up, down) or exceeds(down, up)):
        cause = 'is required, "plus" or "minus", as this segment\'s mortality moves no reserve'
        raise setting_error(f"{KEY}.segments.{name}.sign", cause)
    return (up - down) / 2


def _choose_future_improvement(
    revaluation: Revaluation, segments: list[_Segment], scale: Rates
) -> None:
    """A10.4. Each segment is tested with no improvement in the others."""

    def reserve(tested: _Segment, future: Rates) -> float:
        trial = [
            replace(it, future_improvement=future if it is tested else _NO_IMPROVEMENT)
            for it in segments
        ]
        return modelled(revaluation.value(_on_tables(revaluation.inputs, trial)))

    without = reserve(segments[0], _NO_IMPROVEMENT)
    for segment in segments:
        margin = segment.judgements.improvement_margin
        # Where the reserve cannot tell them apart, the first is taken: the sign's own direction.
        margin *= 1 if segment.sign == "minus" else -1
        trials = {
            it: reserve(segment, it * scale) for it in dict.fromkeys((1 + margin, 1 - margin))
        }
        multiple = max(trials, key=trials.__getitem__)
        is_required = exceeds(trials[multiple], without) or (
            segment.sign == "minus" and not exceeds(without, trials[multiple])
        )
        if is_required or segment.must_improve or segment.judgements.optional_improvement:
            segment.future_improvement = multiple * scale


def _on_tables(inputs: Inputs, segments: list[_Segment]) -> Block:
    block, date = inputs.block, inputs.settings.valuation_date
    for segment in segments:
        offset = np.array(6.0 if segment.age_basis == "nearest_birthday" else 0.0)
        mortality = Mortality(AgeRates(segment.rates(), offset), np.ones(TABLE_LENGTH))
        mortality = replace(mortality, improve_until=np.array(float(NO_END)))
        if segment.future_improvement.any():
            improvement = AgeRates(segment.future_improvement, offset)
            year = _valuation_year(inputs)
            mortality = replace(mortality, improvement=improvement, table_year=np.array(year))

        def changed(batch: Batch, mortality: Mortality = mortality) -> Contract:
            each = per_contract(
                mortality, inputs.table, inputs.block.records[batch.positions], date
            )
            assumptions = replace(batch.contracts.assumptions, mortality=each)
            return replace(batch.contracts, assumptions=assumptions)

        block = with_part(block, only(block, segment.products).with_contracts(changed))
    return block


def _warnings(segment: _Segment, experience: Experience) -> Iterator[str]:
    name = segment.name
    own = segment.judgements
    cite = functools.partial(clause, experience.standard)
    if experience.scale is None:
        yield (
            f"Segment {name} was not tested for future improvement, which "
            f"{cite('future_improvement')} requires if it raises the reserve. "
            f"Give {KEY}.improvement."
        )
    elif segment.future_improvement.any() and not own.improvement_margin:
        wanted_by = cite("future_improvement")
        yield f"Segment {name} has no improvement_margin, which {wanted_by} asks for."
    if segment.blend is None:
        table = segment.table_name
        yield f"Segment {name} has no experience, so it takes {table}: {cite('no_data')}."
        return
    if own.experience_of not in (None, segment.whole) and len(experience.direct(segment.whole)):
        yield (
            f"Segment {name} has experience of its own, which {cite('own_experience')} "
            f"requires, but uses that of {own.experience_of}."
        )
    yield from _doubts_about_the_curve(segment, segment.blend, cite)


def _doubts_about_the_curve(
    segment: _Segment, found: Blend, cite: Callable[[str], str]
) -> Iterator[str]:
    name, own, is_plus = segment.name, segment.judgements, segment.sign == "plus"
    cells, deaths, expected = found.cells, found.figures["deaths"], found.figures["expected"]
    if not expected / _IMPLAUSIBLE < deaths < expected * _IMPLAUSIBLE:
        yield (
            f"Segment {name} has {deaths:,.0f} deaths, where {segment.table_name} expects "
            f"{expected:,.0f}. Check that exposure is in years of life, and deaths are a count."
        )
    actual, on_curve = (found.figures[f"recent_deaths{it}"] for it in ("", "_on_curve"))
    if exceeds(actual, on_curve) if is_plus else exceeds(on_curve, actual):
        yield (
            f"The curve of {segment.sign} segment {name} gives {on_curve:,.1f} recent deaths, "
            f"against {actual:,.1f} actual. {cite('recent_deaths')} asks for the reason."
        )
    if is_plus and not own.margin and "duration" not in set(found.actual_to_expected["by"]):
        yield (
            f"Plus segment {name} allows nothing for selection at issue. Give its experience a "
            f"duration column, or a margin: {cite('selection')}."
        )
    level = np.average(cells["blended"], weights=cells["expected"])
    empty = cells[cells["expected"] == 0]
    if len(empty) and (exceeds(level, 1) if is_plus else exceeds(1, level)):
        listed = "; ".join(f"{cell.sex}, {cell.age}" for cell in empty.itertuples())
        yield (
            f"The table of {segment.sign} segment {name} is {level:.0%} of {segment.table_name}, "
            f"but 100% where there is no exposure: {listed}. Widen {KEY}.age_bands."
        )
    if (found.blended == 0).any():
        yield f"Segment {name} has a band of ages in which nobody dies. Widen {KEY}.age_bands."


def _tables(inputs: Inputs, segments: list[_Segment]) -> dict[str, pd.DataFrame]:
    def by_age(segment: _Segment) -> pd.DataFrame:
        curves = {
            "": segment.rates(),
            "company_": segment.rates("company"),
            "statutory_": segment.statutory,
            "improvement_": segment.future_improvement,
        }
        columns = {
            prefix + sex: rates[n]
            for prefix, rates in curves.items()
            for n, sex in enumerate(SEX_NAMES)
        }
        return pd.DataFrame({"age": np.arange(TABLE_LENGTH), **columns})

    overview = [
        {
            "segment": it.name,
            "sign": it.sign,
            "sensitivity": it.sensitivity,
            "statutory_table": it.table_name,
            "age_basis": it.age_basis,
            "table_year": _valuation_year(inputs),
            "future_improvement": bool(it.future_improvement.any()),
            **(
                it.blend.figures
                if it.blend
                else {"deaths": 0.0, "expected": 0.0, "credibility": 0.0}
            ),
        }
        for it in segments
    ]
    blends = {it.name: it.blend for it in segments if it.blend}
    by_segment = {
        "mortality": {it.name: by_age(it) for it in segments},
        "credibility": {
            name: it.cells.astype({"sex": "str", "age": "str"}) for name, it in blends.items()
        },
        "actual_to_expected": {name: it.actual_to_expected for name, it in blends.items()},
        "segment_products": {it.name: pd.DataFrame({"product": it.products}) for it in segments},
    }
    return {"segments": pd.DataFrame(overview)} | {
        name: pd.concat(parts, names=["segment"]).reset_index(level=0).reset_index(drop=True)
        for name, parts in by_segment.items()
        if parts
    }
