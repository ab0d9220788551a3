"""Those who elect a GMIB and stay in force (AG 43 A1.5 B)2)), a cohort for each anniversary."""

from dataclasses import dataclass

from .mortality import annuity_due, cohort_rate, table_age


@dataclass
class Cohort:
    income: object  # By scenario, for all who elected
    certain_left: int
    alive: float
    contracts: object


class Annuitants:
    def __init__(self, contract):
        self.contract, self.cohorts, self.reserve = contract, [], 0.0
        self.purchase = contract.assumptions["annuity_purchase"]
        self.statutory = self.purchase["stay_in_force"]
        self.form = contract.product["riders"]["gmib"]

    @property
    def count(self):
        return sum(it.contracts * (1 if it.certain_left else it.alive) for it in self.cohorts)

    def accrue(self, step):
        self.reserve = self.reserve * (1 + self.statutory["interest"]) ** step.years

    def pay(self, t, new_income, contracts):
        """On the anniversary at `t`: give the payments, and value the rest."""
        for_life = self.form.get("for_life", True)
        if for_life:
            basis = self.statutory.get("experience", self.purchase["mortality"])
            age = table_age(basis, self.contract, t - 12)
            for cohort in self.cohorts:
                cohort.alive *= 1 - cohort_rate(basis, self.contract, age)
        self.cohorts.append(
            Cohort(new_income, self.form.get("certain_years", 0), float(for_life), contracts)
        )
        paid, self.reserve, interest = 0.0, 0.0, self.statutory["interest"]
        for cohort in self.cohorts:
            value = annuity_due(None, self.contract, t, interest, cohort.certain_left)
            if for_life:
                basis = self.statutory["mortality"]
                if_alive = annuity_due(basis, self.contract, t, interest, cohort.certain_left)
                value += cohort.alive * (if_alive - value)
            now = 1 if cohort.certain_left else cohort.alive
            paid = paid + cohort.income * now
            self.reserve = self.reserve + cohort.income * (value - now)
            cohort.certain_left = max(cohort.certain_left - 1, 0)
        return paid

    def settle(self):
        paid, self.reserve, self.cohorts = self.reserve, 0.0, []
        return paid
