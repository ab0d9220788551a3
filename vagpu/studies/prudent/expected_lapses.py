"""What each contract of a past inforce was expected to do, by the projection's own rules."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vagpu.contracts.contract import Batch, Block, Contract
from vagpu.contracts.guarantee_value import ValueBasis
from vagpu.core.arrays import Value, greatest, in_each_scenario
from vagpu.core.errors import setting_error
from vagpu.core.period import Period
from vagpu.core.warning import warn
from vagpu.economy.curves import tenor_name
from vagpu.engine.own_riders import require_values
from vagpu.engine.seriatim import for_each_contract
from vagpu.projection.lapses import lapse_probability
from vagpu.projection.market import Market
from vagpu.projection.schedule import has_surrender_charge
from vagpu.projection.state import fixture_of, opening_state, prepare
from vagpu.reserves.ag43 import behaviour
from vagpu.reserves.ag43.prescribed import Prescribed, prescribed_assumptions
from vagpu.reserves.ag43.rates import contract_rates
from vagpu.reserves.ag43.settings import Ag43Settings
from vagpu.reserves.model import Model
from vagpu.reserves.vm21.prescribed.basis import PrescribedBasis
from vagpu.reserves.vm21.prescribed.settings import DISCOUNT_TENOR, PrescribedSettings


class Expected(NamedTuple):
    """At the period's start. The last is the probability of lapsing within the period."""

    account_value: Any
    age: Any
    duration: Any
    moneyness: Any
    has_surrender_charge: Any
    has_living_benefit: Any
    lapsing: Any


class _Yields(dict[float, Value]):
    def __missing__(self, tenor: float) -> Value:
        cause = (
            f"each needs yields = {{{tenor_name(tenor)} = ...}}, as the lapse rule reads that yield"
        )
        raise setting_error("prudent.lapses.extracts", cause)


def expected_lapses(
    model: Model, block: Block, months: int, yields: dict[float, float]
) -> Expected:
    """By the block's own rule. Zeros for a payout annuity, which cannot be surrendered."""
    found, curve = np.zeros((len(Expected._fields), len(block))), jax.tree.map(np.array, yields)
    for batch in _deferred(block):
        found[:, batch.positions] = for_each_contract(
            _expected, (batch.contracts,), curve, months, threads=model.projector.engine.threads
        )
    return Expected(*found)


def in_standard_projection(
    model: Model,
    standard: str,
    settings: PrescribedSettings,
    months: int,
    yields: dict[float, float],
) -> np.ndarray:
    """VM-21 6.C.6, over each contract's withdrawal cohorts."""
    if (interest := yields.get(DISCOUNT_TENOR)) is None:
        warn(
            f"The extract of {model.valuation_date} has no yields.10y, so its prescribed lapses "
            "rest on a GAPV at the valuation date's 10-year yield."
        )
    changes = {
        "cohorts": "all",
        "ten_year_yield": settings.ten_year_yield if interest is None else interest,
    }
    # Within one year's horizon, the cohorts that start later are all alike.
    first_year = model.market._replace(
        earned_rate=model.market.earned_rate[: 12 // model.months_per_step]
    )
    each_one = model.block.with_contracts(
        lambda it: replace(it.contracts, weight=np.ones(len(it.positions)))
    )
    basis = PrescribedBasis(
        replace(model, block=each_one, market=first_year),
        standard,
        settings.model_copy(update=changes),
    )
    for warning in basis.warnings:
        warn(warning)
    cohorts = basis.block()
    lapsing = expected_lapses(model, cohorts, months, yields).lapsing
    for batch in cohorts.batches:
        lapsing[batch.positions] *= batch.contracts.weight
    return np.bincount(cohorts.records, lapsing, len(model.block))


def in_standard_scenario(model: Model, settings: Ag43Settings, months: int) -> np.ndarray:
    """Table II of AG 43 A3.3 C)3)."""
    block, threads = model.block, model.projector.engine.threads
    # Only the Discount Rate bears on lapses.
    unused = {"current_credited_rate": 0.0, "valuation_rate": None}
    discount = contract_rates(model, settings.model_copy(update=unused)).discount
    prescribed, yearly = prescribed_assumptions(model, settings), np.zeros(len(block))
    for batch in _deferred(block):
        key = f"products.{block.product_name(batch)}"
        require_values(batch.contracts, key, "the Standard Scenario")
        basis = model.per_contract(prescribed, batch.positions)
        model.inforce.raise_problems()
        each = batch.contracts, basis, discount[batch.positions]
        yearly[batch.positions] = for_each_contract(
            _table_2_rate, each, settings.months_per_step, threads=threads
        )
    return 1 - (1 - yearly) ** (months / 12)


def _deferred(block: Block) -> list[Batch]:
    return [batch for batch in block.batches if batch.contracts.product.payout is None]


def _expected(contract: Contract, yields: dict[float, Value], months: int) -> Expected:
    fixture, schedule = prepare(contract, months, 1)
    now = jax.tree.map(lambda entry: entry[0], schedule)
    situation = opening_state(fixture).situation(
        contract, Market(None, None, _Yields(yields)), now, "lapse"
    )
    today = Period(contract.calendar, jnp.zeros(()), months)
    living = contract.product.exercisable_riders
    expected = Expected(
        account_value=situation.account_value,
        age=today.age,
        duration=today.completed_years + 1,
        moneyness=situation.moneyness,
        has_surrender_charge=has_surrender_charge(contract, 0),
        has_living_benefit=greatest(now.riders[name].in_effect for name in living),
        lapsing=lapse_probability(fixture, situation, now),
    )
    return in_each_scenario(expected, today.elapsed_months)


def _table_2_rate(
    contract: Contract, prescribed: Prescribed, discount_rate: Value, step: int
) -> Value:
    product, today = contract.product, Period(contract.calendar, jnp.zeros(()), step)
    account, states = opening_state(fixture_of(contract, step)).holding
    basis = ValueBasis(discount_rate, prescribed.mortality, prescribed.annuitant_mortality)
    terms = behaviour.current_terms(product, today, basis, prescribed.settlement)
    current = behaviour.moneyness(product.riders, states, account.value, terms)
    return behaviour.lapse_rate(current, has_surrender_charge(contract, 0))
