"""What each contract of a past inforce was expected to do, by the projection's own rules."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vagpu.contracts.contract import Contract
from vagpu.core.arrays import Value, greatest
from vagpu.core.errors import setting_error
from vagpu.core.period import Period
from vagpu.economy.curves import tenor_name
from vagpu.projection.lapses import lapse_probability
from vagpu.projection.layouts import in_each_scenario, prepare
from vagpu.projection.market import Market
from vagpu.projection.schedule import surrender_rate
from vagpu.projection.state import opening_state
from vagpu.reserves.ag43 import behaviour
from vagpu.reserves.ag43.prescribed import Prescribed, prescribed_assumptions
from vagpu.reserves.ag43.rates import contract_rates
from vagpu.reserves.ag43.settings import Ag43Settings
from vagpu.reserves.guarantee_values import ValueBasis, valued_riders
from vagpu.reserves.model import Model
from vagpu.reserves.own_riders import require_values
from vagpu.reserves.seriatim import for_each_contract


class Expected(NamedTuple):
    """At the period's start. The last two are probabilities of lapsing within the period."""

    account_value: Any
    age: Any
    duration: Any
    moneyness: Any
    has_surrender_charge: Any
    has_living_benefit: Any
    prudent: Any
    standard_scenario: Any


class _Yields(dict[float, Value]):
    def __missing__(self, tenor: float) -> Value:
        cause = (
            f"each needs yields = {{{tenor_name(tenor)} = ...}}, as the lapse rule reads that yield"
        )
        raise setting_error("prudent.lapses.extracts", cause)


def expected_lapses(
    model: Model, settings: Ag43Settings, months: int, yields: dict[float, float]
) -> Expected:
    """Zeros for a payout annuity, which cannot be surrendered."""
    block, threads = model.block, model.projector.engine.threads
    # Only the Discount Rate bears on lapses.
    unused = {"current_credited_rate": 0.0, "valuation_rate": None}
    discount = contract_rates(model, settings.model_copy(update=unused)).discount
    prescribed, curve = prescribed_assumptions(model, settings), jax.tree.map(np.array, yields)
    found = np.zeros((len(Expected._fields), len(block)))
    for batch in (batch for batch in block.batches if batch.contracts.product.payout is None):
        key = f"products.{block.product_name(batch)}"
        require_values(batch.contracts, key, "the Standard Scenario")
        basis = model.per_contract(prescribed, batch.positions)
        model.inforce.raise_problems()
        each = batch.contracts, basis, discount[batch.positions]
        found[:, batch.positions] = for_each_contract(
            _expected, each, curve, months, settings.months_per_step, threads=threads
        )
    return Expected(*found)


def _expected(
    contract: Contract,
    prescribed: Prescribed,
    discount_rate: Value,
    yields: dict[float, Value],
    months: int,
    standard_step: int,
) -> Expected:
    product = contract.product
    fixture, schedule = prepare(contract, months, 1)
    now = jax.tree.map(lambda entry: entry[0], schedule)
    holding = opening_state(fixture).holding
    situation = holding.situation(contract, Market(None, None, _Yields(yields)), now)

    today = Period(contract.calendar, jnp.zeros(()), standard_step)
    basis = ValueBasis(discount_rate, prescribed.mortality, prescribed.annuitant_mortality)
    terms = behaviour.current_terms(product, today, basis, prescribed.settlement)
    current = behaviour.moneyness(product.riders, holding.riders, situation.account_value, terms)
    is_charged = product.surrender_charge is not None and surrender_rate(contract, 0) > 0
    expected = Expected(
        account_value=situation.account_value,
        age=today.age,
        duration=today.completed_years + 1,
        moneyness=situation.moneyness,
        has_surrender_charge=is_charged,
        has_living_benefit=greatest(now.riders[name].in_effect for name in valued_riders(product)),
        prudent=lapse_probability(fixture, situation, now),
        standard_scenario=1 - (1 - behaviour.lapse_rate(current, is_charged)) ** (months / 12),
    )
    return in_each_scenario(expected, today.elapsed_months)
