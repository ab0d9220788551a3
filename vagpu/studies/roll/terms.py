"""A run file's keys that hold balances, or that belong to one valuation date."""

import functools
from collections.abc import Mapping

from vagpu.core.warning import warn
from vagpu.run.inputs import Inputs
from vagpu.studies.roll.market import Data, place_of
from vagpu.studies.roll.records import Records

_OF_ONE_DATE = (
    "assets.starting_assets",
    "ag43.model_office",
    "ag43.prior",
    "ag43.grade_in",
    "vm21.pimr",
    "vm21.pimr_deducted_from",
    "vm21.prior_year",
    "vm21.c3.smoothing",
    "vm21.c3.tax_reserve",
    "vm21.c3.non_admitted_dta",
    "vm21.c3.alternative_amount",
    "hedging.back_test",
    "estimate",
    "attribution",
    "adjustment",
)
# The roll has put these into the accounts and the weights.
_SPENT = ("stress.equity", "stress.start_rate")
_OF_COHORTS = ("start_rate", "cohort_years")


def drop_dated(data: Data) -> None:
    def dropped(key: str) -> bool:
        table, name = place_of(data, key)
        return table.pop(name, None) is not None

    for key in _SPENT:
        dropped(key)
    if keys := list(filter(dropped, _OF_ONE_DATE)):
        warn(f"These belong to the opening date, and are left out after it: {', '.join(keys)}.")


def name_columns(data: Data, inputs: Inputs, records: Records) -> None:
    for (*parents, name), header in records.columns.items():
        table = functools.reduce(lambda it, key: it.setdefault(key, {}), parents, data)
        table[name] = {"column": header}
        if name == "life_share":
            table.pop("life_column", None)
    _settle_cohorts(data, inputs, records)


def _settle_cohorts(data: Data, inputs: Inputs, records: Records) -> None:
    """Each cohort is now a row with its own start, so the rate of starting has done its work."""
    if not (split := {path[1] for path in records.columns if path[-1] == "start_after_years"}):
        return
    common = data["assumptions"].get("withdrawals", {})
    inherited = {key: common.pop(key) for key in _OF_COHORTS if key in common}
    for name, (product, assumptions) in inputs.catalogue.products.items():
        rule, table = assumptions.withdrawals, data["products"][name]
        has_limit = any(rider.has_limit for rider in product.riders.values())
        if name in split:
            for key in _OF_COHORTS:
                table["assumptions"]["withdrawals"].pop(key, None)
        elif rule and rule.cohort_count(bool(product.riders_with("allowance")), has_limit) > 1:
            own = table.setdefault("assumptions", {})
            own["withdrawals"] = inherited | own.get("withdrawals", {})


def inflate_expenses(data: Data, months: int) -> None:
    common = data["assumptions"].get("expenses", {})
    given = dict(common)
    own = (it.get("assumptions", {}).get("expenses") for it in data["products"].values())
    for table in (common, *filter(None, own)):
        amount, rate = ((given | table).get(key, 0) for key in ("per_contract", "inflation"))
        if isinstance(amount, Mapping) or isinstance(rate, Mapping):
            if amount and rate:
                warn("Expenses from a column or a table are not inflated to the later date.")
        elif amount and (rate or table is not common):
            table["per_contract"] = amount * (1 + rate) ** (months / 12)


def use_up_limits(data: Data, inputs: Inputs, recovered: Mapping[str, float], months: int) -> None:
    for name, agreement in inputs.agreements.items():
        if (limits := agreement.aggregate) is None:
            continue
        if months % 12:
            warn(f"The yearly limits of reinsurance.{name} start afresh at the later date.")
        if limits.lifetime_cap is not None:
            left = max(limits.lifetime_cap - recovered[name], 0.0)
            data["reinsurance"][name]["aggregate"]["lifetime_cap"] = left
