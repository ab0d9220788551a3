"""Actual to expected lapses on the company's and the prescribed basis: AG 43 A9.7, VM-31 3.F.3."""

import datetime
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vagpu.contracts.catalogue import Catalogue, build_catalogue
from vagpu.contracts.extract import reading
from vagpu.contracts.inforce import block_of
from vagpu.core.errors import InputError, Problem, Problems, setting_error
from vagpu.core.parameters import Bounded, Column, YesOrNo
from vagpu.core.period import months_since
from vagpu.core.warning import warn
from vagpu.reserves.model import Model
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, Inputs, load_inputs
from vagpu.run.manifest import describe_inputs
from vagpu.run.prudent_settings import Extract, LapseSettings
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.settings import RunSettings
from vagpu.run.stress import stressed_assumptions
from vagpu.studies.prudent.expected_lapses import (
    expected_lapses,
    in_standard_projection,
    in_standard_scenario,
)
from vagpu.studies.prudent.segments import banded, business_segments, ratio, totals_by
from vagpu.studies.prudent.standards import clause, is_vm21

_KEY = "prudent.lapses"
_PERIODS = {"past year": 12, "past three years": 36, "all years": np.inf}
_GROUPINGS = ("surrender_charge", "duration", "moneyness", "age", "surrender_charge_and_moneyness")
_OUTCOME: Any = (
    Column("lapsed", kind=YesOrNo()),
    Column("exposure", blank=1.0, kind=Bounded(0, 1)),
)
_EVERY_BLOCK = "(all)"


def lapse_study(run_file: RunFile, inforce: Inforce) -> Results:
    # The past is not stressed, but a change in the lapse rule is part of the assumption.
    markets = dict.fromkeys(f"stress.{key}" for key in ("equity", "rates", "volatility"))
    inputs = load_inputs(run_file.changed(markets), inforce, one_scenario=True)
    warn_of_idle_inputs(inputs, "assumptions")
    with run_file.naming_problems():
        if (settings := inputs.settings.prudent.lapses) is None:
            cause = "is required: the inforce at the start of each past period, with `lapsed`"
            raise setting_error(f"{_KEY}.extracts", cause)
        records = read_lapses(inputs, inputs.model(), settings)
    dates = [extract.date.isoformat() for extract in settings.extracts]
    starts = _month_numbers([extract.date for extract in settings.extracts])
    months_back = pd.Series(starts[-1] + settings.months - starts, dates)
    back = records["date"].map(months_back).to_numpy()
    table = pd.concat(_tables(records, back, settings), ignore_index=True)
    summary = {
        "valuation_date": inputs.settings.valuation_date.isoformat(),
        "first_extract": dates[0],
        "last_extract": dates[-1],
        "records": len(records),
    } | {name: float(records[name].sum()) for name in ("exposure", *_lapse_columns(records))}
    manifest = describe_inputs(inputs) | {"contract_steps": 0, "projection_seconds": 0.0}
    manifest["warnings"] = list(_warnings(inputs.settings, settings, records, months_back))
    return Results(summary, records, {"lapses": table}, manifest)


def read_lapses(inputs: Inputs, model: Model, settings: LapseSettings) -> pd.DataFrame:
    """A record for each contract that could have lapsed, in each extract."""
    problems, parts = Problems(), []
    with problems.gather():
        _require_separate_periods(settings, inputs.settings.valuation_date)
    for extract in settings.extracts:
        with problems.gather():
            parts.append(_records(inputs, model, settings, extract))
    problems.raise_any()
    records = pd.concat(parts, ignore_index=True)
    if not records["exposure"].any():
        raise setting_error(f"{_KEY}.extracts", "hold no contract that could have lapsed")
    segments = business_segments(inputs) if inputs.settings.prudent.segments else {}
    names = {product: name for name, products in segments.items() for product in products}
    records.insert(3, "block", records["product"].map(names) if names else records["product"])
    return records


def bases_of(table: pd.DataFrame) -> list[str]:
    """The bases of expected lapses in the study's records, or in its table."""
    names = (
        name for name in table if re.fullmatch(r"expected_.*(?<!_rate)(?<!_amount)", str(name))
    )
    return [str(name).removeprefix("expected_") for name in names]


def _lapse_columns(table: pd.DataFrame) -> list[str]:
    return ["actual", *(f"expected_{basis}" for basis in bases_of(table))]


def _month_numbers(dates: list[datetime.date]) -> np.ndarray:
    """Of the month that starts nearest each date."""
    return (np.array(dates, "M8[D]") + 15).astype("M8[M]").astype(int)


def _require_separate_periods(settings: LapseSettings, valuation_date: datetime.date) -> None:
    dates = np.array([*(it.date for it in settings.extracts), valuation_date], "M8[D]")
    months = settings.months
    for start, following in itertools.pairwise(dates):
        # A day's grace lets a period from the first of January end on 31 December.
        if max(months_since(start, following + day) for day in (0, 1)) < months:
            cause = (
                f"the {months} months from {start} run past {following}. Periods may not overlap, "
                f"or end after the valuation date; {_KEY}.months is their length"
            )
            raise setting_error(f"{_KEY}.extracts", cause)


def _records(
    inputs: Inputs, model: Model, settings: LapseSettings, extract: Extract
) -> pd.DataFrame:
    """The run's products and assumptions, on the contracts and the date of one extract."""
    run, context = inputs.settings, replace(inputs.context, valuation_date=extract.date)
    catalogue = build_catalogue(run.funds, run.products, run.assumptions, context)
    found_in = _read_extract(run, settings, extract, catalogue)
    block, table = block_of(found_in, catalogue, extract.date, None), found_in.table
    past = replace(model, block=block, inforce=table, catalogue=catalogue, context=context)
    lapsed, share = past.per_contract(_OUTCOME, np.arange(len(block)))
    table.raise_problems()
    period = settings.months, extract.yield_by_tenor
    found = expected_lapses(past, stressed_assumptions(block, run.stress), *period)
    lapsing = {"prudent": found.lapsing}
    if is_vm21(run.standard):
        lapsing["anticipated"] = expected_lapses(past, block, *period).lapsing
        lapsing["standard_projection"] = in_standard_projection(
            past, run.standard, run.vm21.prescribed, *period
        )
    if not is_vm21(run.standard) or (run.ag43.discount_rate, run.ag43.reference_rate) != (
        None,
        None,
    ):
        lapsing["standard_scenario"] = in_standard_scenario(past, run.ag43, settings.months)
    can_lapse = found.account_value > 0
    table.report((lapsed > 0) & ~can_lapse, "lapsed", "the contract has no account to surrender")
    table.raise_problems()
    if not np.isfinite([*found, *lapsing.values()]).all():
        cause = "gives a lapse rate that is not finite; look first at your own rules and riders"
        raise InputError(Problem(table.name, cause))
    weight = np.empty(len(block))
    for batch in block.batches:
        weight[batch.positions] = batch.contracts.weight
    # The rates are probabilities, so a contract that lapses is exposed for the whole period.
    exposure = weight * np.where(lapsed > 0, 1.0, share)
    records = {
        "contract_id": block.ids.astype("str").array,
        "date": extract.date.isoformat(),
        "product": np.array(block.product_names)[block.product],
        "living_benefit": found.has_living_benefit > 0,
        "surrender_charge": np.where(found.has_surrender_charge > 0, "during", "after"),
        "duration": found.duration.astype(int),
        "age": found.age.astype(int),
        "moneyness": found.moneyness,
        "account_value": found.account_value,
        "exposure": exposure * settings.months / 12,
        "actual": weight * lapsed,
    } | {f"expected_{basis}": exposure * each for basis, each in lapsing.items()}
    return pd.DataFrame(records)[can_lapse]


def _read_extract(
    run: RunSettings, settings: LapseSettings, extract: Extract, catalogue: Catalogue
) -> reading.Extract:
    """In the inforce's layout, with long files of its own date. It may have no status to filter."""
    own = {"holdings": extract.holdings, "premiums": extract.premiums}
    layout = run.inforce.model_copy(
        update=own | {"columns": run.inforce.columns | settings.columns}
    )
    (file,) = reading.open_extract(extract.file, layout, "inforce")
    filters = {
        name: {column: it for column, it in given.items() if file.table.has(column)}
        for name in ("keep", "leave_out")
        if (given := getattr(layout, name))
    }
    file = file._replace(settings=layout.model_copy(update=filters))
    found = reading.extract_of([file], layout, list(catalogue.offered), extract.date, "inforce")
    outcome = file.table.peek_text("lapsed")[np.isin(file.table.rows, found.left_out["row"])]
    if count := int(outcome.str.fullmatch("yes|y|true|t|1", case=False).sum()):
        warn(
            f"{file.table.name}: {count:,} row(s) that lapsed are left out by the inforce's "
            "filter, and are not counted. An extract's status should be that at the period's start."
        )
    return found


def _tables(
    records: pd.DataFrame, months_back: np.ndarray, settings: LapseSettings
) -> Iterator[pd.DataFrame]:
    """Contracts without a living benefit are kept apart, as their experience may not bear."""
    # Rounded, so that 110,000 over 100,000 is in the band from 1.1 however it was divided.
    moneyness = banded(records["moneyness"].to_numpy().round(12), settings.moneyness_bands)
    stages = ("during", "after")
    stage = pd.Categorical(records["surrender_charge"], stages)
    both = pd.Index([f"{one}, {other}" for one in stages for other in moneyness.categories])
    codes = stage.codes.astype(int) * len(moneyness.categories) + moneyness.codes
    lapses = _lapse_columns(records)
    amounts = {f"{name}_amount": records[name] * records["account_value"] for name in lapses}
    rows = records.assign(
        surrender_charge=stage,
        moneyness=moneyness,
        age=banded(records["age"].to_numpy(), settings.age_bands),
        surrender_charge_and_moneyness=pd.Categorical.from_codes(codes, both),
        **amounts,
    )
    for (period, months), living in itertools.product(_PERIODS.items(), (True, False)):
        chosen = rows[(months_back <= months) & (rows["living_benefit"] == living)]
        for block, part in (
            [(_EVERY_BLOCK, chosen), *chosen.groupby("block")] if len(chosen) else ()
        ):
            table = totals_by(part, _GROUPINGS, ["exposure", *lapses, *amounts])
            labels = {"period": period, "living_benefit": living, "block": block}
            yield pd.DataFrame(labels, table.index).join(_with_ratios(table, settings.months))


def _with_ratios(table: pd.DataFrame, months: int) -> pd.DataFrame:
    bases = bases_of(table)
    for name in _lapse_columns(table):
        staying = 1 - ratio(table[name], table["exposure"] * 12 / months)
        table[f"{name}_rate"] = 1 - staying.clip(lower=0) ** (12 / months)
    for basis in bases:
        table[f"actual_to_{basis}"] = ratio(table["actual"], table[f"expected_{basis}"])
    actual = table.pop("actual_amount")
    for basis in bases:
        table[f"actual_to_{basis}_by_amount"] = ratio(actual, table.pop(f"expected_{basis}_amount"))
    return table


def _warnings(
    run: RunSettings, settings: LapseSettings, records: pd.DataFrame, months_back: pd.Series
) -> Iterator[str]:
    for period, length in _PERIODS.items():
        if (covered := settings.months * int((months_back <= length).sum())) < length < np.inf:
            yield f"The extracts cover {covered} of the {length} months of the {period}."
    last, today = _month_numbers([settings.extracts[-1].date, run.valuation_date])
    if (gap := today - last - settings.months) >= 12:
        yield f'The "past year" ended {gap} months before the valuation date.'
    keys = [*run.prudent.margins.keys() - run.stress.changes.keys(), *run.prudent.ranges]
    if left_out := sorted(key for key in keys if "lapse" in key):
        yield (
            "The prudent basis is the lapse rule as the run file has it. It takes no margin or "
            f"range from [prudent]: {', '.join(left_out)}."
        )
    if not records["living_benefit"].any():
        asked_by = clause(run.standard, "lapse_study")
        yield f"No contract has a living benefit, and {asked_by} concerns those that do."
