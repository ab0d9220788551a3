"""What takes the place of the company's own assumptions in the Standard Scenario."""

from typing import Any

import equinox as eqx
import numpy as np

from vagpu.assumptions.mortality import Mortality
from vagpu.assumptions.revenue_sharing import RevenueSharing
from vagpu.core.arrays import Value
from vagpu.core.parts import build
from vagpu.core.period import OLDEST_AGE
from vagpu.reserves.ag43.settings import AG43, Ag43Settings
from vagpu.reserves.ag43.settlement import NormalSettlement
from vagpu.reserves.model import Model


class Prescribed(eqx.Module):
    mortality: Mortality
    annuitant_mortality: Mortality
    valuation_mortality: Mortality
    revenue_sharing: RevenueSharing
    settlement: NormalSettlement | None
    fixed_fund_margin: Value


def prescribed_assumptions(model: Model, settings: Ag43Settings) -> Prescribed:
    def built(part: Any, table: Any, key: str = "") -> Any:
        return build(part, table, model.context, f"ag43.{key}")

    rule, settlement = AG43["mortality"], settings.normal_settlement
    shares = {
        age: min(rule["share"] + rule["yearly_rise"] * (age - rule["through_age"]), 1.0)
        for age in range(rule["through_age"], OLDEST_AGE + 1)
    }
    return Prescribed(
        mortality=built(Mortality, {"table": rule["table"], "multiplier": shares}),
        annuitant_mortality=built(Mortality, {"table": rule["annuitant_table"]}),
        valuation_mortality=built(Mortality, settings.valuation_mortality, "valuation_mortality"),
        # Only the income that is guaranteed counts: A3.3 C)1)a)(ii).
        revenue_sharing=built(RevenueSharing, {"margin": 1.0}),
        settlement=None
        if settlement is None
        else built(NormalSettlement, settlement, "normal_settlement"),
        fixed_fund_margin=np.array(settings.fixed_fund_margin),
    )
