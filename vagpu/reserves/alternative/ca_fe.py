"""Components CA and FE: one scenario at prescribed returns, on the engine's step. AG 43 A4.2."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from vagpu.assumptions.dynamic_behaviour import DynamicLapse
from vagpu.assumptions.expenses import Expenses
from vagpu.contracts.contract import Contract
from vagpu.contracts.product import FixedAccount
from vagpu.core.arrays import safe_ratio
from vagpu.core.parameters import TABLE_LENGTH
from vagpu.core.period import Period
from vagpu.engine.opening import opening_of
from vagpu.engine.seriatim import for_each_contract
from vagpu.engine.walk import every_step
from vagpu.projection.flows import Flows
from vagpu.projection.market import Market, as_seen_by
from vagpu.projection.state import State, prepare
from vagpu.reserves.alternative.grid import PRESCRIBED

_FE = PRESCRIBED["fixed_expenses"]


def lapse_multiplier(ratio: np.ndarray) -> np.ndarray:
    """The Dynamic Lapse Multiplier of A4.2 A), from GV / AV on the valuation date."""
    terms = PRESCRIBED["lapse_multiplier"]
    return np.clip(1 - terms["slope"] * (ratio - terms["threshold"]), terms["floor"], terms["cap"])


def ca_and_fe(
    contracts: Contract,
    fund_classes: np.ndarray,
    lapse_rate: np.ndarray | None,
    multiplier: np.ndarray,
    inflation: np.ndarray,
    threads: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    """`fund_classes` has one entry for each fund of the run file. Weights are included."""
    lapse = None
    if lapse_rate is not None:
        lapse = DynamicLapse(lapse_rate, floor=multiplier, cap=multiplier)
    expenses = Expenses(contracts.assumptions.expenses.per_contract, inflation)
    assumptions = replace(contracts.assumptions, lapse=lapse, expenses=expenses)
    charge = contracts.product.surrender_charge
    outlasts = charge is not None and charge.rates[:, _FE["years"] :].any()
    years = TABLE_LENGTH if outlasts else _FE["years"]
    growth = 1 + np.array(PRESCRIBED["fund_classes"]["net_return"])[fund_classes]
    market = Market(np.tile(growth[:, None, None], (1, years, 1)), np.zeros((years, 1)), {})
    return for_each_contract(
        _components,
        (replace(contracts, assumptions=assumptions, treaties={}),),
        as_seen_by(market, contracts.product.rebalances),
        threads=threads,
    )


def _components(contract: Contract, market: Market) -> tuple[Array, Array]:
    fixture, schedule = prepare(_at_net_returns(contract), 12, market.steps)
    schedule = schedule._replace(death_probability=jnp.zeros(market.steps))

    def keep(state: State, flows: Flows) -> list[Any]:
        lines = "in_force", "maturities", "unamortized_surrender_charge", "expenses", "policy_fees"
        return [jnp.sum(flows.line(line)) for line in lines]

    in_force, maturing, unamortized, expenses, fees = every_step(fixture, schedule, market, keep)
    years = jnp.arange(market.steps, dtype=float)

    def present_value(amounts: Array, time_in_year: Array | float) -> Array:
        return jnp.sum(amounts * (1 + PRESCRIBED["discount_rate"]) ** -(years + time_in_year))

    # A4.2 B). Those who lapse pay their own surrender charge.
    opening = jnp.append(opening_of(contract).surrender_charge, unamortized[:-1])
    persisting = safe_ratio(in_force + maturing, jnp.append(contract.weight, in_force[:-1]))
    period = Period(contract.calendar, 12 * years, 12)
    length = period.years_before(contract.calendar.months_to_maturity)
    ca = present_value(persisting * opening - unamortized, length)
    ca += present_value(PRESCRIBED["borrowing_cost"] * opening * length, 0.0)

    # A4.2 C).
    inflated = expenses * _price_index(contract.assumptions.expenses.inflation, years + 1)
    fe = present_value(jnp.where(years < _FE["years"], (inflated - fees) * length, 0), length / 2)
    return ca, fe


def _price_index(current: Array, year: Array) -> Array:
    """Inflation is the CIR in the second year, and the ultimate rate from the eighth."""
    ultimate = _FE["ultimate_inflation"]
    ends = jnp.array([jnp.maximum(current, ultimate), ultimate])
    rate = jnp.interp(year, jnp.array([2.0, _FE["ultimate_year"]]), ends)
    return jnp.cumprod(jnp.where(year > 1, 1 + rate, 1.0))


def _at_net_returns(contract: Contract) -> Contract:
    """The prescribed returns are net of asset-based charges, and the fixed rate is guaranteed."""
    product, fixed = contract.product, contract.product.fixed_account
    riders = {
        name: eqx.tree_at(lambda rider: rider.charge, rider, 0.0)
        for name, rider in product.riders.items()
    }
    fixed = fixed and FixedAccount(fixed.guaranteed_rate, net_of_charges=fixed.net_of_charges)
    level_expenses = Expenses(contract.assumptions.expenses.per_contract)
    return replace(
        contract,
        calendar=replace(contract.calendar, joint=None),
        holdings=replace(contract.holdings, fee=0.0),
        product=replace(product, asset_charge=0.0, riders=riders, fixed_account=fixed),
        assumptions=replace(contract.assumptions, expenses=level_expenses),
    )
