"""All that does not depend on the scenario, worked out for one contract before the kernel runs."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vagpu.assumptions.expenses import StepExpense
from vagpu.contracts.contract import Contract
from vagpu.contracts.rider import Rider
from vagpu.core.arrays import Value, greatest, look_up
from vagpu.core.period import Period, whole_years
from vagpu.projection.annuitants import annuitant_schedule


class RiderSchedule(NamedTuple):
    charge: Value  # the step's share of the account or of the benefit base
    in_effect: Value
    tops_up: Value
    own: Any


class Schedule(NamedTuple):
    """One step. Rates are for the step, not the year."""

    fund_weights: tuple[Value, ...]  # shares of the account, less the funds' fees
    revenue_sharing: tuple[Value, ...]  # a single rate, or one rate x weight for each fund
    guaranteed_interest: Value
    interest_spread: Value
    asset_charge: Value
    policy_fee: Value
    expense: StepExpense
    commissions: Any
    death_probability: Value
    surrender_rate_within: Value
    surrender_rate_at_end: Value
    has_anniversary: Value
    matures: Value
    has_event: Value
    annuitant_age: Value
    riders: dict[str, RiderSchedule]
    lapse: Any
    withdrawals: Any
    election: Any
    automatic_withdrawal: Value
    required_distribution: Value  # a share of the account
    deposit: Value
    adjustment_years: Value  # left to run, for a market value adjustment
    annuitants: Any
    payout: Any = None


def schedules(contract: Contract, months_per_step: int, steps: int) -> Schedule:
    """Each entry gains a leading axis of steps."""
    elapsed = months_per_step * jnp.arange(steps, dtype=contract.weight.dtype)
    calendar, product = contract.calendar, contract.product
    each = jax.vmap(lambda t: _schedule(contract, Period(calendar, t, months_per_step)))(elapsed)
    if product.payout is None:
        return each
    payout, stopping = product.payout.schedules(
        calendar, product.charges_on_account, contract.assumptions.mortality, months_per_step, steps
    )
    return each._replace(payout=payout, death_probability=stopping)


def opening_separate_account(contract: Contract) -> Value:
    """For a variable payout annuity, its Working Reserve."""
    product = contract.product
    if product.payout is None:
        return contract.separate_account
    factors = product.payout.reserve_factors(contract.calendar, product.charges_on_account)
    return product.payout.payment * factors[0]


def annuitant_survivors(contract: Contract) -> Array | None:
    purchase = contract.assumptions.annuity_purchase
    if purchase is None or purchase.mortality is None:
        return None
    return purchase.mortality.survivors(contract.calendar)


def surrender_rate(contract: Contract, elapsed_months: Value) -> Value:
    """The rate that applies just after this many months, an anniversary included."""
    terms = contract.product.surrender_charge
    if terms is None:
        return None
    return look_up(terms.rates, whole_years(contract.calendar.duration_months + elapsed_months))


def _schedule(contract: Contract, period: Period) -> Schedule:
    product, assumptions = contract.product, contract.assumptions
    fixed, surrender = product.fixed_account, product.surrender_charge
    riders = {name: rider_schedule(rider, period) for name, rider in product.riders.items()}
    weights = _fund_weights(contract, period)
    top_ups = (riders[name].tops_up for name in product.riders_with("top_up"))
    purchase = assumptions.annuity_purchase
    annuitants = None if purchase is None else purchase.mortality
    age_at_event = period.age_months + period.months_to_event
    automatic, by_law = product.automatic_withdrawal, product.required_distributions
    years_paid: Value = period.years
    if any(
        getattr(rider, "payment_timing", "") == "anniversary" for rider in product.riders.values()
    ):
        # Taken in between, they would be excess withdrawals.
        years_paid = jnp.where(period.has_anniversary, 1.0, 0.0)
    adjustment = product.market_value_adjustment

    def planned(rule: Any) -> Any:
        return None if rule is None else rule.schedule(period)

    return Schedule(
        fund_weights=tuple(weights),
        revenue_sharing=_revenue_sharing(contract, period, weights),
        guaranteed_interest=fixed and jnp.expm1(jnp.log1p(fixed.guaranteed_rate) * period.years),
        interest_spread=None if not fixed or fixed.spread is None else fixed.spread * period.years,
        asset_charge=continuous_charge(product.asset_charge, period),
        policy_fee=product.policy_fee * period.years,
        expense=assumptions.expenses.schedule(period),
        commissions=product.commissions and product.commissions.schedule(period),
        death_probability=assumptions.mortality.death_probability(period),
        surrender_rate_within=surrender and period.average_by_year(surrender.rates),
        surrender_rate_at_end=surrender_rate(contract, period.elapsed_months + period.months),
        has_anniversary=period.has_anniversary,
        matures=period.matures,
        has_event=greatest([period.has_anniversary, period.matures, *top_ups]),
        annuitant_age=annuitants and annuitants.table_age(age_at_event),
        riders=riders,
        lapse=planned(assumptions.lapse),
        withdrawals=planned(assumptions.withdrawals),
        election=planned(assumptions.election),
        automatic_withdrawal=None if automatic is None else automatic * years_paid,
        required_distribution=by_law
        and product.tax_qualified * by_law.yearly_share(period) * years_paid,
        deposit=product.deposits and product.deposits.due(period),
        adjustment_years=adjustment and adjustment.years_left(period),
        annuitants=annuitant_schedule(contract, period),
    )


def continuous_charge(yearly_charge: Value, period: Period) -> Array:
    return -jnp.expm1(-yearly_charge * period.years)


def rider_schedule(rider: Rider, period: Period) -> RiderSchedule:
    in_effect = jnp.where(rider.in_effect(period), 1.0, 0.0)
    on_account = rider.charge_basis == "account_value"
    charge = continuous_charge(rider.charge, period) if on_account else rider.charge * period.years
    tops_up = jnp.asarray(rider.tops_up(period), dtype=bool) if rider.has("top_up") else None
    return RiderSchedule(charge * in_effect, in_effect, tops_up, rider.schedule(period))


def _fund_weights(contract: Contract, period: Period) -> Array:
    """Deductions are pro rata, so the mix is the opening shares times each fund's own growth."""
    since_mix_was_set = 0 if contract.product.rebalances else period.elapsed_months / 12
    holdings = contract.holdings
    return holdings.share * jnp.exp(-holdings.fee * (since_mix_was_set + period.years))


def _revenue_sharing(contract: Contract, period: Period, weights: Array) -> tuple[Value, ...]:
    holdings = contract.holdings
    rates = period.years * contract.assumptions.revenue_sharing.yearly_rate(
        period, holdings.guaranteed_revenue_sharing, holdings.revenue_sharing
    )
    return tuple(rates if len(rates) == 1 else rates * weights)
