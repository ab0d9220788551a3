"""One product's contracts on the prescribed assumptions."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from vagpu.assumptions.annuities import PurchaseBasis
from vagpu.assumptions.expenses import Expenses
from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.contract import Contract
from vagpu.contracts.product import Product
from vagpu.contracts.provisions import Deposits
from vagpu.contracts.withdrawal_benefit import USED_UP, WithdrawalBenefit
from vagpu.core.arrays import Value
from vagpu.core.period import OLDEST_AGE, Calendar, Period
from vagpu.engine.seriatim import for_each_contract
from vagpu.reserves.vm21.prescribed.annuitization import PrescribedAnnuitization
from vagpu.reserves.vm21.prescribed.benefits import NOT_GIVEN, Benefits, ProductFacts
from vagpu.reserves.vm21.prescribed.cohort_weights import AtIssue, for_unit_premium
from vagpu.reserves.vm21.prescribed.edition import edition
from vagpu.reserves.vm21.prescribed.gapv import Gapv
from vagpu.reserves.vm21.prescribed.mortality import projection_mortality
from vagpu.reserves.vm21.prescribed.surrenders import PrescribedSurrenders
from vagpu.reserves.vm21.prescribed.terminations import PrescribedTerminations
from vagpu.reserves.vm21.prescribed.withdrawals import (
    CohortDistributions,
    PlanDeposits,
    PrescribedWithdrawals,
)


class Classified(NamedTuple):
    """Contracts on the company's assumptions, with what decides their prescribed ones."""

    contracts: Contract
    facts: ProductFacts
    types: dict[str, str]
    lasting: dict[str, np.ndarray]  # by living benefit: in effect on the valuation date

    @property
    def benefits(self) -> Benefits:
        riders = {name: self.contracts.product.riders[name] for name in self.types}
        return Benefits.of(riders, self.types, self.facts)

    def each(self, value: float) -> np.ndarray:
        return np.broadcast_to(float(value), len(self.contracts.weight))

    @property
    def has_living_benefit(self) -> np.ndarray:
        return np.any([self.each(0), *self.lasting.values()], axis=0)

    @property
    def is_index_linked(self) -> np.ndarray:
        return self.facts.index_linked + sum(it.base for it in self.contracts.segments) > 0

    @property
    def simple_403b(self) -> np.ndarray:
        """6.C.1.a. An annuity in payment takes no deposits and no withdrawals."""
        is_deferred = self.contracts.product.payout is None
        return (self.facts.plan_403b > 0) & ~self.has_living_benefit & is_deferred

    @property
    def is_delayed(self) -> np.ndarray:
        """6.C.4.h and j: whether the Withdrawal Delay Cohort Method applies."""
        contracts, benefits = self.contracts, self.benefits
        if (name := benefits.withdrawn_from) is None:
            return self.each(0) > 0
        said = self.facts.withdrew_last_year
        by_proxy = False if benefits.is_hybrid else _has_withdrawn(benefits.riders[name])
        begun = np.where(said == NOT_GIVEN, by_proxy, said > 0)
        if contracts.product.automatic_withdrawal is not None:
            begun |= contracts.product.automatic_withdrawal > 0
        return self.lasting[name] & ~begun & (contracts.paid_in > 0)

    def at_issue(self, rmd_age: np.ndarray) -> AtIssue:
        benefits, product = self.benefits, self.contracts.product
        rider, owner = benefits.riders[str(benefits.withdrawn_from)], self.contracts.calendar
        calendar = rider.own_calendar(owner)

        def at_issue(life: Any) -> np.ndarray:
            return np.maximum((life.age_months - calendar.duration_months) // 12, 0)

        age, joint = at_issue(calendar), calendar.joint
        years = np.ceil((calendar.duration_months + calendar.months_to_maturity) / 12)
        by_law = product.required_distributions
        return AtIssue(
            rider=for_unit_premium(rider),
            dollar_for_dollar_limit=benefits.dollar_for_dollar_limit,
            age=age,
            female=calendar.female,
            years=np.minimum(years, OLDEST_AGE - age),
            tax_qualified=np.maximum(product.tax_qualified, self.facts.plan_403b) > 0,
            rmd_age=(rmd_age if by_law is None else by_law.start_age) + age - at_issue(owner),
            joint=joint and dataclasses.replace(joint, age_months=12 * at_issue(joint), alive=None),
        )


def balance_shows_withdrawals(gmwb: WithdrawalBenefit) -> bool:
    """Whether nothing but a withdrawal can leave the balance below the base."""
    base_grows = gmwb.rolls_up or gmwb.ratchets or gmwb.bonus_rate is not None
    return not gmwb.for_life and (gmwb.balance_steps_up or not base_grows)


def _has_withdrawn(gmwb: WithdrawalBenefit) -> np.ndarray:
    """The proxy of 6.C.4.l, for a contract that does not say whether it withdrew last year."""
    is_locked = gmwb.locked_rate > 0
    if not balance_shows_withdrawals(gmwb):
        return is_locked
    return is_locked | (gmwb.balance < (1 - USED_UP) * gmwb.base)


def classify(contracts: Contract, facts: ProductFacts, types: dict[str, str]) -> Classified:
    classified = Classified(contracts, facts, types, {})
    if living := classified.benefits.living:
        return classified._replace(
            lasting=for_each_contract(_lasting, (living, contracts.calendar))
        )
    return classified


def _lasting(riders: dict[str, Any], calendar: Calendar) -> dict[str, Value]:
    now = Period(calendar, jnp.zeros(()), 1)
    return {
        name: jnp.logical_and(rider.lasts(now), rider.is_charged(rider.start()))
        for name, rider in riders.items()
    }


def on_prescribed_assumptions(
    standard: str, rows: Classified, first_year: np.ndarray, interest: float, valuation_year: int
) -> Contract:
    """6.B.1 leaves revenue sharing, annuity prices, commissions and other terms as they are."""
    contracts, benefits, table = rows.contracts, rows.benefits, edition(standard)
    has_living = rows.has_living_benefit
    mortality = projection_mortality(standard, has_living, benefits.offers_growth("gmdb"))
    assumptions = dataclasses.replace(
        contracts.assumptions,
        mortality=mortality,
        annuity_purchase=_with_annuitants(contracts.assumptions.annuity_purchase, mortality),
        expenses=_expenses(table["expenses"], rows, valuation_year),
    )
    product = contracts.product
    if product.payout is not None:
        return dataclasses.replace(contracts, assumptions=assumptions)
    charge, simple_403b = product.surrender_charge, rows.simple_403b
    withdrawals = PrescribedWithdrawals(
        standard=standard,
        benefits=benefits,
        first_year=first_year,
        automatic=product.automatic_withdrawal,
        charge_years=contracts.charge_years,
        free_amount=rows.each(0)
        if charge is None
        else None
        if charge.free_varies
        else charge.free_amount,
        simple_403b=_if_any(simple_403b),
    )
    has_rule = "index_linked" in table["surrenders"]
    index_linked = rows.is_index_linked & ~has_living & ~simple_403b & has_rule
    election = PrescribedAnnuitization(Gapv(standard, benefits, rows.each(interest)))
    deposits = simple_403b | (product.deposits is not None and product.deposits.amount > 0)
    lapse = PrescribedSurrenders(withdrawals, rows.each(interest), _if_any(index_linked), deposits)
    assumptions = dataclasses.replace(
        assumptions,
        withdrawals=withdrawals,
        lapse=lapse,
        election=election if benefits.of_type("gmib") else None,
        termination=assumptions.termination
        and PrescribedTerminations(lapse, product.termination_options),
    )
    product = _product(standard, rows, first_year)
    return dataclasses.replace(contracts, product=product, assumptions=assumptions)


def _with_annuitants(purchase: PurchaseBasis | None, mortality: Mortality) -> PurchaseBasis | None:
    """Those kept in force under 4.E.2.a.ii are still contracts, so 6.C.2 and 6.C.9 apply."""
    if purchase is None or (terms := purchase.stay_in_force) is None:
        return purchase
    terms = dataclasses.replace(
        terms, experience=terms.mortality and mortality, bears_expenses=True
    )
    return dataclasses.replace(purchase, stay_in_force=terms)


def _if_any(flags: np.ndarray) -> np.ndarray | None:
    """A rule that no contract needs stays out of the kernel."""
    return flags if flags.any() else None


def _expenses(table: dict[str, float], rows: Classified, valuation_year: int) -> Expenses:
    """6.C.2."""
    administered = rows.facts.administered
    if administered is None:
        administered = rows.each(rows.contracts.product.coverage == "contract")
    indexed = (1 + table["inflation"]) ** (
        valuation_year - table.get("indexed_from", valuation_year)
    )
    return Expenses(
        indexed * np.where(administered, table["administered"], table["not_administered"]),
        rows.each(table["inflation"]),
        table["of_account_value"] * administered,
    )


def _product(standard: str, rows: Classified, first_year: np.ndarray) -> Product:
    """The withdrawal rule takes over automatic withdrawals, since it may have to cut them back."""
    product = rows.contracts.product
    riders = product.riders | {  # 6.C.7.e
        name: dataclasses.replace(rider, starts_when_empty=True, ends_when_empty=False)
        for name, rider in rows.benefits.of_type("gmib").items()
        if rider.has("income_cost")
    }
    by_law, deposits = product.required_distributions, product.deposits
    if by_law is not None:
        by_law = CohortDistributions(by_law.start_age, first_year)
    if rows.simple_403b.any():
        required = deposits or Deposits(*(rows.each(0),) * 3)
        deposits = PlanDeposits(
            **vars(required),
            standard=standard,
            simple_403b=rows.simple_403b,
            prior_year_deposits=rows.facts.prior_year_deposits,
        )
    return dataclasses.replace(
        product,
        riders=riders,
        automatic_withdrawal=None,
        required_distributions=by_law,
        deposits=deposits,
    )
