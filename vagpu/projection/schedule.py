"""All that does not depend on the scenario, worked out for one contract before the kernel runs."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vagpu.assumptions.expenses import StepExpense
from vagpu.assumptions.lives import TwoLives, survivors
from vagpu.assumptions.rate_tables import planned
from vagpu.contracts.contract import Contract
from vagpu.contracts.rider import Rider
from vagpu.contracts.surrender_charge import Rates
from vagpu.core.arrays import Value, greatest, safe_ratio
from vagpu.core.period import Calendar, Period, SecondLife
from vagpu.projection.annuitants import annuitant_schedule
from vagpu.projection.series import Clock, clock


class RiderSchedule(NamedTuple):
    charge: Value  # the step's share of the account or of the benefit base
    in_effect: Value
    tops_up: Value
    own: Any
    years_charged: Value = None  # in place of `charge`, where the rate resets
    resets_charge: Value = None
    covered: Value = None  # on two lives: the share of contracts on which it is still to be paid
    claiming: Value = None  # and the share on which it is paid in this step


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
    surrender_rate_within: Rates
    surrender_rate_at_end: Rates
    has_anniversary: Value
    matures: Value
    has_event: Value
    annuitant_age: Value
    riders: dict[str, RiderSchedule]
    lapse: Any
    withdrawals: Any
    election: Any
    termination: Any
    automatic_withdrawal: Value
    required_distribution: Value  # a share of the account
    deposit: Value
    adjustment_years: Value  # left to run, for a market value adjustment
    annuitants: Any
    transfers: dict[str, Any]
    segments: tuple[Clock, ...]
    exit_rates: dict[str, Value]  # of the termination options
    treaties: dict[str, Any]
    payout: Any = None
    share: Value = None  # of a whole step, where the first is short


def schedules(contract: Contract, months_per_step: int, steps: int) -> Schedule:
    """Each entry gains a leading axis of steps."""
    elapsed = months_per_step * jnp.arange(steps, dtype=contract.weight.dtype)
    calendar, product = contract.calendar, contract.product

    def periods(of_step: Callable[[Period], Any]) -> Any:
        return jax.vmap(lambda t: of_step(Period(calendar, t, months_per_step)))(elapsed)

    each = periods(functools.partial(_schedule, contract))
    if product.payout is None:
        return each if calendar.joint is None else _on_two_lives(contract, each, periods)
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
    return survivors(purchase.mortality, contract.calendar)


def surrender_rate(contract: Contract, elapsed_months: Value) -> Rates:
    """What applies just after this many months, an anniversary included."""
    terms = contract.product.surrender_charge
    return terms and terms.rates_at(contract.calendar, elapsed_months)


def has_surrender_charge(contract: Contract, elapsed_months: Value) -> Value:
    return greatest(jax.tree.leaves(surrender_rate(contract, elapsed_months))) > 0


def _schedule(contract: Contract, period: Period) -> Schedule:
    product, assumptions = contract.product, contract.assumptions
    fixed, surrender = product.fixed_account, product.surrender_charge
    riders = {name: rider_schedule(rider, period) for name, rider in product.riders.items()}
    weights = _fund_weights(contract, period)
    events = [period.has_anniversary, period.matures]
    events += [riders[name].tops_up for name in product.riders_with("top_up")]
    events += [
        period.dates_every(it.months) > 0 for r in product.riders.values() for it in r.resets
    ]
    purchase = assumptions.annuity_purchase
    annuitants = None if purchase is None else purchase.mortality
    automatic, by_law = product.automatic_withdrawal, product.required_distributions
    years_paid: Value = period.years
    if product.payment_timing != "each_step":
        years_paid = jnp.where(period.has_anniversary, 1.0, 0.0)
    paying = period.following if product.payment_timing == "after_anniversary" else period
    adjustment = product.market_value_adjustment
    return Schedule(
        fund_weights=tuple(weights),
        revenue_sharing=_revenue_sharing(contract, period, weights),
        guaranteed_interest=fixed and jnp.expm1(jnp.log1p(fixed.guaranteed_rate) * period.years),
        interest_spread=None if not fixed or fixed.spread is None else fixed.spread * period.years,
        asset_charge=continuous_charge(product.asset_charge, period),
        policy_fee=product.policy_fee * _years_charged(product.policy_fee_months, period),
        expense=planned(assumptions.expenses, period),
        commissions=product.commissions and product.commissions.schedule(period),
        death_probability=assumptions.mortality.death_probability(period),
        surrender_rate_within=surrender and surrender.rates_within(period),
        surrender_rate_at_end=surrender_rate(contract, period.elapsed_months + period.months),
        has_anniversary=period.has_anniversary,
        matures=period.matures,
        has_event=greatest(events),
        annuitant_age=annuitants and annuitants.table_age(period.age_months + period.months_to_end),
        riders=riders,
        lapse=planned(assumptions.lapse, period),
        withdrawals=planned(assumptions.withdrawals, paying),
        election=planned(assumptions.election, period),
        termination=planned(assumptions.termination, period),
        automatic_withdrawal=None if automatic is None else automatic * years_paid,
        required_distribution=by_law
        and product.tax_qualified * by_law.yearly_share(paying) * years_paid,
        deposit=product.deposits and product.deposits.due(period),
        adjustment_years=adjustment and adjustment.years_left(period),
        annuitants=annuitant_schedule(contract, period),
        transfers={name: it.schedule(period) for name, it in product.transfers.items()},
        segments=tuple(clock(it, period) for it in contract.segments),
        exit_rates={name: it.schedule(period) for name, it in product.termination_options.items()},
        treaties={name: treaty.schedule(period) for name, treaty in contract.treaties.items()},
        share=period.share,
    )


def _years_charged(every_months: int | None, period: Period) -> Value:
    """Of a yearly fee that is taken on dates so far apart, or else evenly."""
    return (
        period.years
        if every_months is None
        else period.dates_every(every_months) * every_months / 12
    )


def _on_two_lives(contract: Contract, each: Schedule, periods: Any) -> Schedule:
    """A contract's lives are in the same proportions in every scenario."""
    calendar, mortality = contract.calendar, contract.assumptions.mortality
    other = periods(
        lambda it: mortality.death_probability(replace(it, calendar=calendar.of_second_life))
    )
    lives, status = TwoLives(each.death_probability, other), calendar.joint
    assert status is not None
    in_force, riders = lives.going_on(status), dict(each.riders)
    for name, rider in contract.product.riders.items():
        if (own := earlier_death(rider, calendar)) is not None:
            riders[name] = riders[name]._replace(
                covered=safe_ratio(lives.going_on(own), in_force),
                claiming=safe_ratio(lives.ending(own), in_force),
            )
    return each._replace(
        death_probability=safe_ratio(lives.ending(status), in_force), riders=riders
    )


def earlier_death(rider: Rider, calendar: Calendar) -> SecondLife | None:
    """The lives of a death benefit that may be paid before the contract ends."""
    if calendar.joint is None or rider.living or rider.lives in (None, "last_survivor"):
        return None
    own: Any = calendar.lasting_until(rider.lives).joint
    # It is paid only by contracts that are still in force.
    return replace(own, alone=jnp.minimum(own.alone, calendar.joint.alone))


def continuous_charge(yearly_charge: Value, period: Period) -> Array:
    return -jnp.expm1(-yearly_charge * period.years)


def rider_schedule(rider: Rider, period: Period) -> RiderSchedule:
    period = rider.own_period(period)
    in_effect, years = (
        jnp.where(rider.lasts(period), 1.0, 0.0),
        _years_charged(rider.charge_months, period),
    )
    charge = rider.charge * years
    if rider.charge_basis == "account_value" and rider.charge_months is None:
        charge = continuous_charge(rider.charge, period)
    tops_up = jnp.asarray(rider.tops_up(period), dtype=bool) if rider.has("top_up") else None
    if tops_up is not None and rider.has_end:
        tops_up &= in_effect > 0
    reset = rider.charge_reset
    return RiderSchedule(
        charge * in_effect,
        in_effect,
        tops_up,
        rider.schedule(period),
        years_charged=reset and years * in_effect,
        resets_charge=reset and period.dates_every(reset.months) > 0,
    )


def _fund_weights(contract: Contract, period: Period) -> Array:
    """Deductions are pro rata, so the mix is the opening shares times each fund's own growth."""
    since_mix_was_set: Value = 0 if contract.product.rebalances else period.elapsed_years
    holdings = contract.holdings
    if holdings.apart:
        since_mix_was_set *= jnp.arange(len(holdings.share)) >= holdings.apart
    return holdings.mix * jnp.exp(-holdings.fee * (since_mix_was_set + period.years))


def _revenue_sharing(contract: Contract, period: Period, weights: Array) -> tuple[Value, ...]:
    holdings = contract.holdings
    rates = period.years * contract.assumptions.revenue_sharing.yearly_rate(
        period, holdings.guaranteed_revenue_sharing, holdings.revenue_sharing
    )
    return tuple(rates if len(rates) == 1 else rates * weights)
