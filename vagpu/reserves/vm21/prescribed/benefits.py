"""VM-21 6.C.1: the type of each guarantee, and the other facts that pick a contract's rules."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp

from vagpu.contracts.benefit_base import BenefitBaseRider, Limit
from vagpu.contracts.product import Product
from vagpu.contracts.rider import Rider
from vagpu.contracts.withdrawal_benefit import WithdrawalBenefit
from vagpu.core.arrays import Value
from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.core.parameters import Amount, Flag, column
from vagpu.core.parts import defaults
from vagpu.core.period import Period

NOT_GIVEN = -1.0
_DEATH_TYPES = ("gmdb", "earnings_benefit")


class ProductFacts(eqx.Module):
    """The run file's `[vm21.prescribed.products.NAME]`."""

    administered: Flag = None
    plan_403b: Flag = column("plan_403b", blank=0.0)
    prior_year_deposits: Amount = column("prior_year_deposits", blank=NOT_GIVEN)
    index_linked: Flag = False
    dollar_for_dollar_limit: Limit = None
    withdrew_last_year: Flag = column("withdrew_last_year", blank=NOT_GIVEN)
    riders: dict[str, Literal["gmdb", "gmab", "gmib", "gmwb", "none"]] = defaults()


class Benefits(eqx.Module):
    """A contract's guarantees, on their contractual terms."""

    riders: dict[str, Any]
    types: dict[str, str]
    dollar_for_dollar_limit: Value  # None unless the GMIB is a hybrid

    @classmethod
    def of(cls, riders: dict[str, Any], types: dict[str, str], facts: ProductFacts) -> "Benefits":
        """A GMIB that rolls up and has a limit of its own is a hybrid, unless there is a GMWB."""
        own = (it.dollar_for_dollar_limit for it in riders.values() if could_be_hybrid(it))
        limit = None if "gmwb" in types.values() else next(own, None)
        return cls(riders, types, facts.dollar_for_dollar_limit if limit is None else limit)

    def of_type(self, *types: str) -> dict[str, Any]:
        return {name: self.riders[name] for name, its in self.types.items() if its in types}

    @property
    def living(self) -> dict[str, Any]:
        return self.of_type("gmab", "gmib", "gmwb", "gpaf")

    @property
    def is_hybrid(self) -> bool:
        return self.dollar_for_dollar_limit is not None

    @property
    def withdrawn_from(self) -> str | None:
        """The name of the GMWB or the hybrid GMIB."""
        return next(iter(self.of_type("gmib" if self.is_hybrid else "gmwb")), None)

    def any_in_effect(self, period: Period, *types: str) -> Value:
        return _any(rider.lasts(period) for rider in self.of_type(*types).values())

    def offers_growth(self, benefit_type: str) -> Value:
        """Growth in the base that does not depend on the account value."""
        rates = (getattr(r, "rollup_rate", None) for r in self.of_type(benefit_type).values())
        return _any(rate > 0 for rate in rates if rate is not None)


def _any(conditions: Any) -> Value:
    found: Value = False
    for condition in conditions:
        found = found | (condition > 0)
    return found


def as_withdrawal_benefit(rider: BenefitBaseRider, limit: Value) -> WithdrawalBenefit:
    """A GMWB's built-in terms; given a hybrid GMIB's `limit`, the lifetime GMWB of 6.C.3.j."""
    shared = WithdrawalBenefit if limit is None else BenefitBaseRider
    terms = {field.name: getattr(rider, field.name) for field in dataclasses.fields(shared)}
    if limit is not None:
        terms |= {"withdrawal_rate": jnp.reshape(limit, 1), "locked_rate": 0.0, "balance": None}
        terms |= dict.fromkeys(("dollar_for_dollar_limit", "ends_at_age", "ends_after_years"))
        terms |= {"ends_when_empty": False, "adjustment_timing": "at_once"}
    return WithdrawalBenefit(**terms)


def benefit_types(product: Product, facts: ProductFacts, name: str, key: str) -> dict[str, str]:
    """By rider, for the product `name` whose facts are at `key`. Type "none" is left out."""
    problems, types = Problems(), {}
    for unknown in facts.riders.keys() - product.riders.keys():
        cause = f"product {name} has no such rider; {suggestion(unknown, product.riders)}"
        problems += setting_error(f"{key}.riders.{unknown}", cause).problems
    for rider_name, rider in product.riders.items():
        with problems.gather():
            declared = facts.riders.get(rider_name)
            if declared != "none":
                types[rider_name] = _type_of(rider, declared, f"{key}.riders.{rider_name}")
    problems.raise_any()
    riders = {rider_name: product.riders[rider_name] for rider_name in types}
    _check_combination(Benefits.of(riders, types, facts), key)
    return types


def _type_of(rider: Rider, declared: str | None, key: str) -> str:
    built_in = rider.benefit_type
    if rider.has("payment_floor"):
        return "gpaf"
    if declared is None:
        if built_in is not None:
            return built_in
        raise setting_error(
            key,
            f"is required for your own rider {type(rider).__name__}: VM-21 6.C.1.c asks for the "
            'most similar benefit, one of "gmdb", "gmab", "gmib" and "gmwb", or "none"',
        )
    if built_in is not None:
        expected = "gmdb" if built_in in _DEATH_TYPES else built_in
        if declared != expected:
            raise setting_error(key, f'should be "{expected}" or "none" for this rider')
        return built_in
    if declared == "gmwb":
        cause = "the cohorts of VM-21 6.C.5 need the terms of the built-in gmwb; subclass it"
        raise setting_error(key, f"{type(rider).__name__} cannot be a gmwb: {cause}")
    if rider.living == (declared == "gmdb"):
        cause = f"{type(rider).__name__} has `living = {rider.living}`"
        raise setting_error(key, f"cannot be {declared!r}: {cause}")
    if declared == "gmib" and not rider.has("annuity_option"):
        raise setting_error(key, f"cannot be 'gmib': {type(rider).__name__} has no annuity_option")
    return declared


def _check_combination(benefits: Benefits, key: str) -> None:
    incomes, withdrawals = benefits.of_type("gmib"), benefits.of_type("gmwb")
    if len(incomes) > 1 or len(withdrawals) + benefits.is_hybrid > 1:
        raise setting_error(
            f"{key}.riders",
            f"{' and '.join([*incomes, *withdrawals])} cannot all set the prescribed behaviour; "
            'VM-21 6.C.1.b asks for the most prominent, so make the others "none"',
        )
    if benefits.is_hybrid and not any(map(could_be_hybrid, incomes.values())):
        raise setting_error(
            f"{key}.dollar_for_dollar_limit",
            "makes a hybrid GMIB, which VM-01 defines as a gmib that rolls up and has "
            'withdrawal_adjustment = "dollar_for_dollar"; the product has none',
        )


def could_be_hybrid(rider: Any) -> bool:
    is_income = rider.has("income_cost")
    return (
        is_income
        and rider.rolls_up
        and (rider.has_limit or rider.withdrawal_adjustment == "dollar_for_dollar")
    )


def with_stated_limits(products: Mapping[str, Any], vm21: Any) -> dict[str, Any]:
    """A limit given for the prescribed run alone is a term of the GMIB in every run."""
    found = dict(products)
    for name, facts in vm21.prescribed.products.items():
        try:
            limit = {"dollar_for_dollar_limit": facts["dollar_for_dollar_limit"]}
            riders = products[name]["riders"]
            changed = {
                rider: limit | terms
                for rider, terms in riders.items()
                if rider == "gmib" and terms["withdrawal_adjustment"] == "dollar_for_dollar"
            }
        except (KeyError, TypeError, AttributeError):  # Such faults are named when it is built.
            continue
        found[name] = products[name] | {"riders": riders | changed}
    return found
