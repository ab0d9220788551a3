"""New contracts: a file of one year's sales, issued again at the start of each year."""

import datetime
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from vagpu.contracts.extract.reading import extract_of, open_extract
from vagpu.contracts.extract.settings import InforceSettings
from vagpu.contracts.inforce import block_of
from vagpu.contracts.lives import BIRTH_DATE
from vagpu.core.parameters import Column, Months
from vagpu.core.period import months_since
from vagpu.run.inputs import Inputs
from vagpu.run.stress import stressed_assumptions
from vagpu.studies.roll.records import months_before

_KEY = "forecast.sales"


def on_sale(inputs: Inputs) -> Inputs:
    """The file's contracts, with their dates moved so that each is issued on the valuation date."""
    settings, sales = inputs.settings, inputs.settings.forecast.sales
    assert sales is not None
    layout = InforceSettings(**sales.model_dump(exclude={"volume", "acquisition_cost"}))
    (opened,) = open_extract(None, layout, _KEY)
    table, today, menu = opened.table, settings.valuation_date, inputs.catalogue.menu
    issued, dated = table.dates("issue_date"), ("birth_date", BIRTH_DATE, *_dates_read(inputs))
    dates = {name: table.dates(name, required=False) for name in dated if table.has(name)}
    table.raise_problems()
    table.pass_over(*inputs.table.columns)  # A standard reads some only once they are sold.
    for name, given in dates.items():
        table.supply(name, _moved(given, issued, today))
    table.supply("issue_date", first_day := np.full(len(table), np.datetime64(today)))
    for name in (name for name in menu.segments if table.has(f"{name}_base")):
        level = menu.indices[menu.segments[name].index].level
        table.supply(f"{name}_start_date", first_day)
        table.supply(f"{name}_start_level", np.full(len(table), level))
    extract = extract_of([opened], layout, list(inputs.catalogue.offered), today, _KEY)
    block = block_of(extract, inputs.catalogue, today, settings.reserve.group_by)
    return replace(inputs, block=stressed_assumptions(block, settings.stress), table=extract.table)


def _dates_read(inputs: Inputs) -> set[str]:
    leaves = jax.tree.leaves((inputs.catalogue.products, inputs.catalogue.treaties))
    return {it.header for it in leaves if isinstance(it, Column) and isinstance(it.kind, Months)}


def _moved(dates: np.ndarray, issued: Any, today: datetime.date) -> np.ndarray:
    """As many whole months from today as they were from issue."""
    months = months_since(np.where(np.isnat(dates), issued, dates), issued)
    return np.where(np.isnat(dates), dates, months_before(today, months))
