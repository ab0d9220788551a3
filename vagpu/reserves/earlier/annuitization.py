"""One contract's Present Value of Annuitization Benefits, and its Allocation Risk Element."""

from typing import Annotated, Any, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from vagpu.assumptions.annuities import annuity_due
from vagpu.assumptions.lives import survival
from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.contract import Contract
from vagpu.contracts.guarantee_value import ValueBasis
from vagpu.contracts.treaty import Benefit
from vagpu.core.arrays import Value, greatest, positive_part, total
from vagpu.core.parameters import Rate, Years
from vagpu.core.period import Period
from vagpu.core.usual import Usual
from vagpu.projection.account import surrender_charge
from vagpu.projection.schedule import opening_separate_account, surrender_rate


class AnnuitizationOption(eqx.Module):
    """The contract's guaranteed purchase basis for a yearly income. No mortality: certain."""

    interest: Annotated[Rate, Usual(0, 0.07)]
    mortality: Mortality | None = None
    certain_years: Years = None
    applies: Literal["account_value", "cash_value"] = "account_value"

    def __check_init__(self) -> None:
        if self.mortality is None and self.certain_years is None:
            raise ValueError("give mortality for a life income, certain_years, or both")


class ContractFigures(NamedTuple):
    floor: Value
    floor_before_reinsurance: Value
    risk_element: Value


def contract_figures(
    contract: Contract,
    options: tuple[AnnuitizationOption, ...],
    mortality: Mortality,
    annuitization_rate: Value,
    valuation_rate: Value,
    ceded: tuple[str, ...],
    assumed: tuple[str, ...],
) -> ContractFigures:
    """`ceded` and `assumed` name the treaties that count."""
    basis = ValueBasis(annuitization_rate, mortality, mortality)
    account = total([opening_separate_account(contract), _fixed(contract)])
    income = _income_benefit_value(contract, basis)
    claim = positive_part(income - account)
    ordinary: Value = 0.0
    if contract.product.coverage == "contract":
        ordinary = _ordinary_value(contract, account, options, basis)
    else:
        income = _borne(contract, assumed, "living", claim)
    figures = (
        jnp.maximum(ordinary, income - _recovered(contract, ceded, "living", claim)),
        jnp.maximum(ordinary, income),
        _risk_element(contract, account, basis, valuation_rate, assumed),
    )
    return ContractFigures(*(contract.weight * figure for figure in figures))


def _recovered(contract: Contract, names: tuple[str, ...], benefit: Benefit, claim: Value) -> Value:
    treaties = (it for name, it in contract.treaties.items() if name in names)
    return total(it.in_force() * it.recovery(claim, 0.0) for it in treaties if it.includes(benefit))


def _borne(contract: Contract, assumed: tuple[str, ...], benefit: Benefit, claim: Value) -> Value:
    """The company's part of a claim, before it cedes any."""
    is_assumed = contract.product.coverage == "assumed"
    return _recovered(contract, assumed, benefit, claim) if is_assumed else claim


def _fixed(contract: Contract) -> Value:
    return 0.0 if contract.fixed_account is None else contract.fixed_account


def _today(contract: Contract, months: int) -> Period:
    return Period(contract.calendar, jnp.zeros(()), months)


def _charge(contract: Contract, months: int, account: Value) -> Value:
    return surrender_charge(contract, surrender_rate(contract, months), account)


def _annuity(contract: Contract, lives: Mortality | None, interest: Value, years: Value) -> Value:
    calendar = contract.calendar
    return annuity_due(lives, calendar, calendar.age_months, interest, years)


def _ordinary_value(
    contract: Contract, account: Value, options: tuple[AnnuitizationOption, ...], basis: ValueBasis
) -> Value:
    """Section IV C). A payout annuity's Working Reserve is already that present value."""
    if contract.product.payout is not None:
        return account

    def value(option: AnnuitizationOption) -> Value:
        years = 0.0 if option.certain_years is None else option.certain_years
        charge = _charge(contract, 0, account) if option.applies == "cash_value" else 0.0
        price = jnp.maximum(_annuity(contract, option.mortality, option.interest, years), 1.0)
        lives = None if option.mortality is None else basis.annuitant
        return (account - charge) / price * _annuity(contract, lives, basis.interest, years)

    return greatest(map(value, options))


def _income_benefit_value(contract: Contract, basis: ValueBasis) -> Value:
    """A GMIB is available once its waiting period is over, and is taken at its next date."""
    today = _today(contract, 1)
    return greatest(
        rider.is_eligible(today, 0) * rider.value(rider.start(), rider.terms_at(today, basis))
        for rider in contract.product.riders.values()
        if rider.has("income_cost") and rider.exercise == "anniversary"
    )


def _risk_element(
    contract: Contract, account: Value, basis: ValueBasis, interest: Value, assumed: tuple[str, ...]
) -> Value:
    """Appendix D of the March 2004 report, B 1) and 2)."""
    year, riders = _today(contract, 12), contract.product.riders.values()
    on_death = total(
        r.death_claim(r.start(), account, r.schedule(r.own_period(year))) * r.lasts(year)
        for r in riders
    )
    living = greatest(_exercisable(contract, r, account, basis) for r in riders if r.living)
    on_death = _borne(contract, assumed, "death", on_death)
    living = _borne(contract, assumed, "living", living)
    waived: Value = 0.0
    amortized: Value = 0.0
    if contract.product.coverage == "contract":
        waived = _charge(contract, 0, account)
        amortized = positive_part(waived - _charge(contract, 12, account))
    alive = survival(basis.before_exercise, year, 12)
    at_mid_year = (1 - alive) * (on_death + waived) / jnp.sqrt(1 + interest)
    return at_mid_year + alive * (living + amortized) / (1 + interest)


def _exercisable(contract: Contract, rider: Any, account: Value, basis: ValueBasis) -> Value:
    """The VAGLB Net Amount at Risk times its Indicator: footnotes 11 to 13."""
    today, year, state = _today(contract, 1), _today(contract, 12), rider.start()
    if rider.has("payment_floor"):
        payout: Any = contract.product.payout
        return positive_part(rider.payment_floor(state, rider.schedule(year)) - payout.payment)
    if rider.has("allowance"):
        return positive_part(
            rider.allowance(state, 1.0, rider.schedule(rider.own_period(year))) - account
        )
    terms = rider.terms_at(today, basis)
    if rider.has("present_value"):
        return positive_part(rider.value(state, terms) - account)
    return positive_part(rider.exercisable_value(state, terms, today, basis) - account)
