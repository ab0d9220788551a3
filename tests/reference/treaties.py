"""Reinsurance (AG 43 Appendix 2), as docs/reinsurance.md words it."""

import datetime

import numpy as np

from .contract import add_months

DEATH_RIDERS = ("gmdb", "earnings_benefit")
EVENT_CLAIMS = ("top_up_claims", "annuity_claims", "maturity_claims")


def is_in_scope(terms, row):
    issued = row["issue_date"]
    return terms.get("issued_from", issued) <= issued <= terms.get("issued_to", issued)


def is_in_force(terms, contract, month):
    """A month of the projection, counted from 0, is covered if its last day is."""
    day = add_months(contract.valuation_date, month + 1)
    start, end = terms.get("start_date", datetime.date.min), terms.get("end_date", day)
    return start <= day <= end and is_in_scope(terms, contract.row)


def with_parts_of_life(inforce, terms):
    """For a treaty on GMDBs: each contract's part of its life's cap."""
    account = inforce.filter(regex="^av_").sum(axis=1)
    covered = inforce.apply(lambda row: is_in_scope(terms, row), axis=1)
    size = np.maximum(account, inforce["gmdb_base"]) * covered
    of_life = size.groupby(inforce[terms["life_column"]]).transform("sum")
    return inforce.assign(part_of_life=(size / of_life).fillna(0))


def coinsured_reserve(member):
    """The reinsurers' share of the part of the cash value that is in the fixed account."""
    contract = member.contract
    share = sum(
        terms.get("share", 1) * is_in_force(terms, contract, 0)
        for terms in contract.treaties.values()
        if terms.get("form") == "coinsurance"
    )
    account = sum(value for column, value in contract.row.items() if column.startswith("av_"))
    return share * member.starting_assets * contract.row["av_fixed"] / (account or 1)


class Cession:
    """One treaty on one contract."""

    def __init__(self, name, terms):
        self.name, self.terms = name, terms
        self.share = terms.get("share", 1)
        self.claimed = 0.0  # By a contract that is still in force
        self.cap = terms.get("cap", np.inf)
        self.in_step = self.on_the_day = 1.0

    def begin(self, step):
        terms, contract = self.terms, step.contract
        self.in_step = np.mean([is_in_force(terms, contract, month) for month in step.months])
        self.on_the_day = self.in_step
        if step.has_anniversary or step.matures:
            self.on_the_day = is_in_force(terms, contract, step.judged - 1)
        if "life_cap" in terms:
            self.cap = min(self.cap, terms["life_cap"] * contract.row["part_of_life"])

    def covers(self, kind):
        return self.terms.get("covers", "all") in ("all", kind)

    def covers_rider(self, name):
        return self.covers("death" if name in DEATH_RIDERS else "living")

    def layer(self, claims):
        return np.clip(claims - self.terms.get("deductible", 0), 0, self.cap)

    def claim(self, flows, kind, count, amount, stays):
        if self.covers(kind):
            covered = self.layer(self.claimed + amount) - self.layer(self.claimed)
            is_event = kind == "living" and any(line in flows for line in EVENT_CLAIMS)
            covered = covered * (self.on_the_day if is_event else self.in_step)
            flows[f"treaty_{kind}_claims:{self.name}"] += count * self.share * covered
            if stays:
                self.claimed = self.claimed + amount

    def charge(self, flows, exposed, years, account, bases, charges):
        """The account and the riders' bases are those of mid-step."""
        if "premium_rate" not in self.terms:
            premium = sum(charge for name, charge in charges.items() if self.covers_rider(name))
        elif self.terms.get("premium_basis") == "benefit_base":
            covered = [
                base + 0 * account for name, base in bases.items() if self.covers_rider(name)
            ]
            premium = np.max([0 * account, *covered], axis=0) * self.terms["premium_rate"] * years
        else:
            premium = account * self.terms["premium_rate"] * years
        premium = np.maximum(self.share * premium, self.terms.get("premium_floor", 0) * years)
        exposed = exposed * self.in_step
        self.contract_years = exposed * years
        flows[f"treaty_premiums:{self.name}"] = exposed * premium
        flows[f"treaty_account_years:{self.name}"] = exposed * account * years


def settle_whole(name, terms, member, earned, kept):
    """At each step's end: the reinsurer has its share of the step's statutory gain."""
    if name not in member.contract.treaties:
        return 0.0
    flow, half = member.flow, np.sqrt(1 + earned)
    surplus = -np.vstack([0 * earned[:1], flow("accumulated_deficiency")])
    gain = np.diff(surplus, axis=0) / kept - surplus[:-1] * earned
    gain += half * flow("death_claims") + sum(map(flow, ("withdrawal_claims", *EVENT_CLAIMS)))
    cash = half * flow(f"treaty_death_claims:{name}") + flow(f"treaty_living_claims:{name}")
    in_step, contract_years = map(np.array, zip(*member.cover[name], strict=True))
    if "expense_allowance" in terms or "expense_allowance_rate" in terms:
        gain += half * (flow("expenses") + flow("trail_commissions") - flow("chargebacks"))
        gain += flow("deposit_commissions")
        allowance = terms.get("expense_allowance", 0) * contract_years
        allowance += terms.get("expense_allowance_rate", 0) * flow(f"treaty_account_years:{name}")
        cash += terms.get("share", 1) * half * allowance
    return cash - terms.get("share", 1) * in_step[:, None] * gain


def settle(name, terms, group, steps_a_year):
    """The company's cash from one treaty, [mid-step and end of step, step, scenario]."""
    death, living, premium, account_years = (
        sum(member.flow(f"treaty_{line}:{name}") for member in group)
        for line in ("death_claims", "living_claims", "premiums", "account_years")
    )
    sign = -1 if terms.get("side") == "assumed" else 1
    if "aggregate" not in terms:
        return sign * np.array([death, living - premium])
    limits, cash, recovered = terms["aggregate"], -premium, 0.0
    for start in range(0, len(premium), steps_a_year):
        year = slice(start, start + steps_a_year)
        claims, account = (death + living)[year].sum(axis=0), account_years[year].sum(axis=0)
        deductible = limits.get("deductible", 0) + limits.get("deductible_rate", 0) * account
        recovery = np.clip(claims - deductible, 0, limits.get("cap", np.inf))
        if "cap_rate" in limits:
            recovery = np.minimum(recovery, limits["cap_rate"] * account)
        recovery = np.minimum(recovery, limits.get("lifetime_cap", np.inf) - recovered)
        recovered = recovered + recovery
        shortfall = np.maximum(limits.get("premium_floor", 0) - premium[year].sum(axis=0), 0)
        cash[year.stop - 1] += recovery - np.where((account > 0) | (claims > 0), shortfall, 0)
    return sign * np.array([0 * cash, cash])
