"""From a group's ledger to each scenario's greatest present value: AG 43 A1.2, and VM-21 4.B."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from vagpu.assets.cash_flows import CashFlows, from_ledger
from vagpu.assets.deficiency import Deficiencies
from vagpu.assets.general_account import Funding
from vagpu.engine.opening import Opening
from vagpu.engine.projector import Ledger
from vagpu.hedging.instruments.positions import HedgeFlows
from vagpu.reinsurance.coinsurance import Ceded, ceded_ledger
from vagpu.reinsurance.settlement import TreatyTerms, settle
from vagpu.reserves.statutory.formula import ByScenario, Scalar, library

_MOST_ITERATIONS = 100
_TOLERANCE = 1e-11  # of the largest balance in a scenario

ByYear = Float[Array, "year scenario"]


class Misdealt(NamedTuple):
    """By how much the opening balances of each scenario's shares, scaled up, exceed the group's."""

    general_account_reserve: Float[Any, " scenario"]
    surrender_charge: Float[Any, " scenario"]


class GroupTerms(NamedTuple):
    """All that meets one group's ledger."""

    opening: Opening
    funding: Funding
    treaties: dict[str, TreatyTerms]
    hedges: HedgeFlows | None
    tax_rate: Scalar
    pimr: Scalar = 0.0  # what each scenario reserve is reduced by
    has_working_reserve: bool = True  # as AG 43 and C-3 Phase II measure a deficiency
    iterates: bool = False
    ceded: Ceded | None = None  # under treaties of the whole contract
    misdealt: tuple[Misdealt, Misdealt] | None = None  # of `opening`, and of `ceded`

    @property
    def held(self) -> Opening:
        return self.opening if self.ceded is None else self.ceded.taken_from(self.opening)

    def on_scenarios(self, scenarios: Any) -> "GroupTerms":
        """They count round, past the last."""
        by_scenario = self.funding.new_money_rate, self.hedges, self.misdealt
        rate, hedges, misdealt = jax.tree.map(
            lambda it: it.take(scenarios, axis=-1, mode="wrap"), by_scenario
        )
        funding = self.funding._replace(new_money_rate=rate)
        return self._replace(funding=funding, hedges=hedges, misdealt=misdealt)


class ScenarioValues(NamedTuple):
    greatest: ByScenario  # starting assets included
    year: Int[Any, "group scenario"]
    unfloored: ByScenario
    floored: ByScenario
    in_force: ByScenario | None  # in that year, where it is projected
    present_values: Float[Any, "year scenario"]  # of all groups together, as are the next
    starting_assets: Float[Any, " scenario"]


def cash_flows(terms: GroupTerms, ledger: Ledger) -> CashFlows:
    def opened(lines: Ledger, opening: Opening | Ceded, side: int) -> CashFlows:
        """A dealt ledger goes on from its own shares' balances."""
        reserve, charge = opening.general_account_reserve, opening.surrender_charge
        if terms.misdealt is not None:
            more = terms.misdealt[side]
            reserve, charge = reserve + more.general_account_reserve, charge + more.surrender_charge
        return from_ledger(lines, reserve, charge)

    flows = opened(ledger, terms.opening, 0)
    for name, treaty in terms.treaties.items():
        flows = flows.plus(*settle(name, treaty, ledger, terms.funding.months_per_step))
    if (ceded := terms.ceded) is not None:
        # Whoever holds the assets behind the reinsurer's share, it has all that they earn.
        flows = flows.less(opened(ceded_ledger(ledger), ceded, 1))
    if terms.hedges is None:
        return flows
    return flows.plus(end_step=terms.hedges.cash, hedge_value=terms.hedges.value)


def deficiencies(terms: GroupTerms, ledger: Ledger, surplus: Any) -> Deficiencies:
    """`surplus` is the starting assets less the Working Reserve.

    Under VM-01 a deficiency is the negative of the projected assets, separate account included.
    """
    found = terms.funding.deficiencies(cash_flows(terms, ledger), terms.tax_rate, surplus)
    if terms.has_working_reserve:
        return found
    held = ledger["assets_apart"] + ledger["general_account_reserve"]
    held, edge = held - ledger["unamortized_surrender_charge"], jnp.ones_like(held[:1])
    if terms.ceded is not None:
        held = held - ceded_ledger(ledger)["ceded_reserve"]
    # Contracts still in force at the horizon leave with their cash value, as 4.B.4 needs.
    working_reserve = jnp.concatenate([terms.held.working_reserve * edge, held[:-1], 0 * edge])
    return found._replace(accumulated=found.accumulated - working_reserve)


def greatest_of(present_values: Any, first_year: int) -> tuple[Any, Any]:
    """The greatest by scenario, and the first year that reaches it but for rounding."""
    considered, xp = present_values[first_year:], library(present_values)
    greatest, rounding = considered.max(axis=0), _TOLERANCE * xp.abs(present_values).max(axis=0)
    return greatest, first_year + (considered >= greatest - rounding).argmax(axis=0)


def scenario_values(terms: GroupTerms, ledger: Ledger) -> ScenarioValues:
    """Of one group. Direct iteration that does not settle gives NaN."""
    steps, opening = 12 // terms.funding.months_per_step, terms.held
    first_year = 0 if terms.has_working_reserve else 1

    def present_values(surplus: Array) -> ByYear:
        accumulated, discount = deficiencies(terms, ledger, surplus)
        return (accumulated * discount)[::steps]

    surplus = terms.funding.surplus + jnp.zeros(ledger["cash_end_step"].shape[1])
    if terms.iterates:
        size = jnp.maximum(jnp.maximum(opening.account_value, opening.guarantee), 1.0)
        surplus = _direct_iteration(present_values, first_year, surplus, size)
    values, assets = present_values(surplus), opening.working_reserve + surplus
    greatest, year = greatest_of(values, first_year)
    greatest = assets + (lax.stop_gradient(greatest) if terms.iterates else greatest)
    unfloored, floor, in_force = greatest - terms.pimr, opening.cash_surrender_value, None
    if "in_force" in ledger:
        in_force = jnp.take_along_axis(ledger["in_force"], (year * steps - 1)[None], axis=0)[0]
    floored = jnp.where(unfloored < floor, floor, unfloored)
    return ScenarioValues(greatest, year, unfloored, floored, in_force, values, assets)


def _direct_iteration(
    present_values: Callable[[Array], ByYear], first_year: int, guess: Array, size: Scalar
) -> Float[Array, " scenario"]:
    """4.B.4: the surplus that leaves no deficiency. By secants, within any bracket found."""

    def shortfall(surplus: Array) -> tuple[Array, Array]:
        values = present_values(surplus)
        short = values[first_year:].max(axis=0)
        return short, jnp.abs(short) > _TOLERANCE * (size + jnp.abs(values).max(axis=0))

    def improve(search: tuple[Any, ...]) -> tuple[Any, ...]:
        count, surplus, short, is_open, slope, low, high = search
        low, high = jnp.where(short > 0, surplus, low), jnp.where(short < 0, surplus, high)
        trial = surplus + short / slope
        trial = jnp.where((trial > low) & (trial < high), trial, (low + high) / 2)
        trial = jnp.where(is_open, trial, surplus)
        later, is_open = shortfall(trial)
        secant = (short - later) / (trial - surplus)
        slope = jnp.where((secant > 0) & jnp.isfinite(secant), secant, slope)
        return count + 1, trial, later, is_open, slope, low, high

    def solve(_: Any, guess: Array) -> Array:
        ones = jnp.ones_like(guess)
        first = 0, guess, *shortfall(guess), ones, -jnp.inf * ones, jnp.inf * ones
        last = lax.while_loop(lambda it: it[3].any() & (it[0] < _MOST_ITERATIONS), improve, first)
        return jnp.where(last[3], jnp.nan, last[1])

    # The solution is at a kink, between lending the last balance and borrowing it, so its slope is
    # taken just above. Scenarios are independent, which makes the linear system diagonal.
    margin = lax.stop_gradient(1e-5 * size)
    return lax.custom_root(
        lambda surplus: shortfall(surplus + margin)[0],
        guess,
        solve,
        lambda linear, wanted: wanted / linear(jnp.ones_like(wanted)),
    )
