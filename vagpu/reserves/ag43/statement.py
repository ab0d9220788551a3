"""How the Aggregate Reserve is reported: its accounts, its grade-in, and Interrogatory 9.2."""

from typing import Any

import numpy as np
import pandas as pd

from vagpu.contracts.product import BUILT_IN_RIDERS, Product
from vagpu.core.errors import setting_error
from vagpu.reserves.ag43.rates import ByContract, issue_dates
from vagpu.reserves.ag43.settings import AG43, GradeIn
from vagpu.reserves.model import Model
from vagpu.reserves.statutory.allocation import share_out


def variable_basic_reserves(model: Model, basic: ByContract) -> ByContract:
    """The part of each Basic Reserve that A2.2 attributes to the variable portion."""
    separate, fixed = model.opening.separate_account, model.opening.fixed_account
    return basic * np.divide(separate, separate + fixed, np.ones_like(basic), where=fixed > 0)


def split_by_account(reserve: float, basic: float, variable_basic: float) -> dict[str, float]:
    """A2.2. The general account's part divides as in the task force's guidance of 2009."""
    general = max(reserve - variable_basic, 0.0)
    fixed = min(basic - variable_basic, general)
    return {
        "separate_account_reserve": reserve - general,
        "general_account_reserve": general,
        "fixed_account_reserve": fixed,
        "guaranteed_benefit_reserve": general - fixed,
    }


def check_grade_in(model: Model, settings: GradeIn) -> None:
    rule, date = AG43["grade_in"], model.valuation_date
    if date < rule["in_force_on"] or str(date.year) not in rule["deducted"]:
        cause = (
            "AG 43 Section V grades reserves in from 2009-12-31 to 2010-12-31 only, "
            f"and the valuation date is {date}"
        )
        raise setting_error("ag43.grade_in", cause)
    cash_value = model.net_opening.cash_surrender_value[_graded(model)].sum()
    if settings.previous_reserve < np.floor(cash_value):
        cause = (
            f"is below the {cash_value:,.0f} of Cash Surrender Value of the contracts graded in; "
            "give their whole reserve on the old basis, the separate account included"
        )
        raise setting_error("ag43.grade_in.previous_reserve", cause)


def _graded(model: Model) -> np.ndarray:
    return np.flatnonzero(issue_dates(model) <= np.datetime64(AG43["grade_in"]["in_force_on"]))


def grade_in_deductions(model: Model, settings: GradeIn, reserve: ByContract) -> ByContract:
    """Section V, shared among the contracts of 2009 and before by reserve above cash value."""
    graded, share = _graded(model), AG43["grade_in"]["deducted"][str(model.valuation_date.year)]
    increase = max(reserve[graded].sum() - settings.previous_reserve, 0.0)
    above_cash_value = (reserve - model.net_opening.cash_surrender_value)[graded]
    deductions = np.zeros_like(reserve)
    deductions[graded] = share_out(
        np.array([share * increase]), np.zeros_like(graded), above_cash_value, reserve[graded]
    )
    return deductions


def interrogatory(
    model: Model, figures: dict[str, ByContract], net: ByContract, direct: ByContract
) -> pd.DataFrame:
    """Interrogatory 9.2. The gross reserve is what exceeds the Basic Adjusted Reserve."""
    amounts = pd.DataFrame(
        {
            "product": model.block.product,
            "waiting_years": np.ceil(figures["waiting_months"] / 12).astype(int),
            "contracts": 1,
            "account_value": model.opening.account_value,
            "gross_reserve": direct - figures["basic_adjusted_reserve"],
            "reinsurance_credit": direct - net,
        }
    )
    table = amounts[figures["has_guarantee"] > 0].groupby(["product", "waiting_years"]).sum()
    table = table.reset_index()
    names = [model.block.product_names[code] for code in table.pop("product")]
    products = [model.catalogue.products[name][0] for name in names]
    labels = {
        "product": names,
        "death_benefit": [_described(product, living=False) for product in products],
        "living_benefit": [_described(product, living=True) for product in products],
    }
    return pd.concat([pd.DataFrame(labels, dtype="str"), table], axis="columns")


def _described(product: Product, living: bool) -> str:
    def label(name: str, rider: Any) -> str:
        kind = next((key for key, cls in BUILT_IN_RIDERS.items() if type(rider) is cls), name)
        return f"{kind} ({rider.design})" if hasattr(rider, "design") else kind

    riders = product.riders.items()
    return " + ".join(label(*entry) for entry in riders if entry[1].living == living) or "none"
