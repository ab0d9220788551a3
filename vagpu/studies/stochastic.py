"""The modelled CTE within each standard, in a form that can be differentiated."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from vagpu.core.errors import setting_error
from vagpu.engine.projector import Ledger
from vagpu.reserves.ag43.aggregate_reserve import Ag43
from vagpu.reserves.cte_amount import CteStandard, ag43_requirements
from vagpu.reserves.model import Basis, Model, Standard
from vagpu.reserves.vm21.aggregate_reserve import Vm21
from vagpu.reserves.vm21.modelled import Modelled
from vagpu.reserves.vm21.scenario_reserves import GroupProjection, Run
from vagpu.reserves.vm21.stochastic_reserve import guardrail_strategy

_VM21_LINES = ("separate_account",)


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
    if isinstance(standard, Vm21) and standard.modelled is not None:
        return _vm21_part(standard.modelled, summary)
    model = None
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


def _vm21_part(modelled: Modelled, summary: Mapping[str, Any]) -> Stochastic:
    model, spreads = modelled.model, modelled.settings.guardrail_spread
    is_blended = summary["cte_adjusted"] > summary["cte_best_efforts"]
    shares = _shares(model, modelled.error_factor * is_blended)
    on_guardrail = summary.get("investment_strategy") == "guardrail"
    solutions = _solutions(modelled, on_guardrail, shares) if modelled.reserver.iterates else {}

    def requirements(rise: float, near: Model, group: int, ledger: Ledger, basis: Basis) -> Any:
        """The floor at cash value, and then each year end's: VM-21 4.B."""
        moved = {"guardrail_spread": spreads and tuple(each + rise for each in spreads)}
        settings = modelled.settings.model_copy(update=moved)
        guardrail = guardrail_strategy(near.assets, settings, modelled.edition)
        reserver = replace(modelled.reserver, model=near, guardrail=guardrail)
        account = reserver.account(on_guardrail)
        projection = GroupProjection(near, account, Run(basis), group, ledger)
        assets, slope = solutions.get((group, basis), (projection.starting_assets, 1.0))
        by_year = assets + projection.present_values(assets)[1:] / slope - reserver.pimr[group]
        floor = np.full((1, len(assets)), near.opening_by_group.cash_surrender_value[group])
        return jnp.concatenate([floor, by_year])

    def after(rise: float) -> Any:
        return functools.partial(requirements, rise)

    value = spreads[0] if spreads and len(spreads) == 1 else None
    own = (("vm21.guardrail_spread", value, after),) if spreads else ()
    return Stochastic(model, shares, after(0.0), _VM21_LINES, own)


def _solutions(
    modelled: Modelled, on_guardrail: bool, bases: Collection[Basis]
) -> dict[tuple[int, Basis], tuple[np.ndarray, np.ndarray]]:
    """Assets just above those of direct iteration, and the deficiency that each unit removes.

    One Newton step from there gives the solution, and its derivatives. The solution itself is at
    a kink, between lending the last balance and borrowing it.
    """
    model, account, found = modelled.model, modelled.reserver.account(on_guardrail), {}
    for group, ledger in enumerate(model.ledgers(*_VM21_LINES)):
        opening = model.opening_by_group
        margin = 1e-5 * max(opening.account_value[group], opening.guarantee[group], 1.0)
        for basis in bases:
            projection = GroupProjection(model, account, Run(basis), group, ledger)
            assets = projection.solved(iterates=True)[0] + margin
            found[group, basis] = assets, -projection.present_values(assets)[1:].max(0) / margin
    return found
