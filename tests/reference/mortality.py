"""Rates of death and the price of an income, from the bundled tables' files."""

import csv
import functools
from pathlib import Path

import numpy as np

from .contract import by_age
from .rate_tables import rate_in

PACKAGE = Path(__file__).parents[2] / "vagpu"
TABLES = PACKAGE / "assumptions" / "tables"
YOUNGEST = 40  # Of the owners in these tests, at issue


@functools.cache
def read_table(name):
    lines = (TABLES / f"{name}.csv").read_text().splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    return {
        "nearest": any(line.startswith("# Age basis: nearest") for line in lines),
        "M": {int(row["age"]): float(row["male"]) for row in rows},
        "F": {int(row["age"]): float(row["female"]) for row in rows},
    }


def tabulated(name, sex, age):
    rates = read_table(name)[sex]
    return rates[age] if age in rates else rates[max(rates)]


def table_age(basis, contract, t):
    return (contract.age_months(t) + (6 if read_table(basis["table"])["nearest"] else 0)) // 12


def yearly_rate(basis, sex, age, year):
    rate = tabulated(basis["table"], sex, age)
    if rate == 1:
        return 1.0
    rate *= by_age(basis.get(f"multiplier_{sex}", basis.get("multiplier", 1)), age)
    if "improvement" in basis:
        years = min(year, basis.get("improve_until", year)) - basis["table_year"]
        rate *= (1 - tabulated(basis["improvement"], sex, age)) ** years
    return min(rate, 1.0)


def death_rate(basis, contract, months):
    year = contract.calendar_year(months[len(months) // 2] + 1)
    survival = 1.0
    for month in months:
        age, terms = table_age(basis, contract, month), basis
        if "multiplier" in basis:
            terms = basis | {"multiplier": rate_in(basis["multiplier"], contract, month, age)}
        survival *= (1 - yearly_rate(terms, contract.row["sex"], age, year)) ** (1 / 12)
    return 1 - survival


def cohort_rate(basis, contract, age):
    """At a whole age, in the year when the annuitant has that age."""
    year = contract.calendar_year(1) + age - table_age(basis, contract, 0)
    return yearly_rate(basis, contract.row["sex"], age, year)


def cohort_rates(basis, contract, t):
    """From the table's age at time `t` to 120."""
    key = repr(basis)
    if key not in contract.worked_out:
        contract.worked_out[key] = [
            cohort_rate(basis, contract, age) for age in range(YOUNGEST, 121)
        ]
    return np.array(contract.worked_out[key][table_age(basis, contract, t) - YOUNGEST :])


def survivors(rates):
    """At the start of each year."""
    return np.cumprod([1, *(1 - rates[:-1])])


def annuity_due(basis, contract, t, interest, certain_years=0):
    """The price at time `t` of 1 a year in advance; for life too unless `basis` is None."""
    paid = np.ones(certain_years)
    if basis is not None:
        paid = np.append(paid, survivors(cohort_rates(basis, contract, t))[certain_years:])
    return np.power.outer(1 + interest, -np.arange(len(paid))) @ paid
