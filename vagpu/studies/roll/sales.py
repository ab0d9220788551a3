"""New contracts: a file of one year's sales, issued again at the start of each year."""

import datetime
from dataclasses import replace

import jax
import numpy as np

from vagpu.contracts.extract.reading import read_extract
from vagpu.contracts.extract.settings import InforceSettings
from vagpu.contracts.inforce import block_of
from vagpu.contracts.lives import BIRTH_DATE
from vagpu.core.errors import InputError, Problem
from vagpu.core.parameters import Column, Months
from vagpu.core.period import months_since
from vagpu.core.warning import unheard
from vagpu.files import Table, normalise_header, read_table
from vagpu.run.inputs import Inputs
from vagpu.run.stress import stressed_assumptions
from vagpu.studies.roll.records import as_frame, months_before

_KEY = "forecast.sales"


def on_sale(inputs: Inputs) -> Inputs:
    """The file's contracts, with their dates moved so that each is issued on the valuation date."""
    settings, sales = inputs.settings, inputs.settings.forecast.sales
    assert sales is not None
    table = read_table(sales.file, sales, expect=("contract_id", "product"), key=_KEY)
    today, issued = settings.valuation_date, table.dates("issue_date")
    dated = [it for it in ("birth_date", BIRTH_DATE, *_dates_read(inputs)) if table.has(it)]
    dates = {name: table.dates(name, required=False) for name in dated}
    table.raise_problems()
    table.pass_over()
    frame = as_frame(table)
    for name, given in dates.items():
        frame[normalise_header(name)] = _moved(given, issued, today)
    frame[normalise_header("issue_date")] = np.datetime64(today)
    for name, segment in inputs.catalogue.menu.segments.items():
        if table.has(f"{name}_base"):
            frame[normalise_header(f"{name}_start_date")] = np.datetime64(today)
            level = float(inputs.catalogue.menu.indices[segment.index].level)
            frame[normalise_header(f"{name}_start_level")] = level
    frame = frame.rename(columns=table.header)
    own = InforceSettings(decimal_columns=sales.decimal_columns + sales.percent_columns)
    try:
        with unheard():
            extract = read_extract(frame, own, list(inputs.catalogue.offered), today, _KEY)
            block = block_of(extract, inputs.catalogue, today, settings.reserve.group_by)
    except InputError as error:
        raise InputError(*(_in_file(it, table) for it in error.problems)) from None
    extract.table.pass_over()
    return replace(inputs, block=stressed_assumptions(block, settings.stress), table=extract.table)


def _in_file(problem: Problem, table: Table) -> Problem:
    if not problem.source.endswith("DataFrame"):
        return problem
    return replace(problem, source=table.name, row=problem.row and int(table.rows[problem.row - 1]))


def _dates_read(inputs: Inputs) -> set[str]:
    leaves = jax.tree.leaves((inputs.catalogue.products, inputs.catalogue.treaties))
    return {it.header for it in leaves if isinstance(it, Column) and isinstance(it.kind, Months)}


def _moved(dates: np.ndarray, issued: np.ndarray, today: datetime.date) -> np.ndarray:
    """As many whole months from today as they were from issue."""
    months = months_since(np.where(np.isnat(dates), issued, dates), issued)
    return np.where(np.isnat(dates), dates, months_before(today, months))
