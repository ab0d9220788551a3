"""From one segment's deaths to its credibility-adjusted table: AG 43 A10.2 and A10.3."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.assumptions.mortality_tables import load_table
from vagpu.core.parameters import TABLE_LENGTH
from vagpu.core.prescribed import prescribed
from vagpu.run.prudent_settings import Judgements, MortalitySettings
from vagpu.studies.prudent.segments import banded, ratio, totals_by

Rates = Float[np.ndarray, "sex age"]
SEX_NAMES = ("male", "female")


class Statutory(NamedTuple):
    """The table of A10.3 A). `scale` is zero where it is not to be improved."""

    name: str
    age_basis: str
    year: float
    rates: Rates
    scale: Rates

    def at(self, year: float) -> Rates:
        return times(self.rates, (1 - self.scale) ** (year - self.year))


def statutory_table(sign: str, age_basis: str | None, scale: Rates) -> Statutory:
    """On the experience's age basis, if it is published so."""
    tables = prescribed("prudent_mortality")[sign]
    wanted = age_basis or "last_birthday"
    basis = wanted if wanted in tables else "nearest_birthday"
    return Statutory(tables[basis], basis, tables["year"], load_table(tables[basis]).rates, scale)


def times(rates: Rates, factors: Rates) -> Rates:
    """A rate of 1 closes the table, and stays."""
    return np.where(rates < 1, np.minimum(rates * factors, 1.0), 1.0)


def by_last_birthday(nearest: Rates) -> Rates:
    """With deaths spread evenly over each year of age."""
    older = np.pad(nearest[:, 1:], ((0, 0), (0, 1)), constant_values=1.0)
    return (nearest + (1 - nearest) * older) / (2 - nearest)


class Blend(NamedTuple):
    """The multiples are of the statutory table."""

    company: Rates
    blended: Rates
    figures: dict[str, float]
    cells: pd.DataFrame
    actual_to_expected: pd.DataFrame


def blend(
    rows: pd.DataFrame,
    table: Statutory,
    direction: int,
    settings: MortalitySettings,
    judgements: Judgements,
) -> Blend:
    """Limited fluctuation credibility in each cell of sex and age, which gives the curve's shape.

    The cells are then scaled together to the deaths that the segment's own credibility gives.
    """
    is_used = rows["duration"] > judgements.select_years if judgements.select_years else slice(None)
    year = float(np.average(rows["year"][is_used], weights=rows["exposure"][is_used]))
    rates = table.at(year)
    if table.age_basis != settings.age_basis:
        rates = by_last_birthday(rates)
    rate, bands = rates[rows["sex"], rows["age"]], settings.age_bands
    rows = rows.assign(
        expected=rate * rows["exposure"],
        sex=pd.Categorical.from_codes(rows["sex"].to_numpy(), pd.Index(SEX_NAMES)),
        age=banded(rows["age"].to_numpy(), bands),
    )
    if "death_amount" in rows:
        rows["expected_amount"] = rate * rows["exposure_amount"]
    used = rows[is_used]
    cells = used.groupby(["sex", "age"], observed=False)[["exposure", "deaths", "expected"]].sum()
    deaths, expected = cells["deaths"], cells["expected"]

    def credibility(count: np.ndarray) -> np.ndarray:
        if judgements.credibility is not None:
            return np.full(np.shape(count), judgements.credibility)
        return np.minimum(np.sqrt(count / settings.full_credibility_deaths), 1.0)

    has_data, loading = expected > 0, judgements.adjustment * (1 + direction * judgements.margin)
    cells["actual_to_expected"] = ratio(deaths, expected)
    cells["company"] = (loading * cells["actual_to_expected"]).fillna(1.0)
    cells["credibility"] = credibility(deaths.to_numpy()) * has_data
    alone = cells["credibility"] * cells["company"] + (1 - cells["credibility"])
    overall = float(credibility(deaths.sum()))
    target = overall * loading * deaths.sum() + (1 - overall) * expected.sum()
    found = (alone * expected).sum()
    cells["blended"] = (alone * (target / found if found else 1.0)).where(has_data, 1.0)

    def by_age(column: str) -> Rates:
        return cells[column].to_numpy().reshape(2, -1)[:, np.digitize(range(TABLE_LENGTH), bands)]

    recent = rows[rows["year"] > rows["year"].max() - settings.recent_years]
    on_curve = recent.join(cells["company"], on=["sex", "age"])["company"] * recent["expected"]
    figures = {
        "experience_year": year,
        "exposure": cells["exposure"].sum(),
        "deaths": deaths.sum(),
        "expected": expected.sum(),
        "credibility": overall,
        "recent_deaths": recent["deaths"].sum(),
        "recent_deaths_on_curve": on_curve.sum(),
    }
    return Blend(by_age("company"), by_age("blended"), figures, cells.reset_index(), _studied(rows))


def _studied(rows: pd.DataFrame) -> pd.DataFrame:
    """What A10.2 D)2) and 4) ask the actuary to examine."""
    groupings = [name for name in ("year", "sex", "age", "duration") if name in rows]
    amounts = ["death_amount", "expected_amount"] if "death_amount" in rows else []
    table = totals_by(rows, groupings, ["exposure", "deaths", "expected", *amounts])
    table["actual_to_expected"] = ratio(table["deaths"], table["expected"])
    if amounts:
        table["actual_to_expected_by_amount"] = ratio(*(table[name] for name in amounts))
    return table
