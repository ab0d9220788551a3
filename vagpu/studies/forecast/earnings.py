"""One year's statutory earnings, tax and distributable earnings."""

import numpy as np
import pandas as pd

from vagpu.run.forecast_settings import ForecastSettings
from vagpu.studies.forecast.year_ends import Balances
from vagpu.studies.roll.flows import CASH


def earnings(
    flows: pd.DataFrame, before: Balances, after: Balances, plan: ForecastSettings
) -> dict[str, float]:
    """The year starts with assets equal to the reserve and the target capital."""
    flows = flows.copy()
    # Those whom the roll settles take their reserve with them.
    settled = after.account_liability - flows["account_liability"].iloc[-1]
    flows["account_transfers"] += (flows.index == flows.index[-1]) * settled
    cash = {item: float(flows[item].sum()) for item in CASH}
    held = plan.capital_ratio * before.capital
    income = investment_income(flows, before.reserve_held + held)
    hedge_gain, increase = (
        flows["hedge_value_change"].sum(),
        after.reserve_held - before.reserve_held,
    )
    before_tax = sum(cash.values()) + income + hedge_gain - increase
    not_deducted = (after.statutory_reserve - after.tax_reserve) - (
        before.statutory_reserve - before.tax_reserve
    )
    tax, target = plan.tax_rate * (before_tax + not_deducted), plan.capital_ratio * after.capital
    return cash | {
        "net_cash_flow": sum(cash.values()),
        "investment_income": income,
        "hedge_value_change": float(hedge_gain),
        "increase_in_reserve": increase,
        "earnings_before_tax": before_tax,
        "taxable_income": before_tax + not_deducted,
        "tax": tax,
        "earnings_after_tax": before_tax - tax,
        "increase_in_capital": target - held,
        "distributable_earnings": before_tax - tax - (target - held),
        "reserve_held": after.reserve_held,
        "target_capital": target,
    }


def investment_income(flows: pd.DataFrame, assets: float) -> float:
    """On all the general account's `assets` but its hedges, and on the year's cash as it comes.

    As much of the starting bonds as fits earns its own yield, and the rest earns new money's.
    """
    invested = assets - (flows["hedge_value"] - flows["hedge_value_change"]).iloc[0]
    bonds, earned = flows["bond_value"].iloc[0], 0.0
    share = np.clip(invested / bonds, 0, 1) if bonds else 0.0
    above = share * (flows["bond_income"] - flows["bond_value"] * flows["earned_rate"])
    steps = flows["earned_rate"], flows["opening_cash"], flows["mid_step_cash"], above
    for rate, first, middle, extra, whole in zip(
        *steps, flows[list(CASH)].sum(axis=1), strict=True
    ):
        income = (invested + first) * rate + middle * (np.sqrt(1 + rate) - 1) + extra
        invested, earned = invested + income + whole, earned + income
    return float(earned)
