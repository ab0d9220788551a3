"""One inforce row with the run file's terms for it, and its calendar."""

import calendar
import datetime
import functools
from dataclasses import dataclass, replace

import pandas as pd

NEVER = 10**6


@functools.cache
def add_months(date, months):
    """The same day so many months on, where a month's end stays a month's end."""
    year, month = divmod(date.year * 12 + date.month - 1 + months, 12)
    last = calendar.monthrange(year, month + 1)[1]
    at_end = (date + datetime.timedelta(days=1)).day == 1
    return datetime.date(year, month + 1, last if at_end else min(date.day, last))


def months_completed(start, valuation_date):
    months = 12 * (valuation_date.year - start.year) + valuation_date.month - start.month
    at_end = (valuation_date + datetime.timedelta(days=1)).day == 1
    return months if at_end or valuation_date.day >= start.day else months - 1


def by_year(value, year):
    """One number, or a list whose last entry goes on. The first year is 0."""
    return value[min(year, len(value) - 1)] if isinstance(value, list) else value


def by_age(value, age):
    """One number, or bands of which the first covers younger ages too."""
    if not isinstance(value, dict):
        return value
    if age in value:
        return value[age]
    bands = sorted((int(start), rate) for start, rate in value.items())
    return next((rate for start, rate in reversed(bands) if age >= start), bands[0][1])


def with_columns(value, row):
    if not isinstance(value, dict):
        return value
    if "column" in value:
        return row.get(value["column"], value.get("blank"))
    found = {key: with_columns(item, row) for key, item in value.items()}
    return {key: item for key, item in found.items() if item is not None}


def laid_over(under, over):
    if not (isinstance(under, dict) and isinstance(over, dict)) or "file" in over:
        return over
    return under | {key: laid_over(under.get(key), item) for key, item in over.items()}


@dataclass
class Contract:
    """Time `t` counts months from the valuation date; month `t` runs from `t` to `t + 1`."""

    row: dict
    product: dict
    funds: dict
    assumptions: dict
    treaties: dict
    valuation_date: datetime.date

    @classmethod
    def read(cls, run, record):
        row = {column: cell for column, cell in record.items() if not pd.isna(cell)}
        if path := run.get("inforce", {}).get("premiums"):
            history = pd.read_csv(path, parse_dates=["date"], float_precision="round_trip")
            own = history[history["contract_id"] == row["contract_id"]]
            row["premiums"] = list(zip(own["date"].dt.date, own["amount"], strict=True))
        product = with_columns(run["products"][row["product"]], row)
        shared = with_columns(run["assumptions"], row)
        assumptions = laid_over(shared, product.get("assumptions", {}))
        funds = with_columns(run["funds"], row)
        assumed = product.get("coverage") == "assumed"
        treaties = {
            name: with_columns(terms, row)
            for name, terms in run.get("reinsurance", {}).items()
            if row["product"] in terms.get("products", [] if assumed else run["products"])
        }
        return cls(row, product, funds, assumptions, treaties, run["valuation_date"])

    def __post_init__(self):
        self.worked_out = {}  # Rates and survival, by mortality basis
        self.opening_age = months_completed(self.row["birth_date"], self.valuation_date)
        self.opening_duration = months_completed(self.row["issue_date"], self.valuation_date)
        qualified = self.product.get("tax_qualified", self.row.get("tax_qualified"))
        self.tax_qualified = str(qualified).lower() in ("yes", "y", "true", "1")
        date = self.product.get("maturity_date", self.row.get("maturity_date", "never"))
        born = self.row.get("joint_birth_date", self.row["birth_date"])
        both = self.opening_age, months_completed(born, self.valuation_date)
        ages = {"primary": both[0], "other": both[1], "younger": min(both), "older": max(both)}
        self.ages, matures_by = ages, self.product.get("maturity_age_of", "primary")
        self.maturity = min(
            12 * self.product.get("maturity_age", 120) - ages[matures_by],
            12 * 120 - self.opening_age,
            NEVER if date == "never" else self.time_of(date),
        )

    @property
    def rmd_age(self):
        born = pd.Timestamp(self.row["birth_date"])
        federal = 75 if born.year >= 1960 else 73 if born.year >= 1951 else 72
        federal = 70.5 if born < pd.Timestamp("1949-07-01") else federal
        return self.product.get("required_distributions", {}).get("start_age", federal)

    @functools.cached_property
    def other_life(self):
        other = {column: self.row[f"joint_{column}"] for column in ("birth_date", "sex")}
        return self.on_terms(row=self.row | other)

    def life(self, which):
        """The contract as if this life were its primary one."""
        other = which == "other" or self.ages[which] != self.opening_age
        return self.other_life if other and "joint_birth_date" in self.row else self

    @functools.cached_property
    def charge_years(self):
        """From issue to the end of the contract year in which the latest premium's charge ends."""
        terms = self.product.get("surrender_charge", {})
        years = max(
            (year + 1 for year, rate in enumerate(terms.get("rates", [])) if rate), default=0
        )
        paid = [date for date, amount in self.row.get("premiums", []) if amount > 0]
        if years and paid and terms.get("basis") == "premium_layers":
            years -= (
                self.opening_duration - months_completed(max(paid), self.valuation_date)
            ) // -12
        return years

    def on_terms(self, **terms):
        return replace(self, **terms)

    def time_of(self, date):
        """The end of the projection month in which a date falls."""
        t = max(months_completed(self.valuation_date, date) - 1, 0)
        while add_months(self.valuation_date, t) < date:
            t += 1
        return t

    def age_months(self, t):
        return self.opening_age + t

    def age(self, t):
        return self.age_months(t) // 12

    def duration_months(self, t):
        return self.opening_duration + t

    def duration(self, t):
        return self.duration_months(t) // 12

    def calendar_year(self, t):
        return add_months(self.valuation_date, t).year


@dataclass
class Step:
    contract: Contract
    start: int
    end: int

    def __post_init__(self):
        self.months = range(self.start, self.end)
        self.years = len(self.months) / 12
        self.projection_year = self.start // 12
        self.matures = self.start < self.contract.maturity <= self.end
        anniversaries = [
            month + 1 for month in self.months if self.contract.duration_months(month + 1) % 12 == 0
        ]
        self.has_anniversary = bool(anniversaries)
        # The time at which an event of this step is judged to qualify.
        self.judged = self.contract.maturity if self.matures else [*anniversaries, self.end][0]

    def dates(self, months, anniversaries=True):
        """How many dates this many months apart from issue the step holds."""
        ends = [self.contract.duration_months(month + 1) for month in self.months]
        return sum(end % months == 0 and (anniversaries or end % 12 != 0) for end in ends)

    def years_due(self, months):
        """Of a charge that is taken every so many months, or else in every step."""
        return self.dates(months) * months / 12 if months else self.years

    def average(self, rate_in_year):
        rates = [rate_in_year(self.contract.duration(month)) for month in self.months]
        return sum(rates) / len(rates)
