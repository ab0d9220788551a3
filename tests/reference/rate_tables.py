"""Rates from a CSV table, found row by row as docs/rate-tables.md words it."""

import csv
import functools
from pathlib import Path

import numpy as np


@functools.cache
def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def covers(band, key):
    if band == "*" or isinstance(key, str):
        return band in ("*", key)
    if band.startswith("<"):
        return key < float(band[1:])
    if band.endswith("+"):
        return key >= float(band[:-1])
    low, _, high = band.partition(" to ")
    shared_end = isinstance(key, np.ndarray)  # Of moneyness, and it belongs to the higher band
    return (key >= float(low)) & (key < float(high) if shared_end else key <= float(high or low))


def rate_in(table, contract, month, age, moneyness=None):
    """Anything but a table is given back as it is."""
    if not (isinstance(table, dict) and "file" in table):
        return table
    keys = contract.row | {
        "tax_qualified": "yes" if contract.tax_qualified else "no",
        "age": age,
        "duration": contract.duration(month) + 1,
        "years_from_charge_end": contract.duration(month) - contract.charge_years,
        "moneyness": moneyness,
    }
    found = 0.0
    for row in rows(table["file"]):
        applies = 1
        for key, band in row.items():
            applies = applies if key == "rate" else applies * covers(band, keys[key])
        found = found + applies * float(row["rate"])
    return found


def rate_by_month(value, step, moneyness=None):
    """A number, a list by contract year or a table, in each month of a step."""
    contract, age = step.contract, step.contract.age(step.start)
    if isinstance(value, list):
        return [value[min(contract.duration(month), len(value) - 1)] for month in step.months]
    return [rate_in(value, contract, month, age, moneyness) for month in step.months]


def rate_in_step(value, step, moneyness=None):
    return sum(rate_by_month(value, step, moneyness)) / len(step.months)
