"""The modelled CTE within each standard, in a form that can be differentiated."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp

from vagpu.assets.general_account import GeneralAccount
from vagpu.core.errors import setting_error
from vagpu.projection.projector import Ledger
from vagpu.reserves.ag43.aggregate_reserve import Ag43
from vagpu.reserves.cte_amount import CteStandard, ag43_requirements
from vagpu.reserves.model import Basis, Model, Standard
from vagpu.reserves.vm21.aggregate_reserve import Vm21
from vagpu.reserves.vm21.modelled import Modelled
from vagpu.reserves.vm21.settings import Vm21Settings
from vagpu.reserves.vm21.stochastic_reserve import guardrail_strategy


class Stochastic(NamedTuple):
    """The CTE of each scenario's greatest requirement, blended over `shares` of each basis."""

    model: Model
    shares: dict[Basis, float]
    requirements: Callable[[Model, int, Ledger, Basis], Any]  # [candidate, scenario]
    more_lines: tuple[str, ...] = ()
    # The standard's own keys: the value if it is one number, and `requirements` after a rise.
    own_inputs: tuple[tuple[str, float | None, Callable[[float], Any]], ...] = ()


def stochastic_part(standard: Standard, summary: Mapping[str, Any]) -> Stochastic:
    """`summary` is what the standard has just reported."""
    model = None
    if isinstance(standard, Vm21) and standard.modelled is not None:
        modelled = standard.modelled
        model, weight = modelled.model, modelled.error_factor
        weight *= summary["cte_adjusted"] > summary.get("cte_best_efforts", summary["cte_adjusted"])
        on_guardrail = summary.get("investment_strategy") == "guardrail"

        spreads = modelled.settings.guardrail_spread

        def after(rise: float) -> Any:
            moved = {"guardrail_spread": spreads and tuple(each + rise for each in spreads)}
            guardrail = modelled.settings.model_copy(update=moved) if on_guardrail else None
            return functools.partial(_vm21_requirements, modelled, guardrail)

        value = spreads[0] if spreads and len(spreads) == 1 else None
        own = (("vm21.guardrail_spread", value, after),) if spreads else ()
        return Stochastic(model, _shares(model, weight), after(0.0), ("separate_account",), own)
    if isinstance(standard, CteStandard | Ag43):
        model = standard.model if isinstance(standard, CteStandard) else standard.cte_side.projected
    if model is None or (isinstance(standard, Ag43) and standard.on_office is not None):
        cause = "has no CTE projected on this inforce to differentiate; use `vagpu sweep`"
        raise setting_error("standard", cause)
    adjusted = 1 - model.programme.ag43_effectiveness()
    return Stochastic(model, _shares(model, adjusted), ag43_requirements)


def _shares(model: Model, adjusted: float) -> dict[Basis, float]:
    if model.hedges.traded is None:
        return {Basis(): 1.0}
    return {Basis(): 1 - adjusted, Basis(traded=False): adjusted}


def _vm21_requirements(
    modelled: Modelled,
    guardrail: Vm21Settings | None,
    model: Model,
    group: int,
    ledger: Ledger,
    basis: Basis,
) -> Any:
    """Each year end's, and the floor at cash value: VM-21 4.B."""
    account, opening, pimr = model.general_account, model.opening_by_group, modelled.reserver.pimr
    if guardrail and (assets := guardrail_strategy(model.assets, guardrail, modelled.edition)):
        rates = assets.step_rates(model.scenarios, model.months_per_step)
        market = model.market._replace(earned_rate=rates, new_money_rate=None)
        account = GeneralAccount(model.with_same_block(market=market), assets)
    found = account.deficiencies(group, model.cash_flows(group, ledger, basis), 0.0)
    held = ledger["separate_account"] + ledger["general_account_reserve"]
    held = (held - ledger["unamortized_surrender_charge"])[:-1]
    accumulated = found.accumulated - jnp.pad(held, ((1, 1), (0, 0)))
    steps = 12 // model.months_per_step
    by_year = (accumulated * found.discount)[steps::steps] + account.starting_assets(group)
    floor = jnp.full_like(by_year[:1], opening.cash_surrender_value[group])
    return jnp.concatenate([floor, by_year - pimr[group]])
