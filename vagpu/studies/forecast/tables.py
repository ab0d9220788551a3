"""What a forecast's paths come to: present values, worst years and percentiles."""

import pandas as pd

EARNINGS = "distributable_earnings"
_PERCENTILES = 5, 25, 50, 75, 95
_FANNED = "above_cash_value", "c3_capital", "fair_value", "earnings_after_tax", EARNINGS


def by_path(earnings: pd.DataFrame, discount_rate: float) -> pd.DataFrame:
    """Each year's earnings are paid at its end."""
    discount = (1 + discount_rate) ** -earnings["year"].astype(float)
    worth = earnings[[EARNINGS, "target_capital"]].mul(discount, axis=0)
    paths = worth.groupby(earnings["path"], sort=False)
    worst = earnings.loc[earnings.groupby("path", sort=False)[EARNINGS].idxmin()].set_index("path")
    table = {
        "present_value_of_earnings": paths[EARNINGS].sum(),
        "present_value_of_closing_capital": paths["target_capital"].last(),
        "worst_year": worst["year"],
        "worst_year_earnings": worst[EARNINGS],
    }
    return pd.DataFrame(table).reset_index()


def worst_year(earnings: pd.DataFrame) -> pd.DataFrame:
    """The lines of the year with the least distributable earnings, on any path."""
    return earnings.loc[[earnings[EARNINGS].idxmin()]].reset_index(drop=True)


def percentiles(figures: pd.DataFrame) -> pd.DataFrame:
    """`figures` has a row for each outer scenario and year."""
    tables = []
    for measure in (it for it in _FANNED if it in figures):
        by_year = figures.dropna(subset=measure).groupby("year")[measure]
        columns = {f"percentile_{p}": by_year.quantile(p / 100) for p in _PERCENTILES}
        table = pd.DataFrame({"mean": by_year.mean(), **columns}).reset_index()
        tables.append(table.assign(measure=measure)[["measure", *table]])
    return pd.concat(tables, ignore_index=True)
