"""One product's contracts as the method sees them: benefits, charges and risk attributes."""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vagpu.assumptions.dynamic_behaviour import DynamicLapse
from vagpu.assumptions.mortality import Mortality
from vagpu.assumptions.rate_tables import highest, is_table
from vagpu.contracts.contract import Batch, Contract
from vagpu.contracts.death_benefits import EarningsBenefit
from vagpu.core.arrays import without_repeats
from vagpu.core.errors import setting_error
from vagpu.core.parameters import MONEYNESS, Charge, Multiple, RatesByYear, SignedRate
from vagpu.core.parts import build
from vagpu.core.period import OLDEST_AGE, Period
from vagpu.engine.seriatim import for_each_contract
from vagpu.reserves.alternative import designs
from vagpu.reserves.alternative.fund_classes import categorize, mix_of, separate_share
from vagpu.reserves.alternative.grid import FUND_CLASSES, PRESCRIBED, WITHDRAWAL_ADJUSTMENTS
from vagpu.reserves.alternative.mortality import expected_mortality, net_single_premium_ratio
from vagpu.reserves.alternative.settings import KEY, ProductSettings
from vagpu.reserves.model import Model

_CONTRACT = PRESCRIBED["contract"]


class Parameters(eqx.Module):
    account_charges: Charge = None
    margin_offset: SignedRate = None
    cost_adjustment: Multiple = 1.0
    margin_adjustment: Multiple = 1.0
    lapse_rate: RatesByYear = None
    current_inflation: SignedRate = None


class Benefit(NamedTuple):
    """A GMDB or an earnings benefit. Amounts are for one contract, whatever its weight."""

    guaranteed_value: np.ndarray
    designs: designs.Weights
    withdrawal_adjustment: int
    margin_offset: np.ndarray
    cost_adjustment: Any = 1.0
    margin_adjustment: Any = 1.0


@dataclass(frozen=True)
class Terms:
    name: str
    batch: Batch
    account_value: np.ndarray
    fund_class: np.ndarray
    account_charges: np.ndarray
    margin_offset: np.ndarray
    mortality_ratio: Any
    benefits: list[Benefit]  # the GMDB first
    ceded_share: Any
    ceded_premium: Any  # a yearly amount
    lapse_rate: np.ndarray | None
    inflation: np.ndarray
    warnings: list[str]


def per_unit(amount: Any, whole: np.ndarray, if_empty: float = 0.0) -> np.ndarray:
    return np.divide(amount, whole, np.full(len(whole), if_empty), where=whole > 0)


def read_terms(
    model: Model, batch: Batch, settings: ProductSettings, classes: np.ndarray, standard: str | None
) -> Terms:
    """`classes` has the class of each fund in the run file."""
    name, contracts = model.block.product_name(batch), batch.contracts
    key, product, assumptions = f"{KEY}.products.{name}", contracts.product, contracts.assumptions
    given = settings.model_dump(include={f.name for f in fields(Parameters)}, exclude_none=True)
    own = model.per_contract(build(Parameters, given, model.context, key), batch.positions)
    model.inforce.raise_problems()
    tabular, expected = None, expected_mortality(contracts, settings, standard, key)
    if expected is not None:
        tabular = build(Mortality, {"table": _CONTRACT["mortality"]}, model.context, key)
    bases, revenue_sharing, mortality_ratio = for_each_contract(
        _on_valuation_date,
        (replace(contracts, treaties={}), expected),
        tabular,
        threads=model.projector.engine.threads,
    )
    fixed, separate = contracts.fixed_account, separate_share(contracts)
    value = contracts.separate_account + (0.0 if fixed is None else fixed)

    # A4.1 E): gross and net asset-based charges.
    rider_charges = {
        each: rider.charge * (value if rider.charge_basis == "account_value" else bases[each])
        for each, rider in product.riders.items()
    }
    charges = separate * product.asset_charge + per_unit(sum(rider_charges.values()), value)
    fund_fees = (contracts.holdings.share * contracts.holdings.fee).sum(axis=1)
    # One margin offset stands for every year.
    expenses = highest(assumptions.expenses.of_account_value)
    net_charges = charges + separate * revenue_sharing - expenses
    margin_offset = _given(own.margin_offset, net_charges - _highest_trail(contracts))

    # The earnings benefit is funded by its own charge, so that no margin counts twice.
    riders = sorted(product.riders, key=lambda n: isinstance(product.riders[n], EarningsBenefit))
    margins = [per_unit(rider_charges[each], value) for each in riders[1:]]
    margins.insert(0, margin_offset - sum(margins))
    benefits, warnings = [], list[str]()
    if product.commissions is not None and product.commissions.chargeback is not None:
        warnings.append(f"{key}: the factors take no credit for commissions.chargeback.")
    for each, margin in zip(riders, margins, strict=True):
        chosen = settings if each == riders[0] else None
        weights, adjustment = _design(contracts, each, chosen, key, warnings)
        factors = (own.cost_adjustment, own.margin_adjustment) if chosen else ()
        benefits.append(Benefit(bases[each], weights, adjustment, margin, *factors))

    mix = mix_of(contracts, classes, list(model.catalogue.funds))
    fund_class = categorize(mix)
    if settings.fund_class is not None:
        fund_class[:] = FUND_CLASSES.index(settings.fund_class)
    return Terms(
        name,
        batch,
        value,
        fund_class,
        _given(own.account_charges, charges + separate * fund_fees),
        margin_offset,
        mortality_ratio,
        benefits,
        *_cessions(contracts, value, bases, rider_charges),
        _base_lapse_rate(assumptions.lapse, key) if own.lapse_rate is None else own.lapse_rate,
        _given(own.current_inflation, assumptions.expenses.inflation),
        warnings,
    )


def _highest_trail(contracts: Contract) -> Any:
    """From this contract year on, since one margin offset stands for every year."""
    terms = contracts.product.commissions
    if terms is None or terms.trail is None:
        return 0.0
    from_each_year = np.maximum.accumulate(without_repeats(terms.trail)[:, ::-1], axis=1)[:, ::-1]
    years = np.minimum(contracts.calendar.duration_months // 12, OLDEST_AGE).astype(np.intp)
    return np.broadcast_to(from_each_year, terms.trail.shape)[np.arange(len(years)), years]


def _given(parameter: np.ndarray | None, derived: np.ndarray) -> np.ndarray:
    return derived if parameter is None else parameter


def _base_lapse_rate(rule: Any, key: str) -> np.ndarray | None:
    if rule is not None and type(rule) is not DynamicLapse:
        cause = "is required with a lapse rule of your own: the rates before the dynamic multiplier"
        raise setting_error(f"{key}.lapse_rate", cause)
    if rule is not None and is_table(rule.rate) and rule.rate.edges(MONEYNESS):
        cause = (
            "is required with a lapse table by moneyness, since the method has its own multiplier"
        )
        raise setting_error(f"{key}.lapse_rate", cause)
    return None if rule is None else rule.rate


def _design(
    contracts: Contract, name: str, chosen: ProductSettings | None, key: str, warnings: list[str]
) -> tuple[designs.Weights, int]:
    """`chosen` is None for an earnings benefit that stands beside a GMDB."""
    rider = contracts.product.riders[name]
    adjustment = getattr(rider, "withdrawal_adjustment", None)
    adjustment = (chosen and chosen.withdrawal_adjustment) or adjustment
    if adjustment not in WITHDRAWAL_ADJUSTMENTS:
        raise setting_error(f"{key}.withdrawal_adjustment", f"is required by the rider {name}")
    if chosen and chosen.design:
        weights = designs.named_weights(chosen.design, len(contracts.weight))
    else:
        try:
            weights = designs.derived_weights(rider, contracts.calendar)
        except ValueError as error:
            if chosen is None:
                raise setting_error(key, f"no factors suit the rider {name}: {error}") from None
            cause = f"is required by the rider {name}, with factors adjusted to suit: {error}"
            raise setting_error(f"{key}.design", cause) from None
        if varied := designs.variations(rider):
            warnings.append(
                f"{key}: the rider {name} differs from the published design in "
                f"{', '.join(varied)}. AG 43 A4.3 G) leaves it to you whether that is minor."
            )
    return weights, WITHDRAWAL_ADJUSTMENTS.index(adjustment)


def _cessions(
    contracts: Contract, value: np.ndarray, bases: dict, rider_charges: dict
) -> tuple[Any, Any]:
    """A2.1 C): the share of death claims that is recovered, and the premiums at today's rate."""
    share, premium = 0.0, 0.0
    for treaty in contracts.treaties.values():
        covered = list(bases) if treaty.includes("death") else []
        if treaty.premium_rate is None:
            whole = sum(rider_charges[name] for name in covered)
        elif treaty.premium_basis == "account_value":
            whole = treaty.premium_rate * value
        else:
            whole = treaty.premium_rate * np.max([0 * value, *(bases[n] for n in covered)], axis=0)
        ceded = treaty.share * treaty.in_force()
        share, premium = share + ceded * bool(covered), premium + ceded * whole
    return share, premium


def _on_valuation_date(
    contract: Contract, expected: Mortality | None, tabular: Mortality | None
) -> tuple[dict, Array, Array]:
    """Each rider's base, the revenue sharing allowed in every year, and the mortality ratio."""
    riders, holdings, calendar = contract.product.riders, contract.holdings, contract.calendar
    bases = {name: jnp.asarray(r.benefit_base(r.start()), float) for name, r in riders.items()}

    def shared(year: Array) -> Array:
        rates = contract.assumptions.revenue_sharing.yearly_rate(
            Period(calendar, 12 * year, 12),
            holdings.guaranteed_revenue_sharing,
            holdings.revenue_sharing,
        )
        return jnp.sum(holdings.share * rates)

    lowest = jax.vmap(shared)(jnp.arange(_CONTRACT["years"], dtype=float)).min()
    if expected is None or tabular is None:
        return bases, lowest, jnp.ones(())
    return bases, lowest, net_single_premium_ratio(expected, tabular, calendar)
