"""One contract through the Standard Scenario, on the engine's own step: A3.3 C)."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vagpu.assumptions.annuities import PurchaseBasis
from vagpu.assumptions.assumption_set import Assumptions
from vagpu.assumptions.expenses import Expenses
from vagpu.contracts.contract import Contract
from vagpu.contracts.guarantee_value import Terms, ValueBasis
from vagpu.core.arrays import Value, greatest, in_each_scenario
from vagpu.core.period import NEVER, Period
from vagpu.engine.walk import first_state, through_time
from vagpu.projection.flows import Flows
from vagpu.projection.market import Market, as_seen_by
from vagpu.projection.schedule import Schedule, has_surrender_charge
from vagpu.projection.state import State, held, prepare
from vagpu.projection.step import step
from vagpu.reserves.ag43 import behaviour
from vagpu.reserves.ag43.basic_reserve import basic_reserves, crediting
from vagpu.reserves.ag43.margins import exposure_of, margin
from vagpu.reserves.ag43.prescribed import Prescribed
from vagpu.reserves.ag43.rates import ContractRates

# Incomes are priced at the Discount Rate: a yield of zero at this tenor, plus that as the spread.
_TENOR = 1.0
# What `vagpu explain` shows of the step's flows.
TRACED = (
    *("fund_return", "interest_credited", "deposits", "asset_charges", "policy_fees", "rider_fees"),
    *("revenue_sharing", "account_withdrawn", "withdrawal_claims", "top_up_claims"),
    *("annuity_claims", "maturity_claims", "deaths", "lapses", "annuitizations", "maturities"),
    *("in_force", "account_value"),
)


class Case(NamedTuple):
    contract: Contract
    prescribed: Prescribed
    rates: ContractRates


class Job(NamedTuple):
    months_per_step: int
    years: int
    traced: bool = False

    @property
    def steps(self) -> int:
        return 12 * self.years // self.months_per_step


class Projected(NamedTuple):
    """`lines` has an entry for each step."""

    figures: dict[str, Any]
    lines: dict[str, Any]


def project(case: Case, job: Job, market: Market) -> Projected:
    contract, steps_a_year = case.contract, 12 // job.months_per_step
    mortality, settlement = case.prescribed.valuation_mortality, case.prescribed.settlement
    reserves = basic_reserves(contract, case.rates.valuation, mortality, settlement, job.years)
    amortization_steps = jnp.floor(reserves.amortization_years * steps_a_year + 0.5 + 1e-9)
    today = Period(contract.calendar, jnp.zeros(()), job.months_per_step)
    figures = {
        "basic_reserve": contract.weight * reserves.basic,
        "basic_adjusted_reserve": contract.weight * reserves.adjusted,
        "bar_duration": reserves.duration_years,
        "surrender_charge_amortization_period": amortization_steps / steps_a_year,
        "has_guarantee": greatest(r.lasts(today) for r in contract.product.riders.values()),
    }
    lines: dict[str, Any] = {}
    if contract.product.riders or contract.treaties or job.traced:
        lines, figures["waiting_months"] = _net_revenue(job, case, market, amortization_steps)
    return Projected(in_each_scenario(figures, today.elapsed_months), lines)


def without_assumptions(contract: Contract) -> Contract:
    """The company's own play no part, and should not shape the compiled program."""
    return replace(contract, assumptions=None)  # type: ignore[arg-type]


def _on_standard_terms(case: Case) -> Contract:
    product, prescribed = case.contract.product, case.prescribed
    withdraws, elects = product.riders_with("allowance"), product.riders_with("annuity_option")
    assumptions = Assumptions(
        mortality=prescribed.mortality,
        lapse=behaviour.StandardLapse() if product.payout is None else None,
        withdrawals=behaviour.StandardWithdrawals() if withdraws else None,
        election=behaviour.StandardElection() if elects else None,
        annuity_purchase=PurchaseBasis(_TENOR, case.rates.discount, prescribed.annuitant_mortality),
        expenses=Expenses(of_account_value=1.0),
        revenue_sharing=prescribed.revenue_sharing,
    )
    contract = crediting(case.contract, case.rates.fixed_fund)
    # A3.3 C)3) allows only the withdrawals that the contract itself requires.
    product = replace(contract.product, required_distributions=None)
    return replace(contract, product=product, assumptions=assumptions)


def _net_revenue(
    job: Job, case: Case, market: Market, amortization_steps: Value
) -> tuple[dict[str, Any], Value]:
    """The lines of A3.3 B)2)b), and the months until a living benefit can first be exercised."""
    contract, months, prescribed = _on_standard_terms(case), job.months_per_step, case.prescribed
    product = contract.product
    fixture, schedule = prepare(contract, months, job.steps)
    basis = ValueBasis(case.rates.discount, prescribed.mortality, prescribed.annuitant_mortality)

    def terms_at(elapsed: Value) -> dict[str, behaviour.CurrentTerms]:
        period = Period(contract.calendar, elapsed, months)
        return behaviour.current_terms(product, period, basis, prescribed.settlement)

    def advance(opening: State, inputs: tuple[Any, ...]) -> tuple[State, dict[str, Any]]:
        now: Schedule
        returns, now, elapsed, terms, next_terms = inputs
        holding, period = opening.holding, Period(contract.calendar, elapsed, months)
        current = behaviour.moneyness(product.riders, holding.riders, holding.account.value, terms)
        is_charged = has_surrender_charge(contract, elapsed)
        now = now._replace(
            lapse=behaviour.lapse_rate(current, is_charged),
            withdrawals=behaviour.withdrawal_share(current, period.age),
            election=next_terms,
        )
        state, flows = step(fixture, opening, returns, now)
        exposure = exposure_of(opening, flows, now, period.years)
        is_amortized = elapsed >= months * amortization_steps
        on_fixed = jnp.where(is_charged, 0.0, prescribed.fixed_fund_margin)
        lines = {
            "margin": margin(product, opening, flows, now, exposure, is_amortized, on_fixed),
            "death_claims": flows.death_claims,
            "living_claims": flows.living_claims,
            **flows.treaties,
        }
        if job.traced:
            lines |= _trace(flows, current, now, has_lapses=product.payout is None)
        return in_each_scenario((state, lines), elapsed)

    times = months * jnp.arange(job.steps + 1.0)
    terms = jax.vmap(terms_at)(times)
    seen = as_seen_by(market, product.rebalances)
    by_step = Market(held(fixture, seen.funds), seen.earned_rate, {_TENOR: np.zeros(job.steps)})
    at_starts = jax.tree.map(lambda entry: entry[:-1], terms)
    at_ends = jax.tree.map(lambda entry: entry[1:], terms)
    inputs = by_step, schedule, times[:-1], at_starts, at_ends
    first = first_state(fixture, held(fixture, market.shocks[:, 0]), times[0])
    return through_time(advance, first, inputs), _waiting_months(contract, first, terms)


def _waiting_months(
    contract: Contract, first: State, terms: dict[str, behaviour.CurrentTerms]
) -> Value:
    """Of the built-in benefits still to be exercised."""
    soonest: Value = NEVER
    for name, (own, *_) in terms.items():
        if isinstance(own, Terms):
            has_begun = contract.product.riders[name].is_withdrawing(first.holding.riders[name])
            months = jnp.where(own.factor[0] > 0, own.months_to_exercise[0], NEVER)
            soonest = jnp.minimum(soonest, jnp.where(has_begun, 0.0, months))
    return jnp.where(soonest < NEVER, soonest, 0.0)


def _trace(
    flows: Flows, current: behaviour.Moneyness, now: Schedule, has_lapses: bool
) -> dict[str, Any]:
    return {
        "opening_account_value": current.account_value,
        **{f"{name}_current_value": value for name, value in current.values.items()},
        "lapse_rate": now.lapse if has_lapses else 0.0,
        **{name: flows.line(name) for name in TRACED},
    }
