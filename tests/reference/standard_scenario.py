"""The Standard Scenario Reserve of one contract, year by year (AG 43 A3.3).

The prescribed figures are typed here from the Guideline, not read from vagpu's data files.
"""

import numpy as np

from .basic_reserve import basic_reserves
from .contract import Contract
from .market import Market
from .projection import LIVING_CLAIMS, Projection
from .prospects import Prospects
from .reserve import STEP_MONTHS
from .rider import ratio
from .treaties import DEATH_RIDERS

# Table I: the drop, year 1, years 2 to 5, and later.
RETURNS = {
    "equity": (-0.135, 0.0, 0.04, 0.055),
    "bond": (0.0, 0.0, 0.0485, 0.0485),
    "balanced": (-0.081, 0.0, 0.0434, 0.0524),
}
MORTALITY = {
    "table": "1994-mgdb-alb",
    "multiplier": {age: 0.7 + max(age - 85, 0) / 100 for age in range(116)},
}
ANNUITY_2000 = {"table": "annuity-2000"}
# A run file's [ag43], for the funds of cases.py.
SETTINGS = {
    "discount_rate": {"column": "discount_rate"},
    "current_credited_rate": 0.032,
    "fund_classes": {"equity": "equity", "blend": "balanced", "bond": "bond"},
}


class StandardMarket(Market):
    count = 1

    def __init__(self, discount_rate):
        self.discount_rate = discount_rate

    def fund_growth(self, asset_class, months):
        year = months[0] // 12 + 1
        rate = RETURNS[asset_class][1 if year == 1 else 2 if year <= 5 else 3]
        return (1 + rate) ** (len(months) / 12)

    def treasury_rate(self, terms, default_tenor, t):
        return self.discount_rate

    def index_growth(self, name, month):
        return np.full(1, self.fund_growth("equity", [month]))

    def earned_rate(self, months):
        return np.zeros(1)


def on_standard_terms(contract, classes, current_rate):
    product = dict(contract.product)
    product.pop("required_distributions", None)  # A3.3 C)3): the contract does not require them
    if fixed := product.get("fixed_account"):
        guaranteed = fixed["guaranteed_rate"]
        rate = min(max(guaranteed, 0.04), current_rate if "spread" in fixed else guaranteed)
        product["fixed_account"] = {"guaranteed_rate": rate, "net_of_charges": True}
    funds = {
        name: fund | {"proxy": classes[name], "revenue_sharing": 0}
        for name, fund in contract.funds.items()
    }
    product["riders"] = {  # There are no yields for a rate to follow
        name: {
            key: item
            for key, item in terms.items()
            if not (key.endswith("_reset") and "tenor" in item)
        }
        for name, terms in product.get("riders", {}).items()
    }
    assumptions = {
        "mortality": MORTALITY,
        "annuity_purchase": {"mortality": ANNUITY_2000},
        "continuation": contract.assumptions.get("continuation", 0),
    }
    return contract.on_terms(product=product, funds=funds, assumptions=assumptions)


class StandardProjection(Projection):
    def __init__(self, contract, discount_rate, length):
        super().__init__(contract, StandardMarket(discount_rate), 0)
        self.cash_value = self.starting_assets.item()
        self.prospects = Prospects(contract, length, discount_rate, MORTALITY, ANNUITY_2000)
        drops = {name: 1 + RETURNS[fund["proxy"]][0] for name, fund in contract.funds.items()}
        self.funds = {name: self.funds[name] * drop for name, drop in drops.items()}
        if self.product.get("rebalances"):
            self.rebalance()
        else:
            total = sum(self.mix[name] * drop for name, drop in drops.items())
            self.mix = {name: self.mix[name] * drop / total for name, drop in drops.items()}

    def current_values(self, t):
        self.prospects.held = self.account
        return {
            name: np.asarray(getattr(self.prospects, name)(rider, t)).item()
            for name, rider in self.riders.items()
            if name in ("gmab", "gmib", "gmwb")
        }

    def band(self, value):
        """Of Table II: 0 out of the money, then under 10%, under 20% and the rest."""
        if value <= self.account:
            return 0
        over = ratio(value, self.account, np.inf).item()
        return 1 + (over >= 1.1) + (over >= 1.2)

    def in_charge_period(self, t):
        return self.surrender.rate(self.surrender.premiums[-1][0], [t]) > 0

    def lapse_rate(self, step):
        self.values = self.current_values(step.start)
        self.in_the_money = {name for name, value in self.values.items() if self.band(value)}
        band = self.band(max(self.values.values(), default=0))
        during, *after = (
            (0.02, 0.02, 0, 0) if "gmab" in self.in_the_money else (0.03, 0.07, 0.05, 0.02)
        )
        if self.in_charge_period(step.start):
            rate = during if band else 0.05
        else:
            rate = [0.10, *after][band]
        return 1 - (1 - rate) ** step.years

    def utilization(self, step):
        """Table III."""
        age = self.contract.age(self.time_paid(step))
        shares = (0.25, 0.5, 0.75) if self.in_the_money - {"gmwb"} else (0.5, 0.75, 1.0)
        return shares[(age >= 50) + (age >= 60)]

    def election_rate(self, step, cost):
        """A3.3 C)7)."""
        values = self.current_values(step.end)
        band = self.band(values["gmib"])
        if not band or max(values.values()) > values["gmib"]:
            return 0.0
        return (
            (0.05, 0.15, 0.25)[band - 1] if self.riders["gmib"].on_offer(step.judged + 12) else 1.0
        )


def margin(projection, flows, kinds, amortized, in_charge_period):
    """A3.3 C)1)a) and b), for a step. `kinds` has the kinds of benefit that are in effect."""
    exposure, fixed = projection.exposure
    charges = {"death": 0.0, "living": 0.0}
    for name in projection.riders:
        charges["death" if name in DEATH_RIDERS else "living"] += flows[f"{name}_charges"]
    if projection.coverage != "contract":
        return sum(charges.values())
    basic = 0.002 * exposure + sum(np.maximum(0.002 * exposure, charges[kind]) for kind in kinds)
    total = basic + flows["revenue_sharing"]
    if amortized:
        beyond = flows["policy_fees"] + sum(charges.values()) - basic
        excess = flows["asset_charges"] + (1 - ratio(fixed, exposure, 0)) * beyond
        total = total + np.maximum(excess, 0) / 2 + (0 if in_charge_period else 0.004 * fixed)
    return total


def standard_scenario(run, record):
    """The contract's figures by their names in contracts.parquet, and its steps."""
    settings, contract = run["ag43"], Contract.read(run, record)
    length, weight = STEP_MONTHS[settings.get("step", "yearly")], contract.row.get("weight", 1)
    rate = contract.row[settings["discount_rate"]["column"]]
    figures = basic_reserves(contract, settings.get("valuation_rate", rate), ANNUITY_2000, length)
    if contract.product.get("coverage", "contract") != "contract":
        figures = dict.fromkeys(figures, 0.0)
    figures["basic_reserve"] *= weight
    figures["basic_adjusted_reserve"] *= weight
    terms = on_standard_terms(contract, settings["fund_classes"], settings["current_credited_rate"])
    projection = StandardProjection(terms, rate, length)
    steps, accumulated, greatest = [], 0.0, 0.0
    for start in range(0, 12 * -(contract.maturity // -12), length):
        end, growth = start + length, (1 + rate) ** (length / 12)
        accumulated = accumulated * growth
        if start < contract.maturity:
            kinds = projection.kinds_in_effect(start, end)
            flows = projection.advance(start, end)
            amortized = start >= round(12 * figures["surrender_charge_amortization_period"])
            flows["margin"] = margin(
                projection, flows, kinds, amortized, projection.in_charge_period(start)
            )
            mid_step = -flows["death_claims"]
            end_step = flows["margin"] - sum(flows[line] for line in LIVING_CLAIMS)
            for name in contract.treaties:
                mid_step = mid_step + flows[f"treaty_death_claims:{name}"]
                end_step = end_step + flows[f"treaty_living_claims:{name}"]
                end_step = end_step - flows[f"treaty_premiums:{name}"]
            accumulated = accumulated + (mid_step * np.sqrt(growth) + end_step).item()
            steps.append(
                {line: np.asarray(flow).item() for line, flow in flows.items()}
                | {f"{name}_current_value": value for name, value in projection.values.items()}
                | {"accumulated_net_revenue": accumulated}
            )
        if end % 12 == 0:
            greatest = max(greatest, -accumulated * (1 + rate) ** (-end / 12))
    if StandardProjection(terms, rate, length).kinds_in_effect(0, length):
        reserve = max(projection.cash_value, figures["basic_adjusted_reserve"] + greatest)
    else:
        greatest, reserve = 0.0, figures["basic_reserve"]
    figures |= {"net_revenue_deficiency": greatest, "standard_scenario_reserve": reserve}
    return figures | {"cash_surrender_value": projection.cash_value}, steps
