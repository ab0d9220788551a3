"""Reinsurance (AG 43 Appendix 2), as docs/reinsurance.md words it."""

import numpy as np

DEATH_RIDERS = ("gmdb", "earnings_benefit")


class Cession:
    """One treaty on one contract."""

    def __init__(self, name, terms):
        self.name, self.terms = name, terms
        self.share = terms.get("share", 1)
        self.claimed = 0.0  # By a contract that is still in force

    def covers(self, kind):
        return self.terms.get("covers", "all") in ("all", kind)

    def covers_rider(self, name):
        return self.covers("death" if name in DEATH_RIDERS else "living")

    def layer(self, claims):
        return np.clip(claims - self.terms.get("deductible", 0), 0, self.terms.get("cap", np.inf))

    def claim(self, flows, kind, count, amount, stays):
        if self.covers(kind):
            covered = self.layer(self.claimed + amount) - self.layer(self.claimed)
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
        flows[f"treaty_premiums:{self.name}"] = exposed * premium
        flows[f"treaty_account_years:{self.name}"] = exposed * account * years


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
