"""One block on a model's scenarios, and each way in which a standard values its ledgers."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from vagpu.assets.deficiency import Deficiencies
from vagpu.assets.general_account import GeneralAccount
from vagpu.contracts.contract import Block
from vagpu.core.errors import setting_error
from vagpu.engine.opening import Opening
from vagpu.engine.programs import run_compiled
from vagpu.engine.projector import Ledger
from vagpu.reinsurance.coinsurance import Ceded
from vagpu.reinsurance.settlement import TreatyTerms
from vagpu.reserves.model import Basis, Model
from vagpu.reserves.statutory.formula import inputs
from vagpu.reserves.statutory.scenario_values import (
    GroupTerms,
    ScenarioValues,
    deficiencies,
    scenario_values,
)

Values = dict[Any, ScenarioValues]
"""By run."""


def group_terms(
    model: Model, group: int, basis: Basis, account: GeneralAccount | None = None
) -> GroupTerms:
    treaties = {
        name: TreatyTerms.of(agreement)
        for name, agreement in model.agreements.items()
        if basis.ceded or agreement.side == "assumed"
    }
    hedges = (model.hedges.traded if basis.best_efforts else None) or model.hedges.held
    ceded = None
    if basis.ceded and model.cedes_whole_contracts:
        ceded = Ceded(*inputs(*(amounts[group] for amounts in model.ceded_by_group)))
    return GroupTerms(
        Opening(*inputs(*(amounts[group] for amounts in model.opening_by_group))),
        (account or model.general_account).funding(group),
        treaties,
        hedges if group == model.hedges.group else None,
        inputs(model.reserve.tax_rate)[0],
        ceded=ceded,
    )


def values_of(terms: GroupTerms, ledger: Ledger) -> ScenarioValues:
    with jax.enable_x64(True):
        found = jax.device_get(run_compiled(scenario_values, terms, ledger))
    if terms.iterates and (unsettled := np.isnan(found.starting_assets)).any():
        cause = f"direct iteration does not settle in scenario {unsettled.argmax() + 1}"
        raise setting_error("vm21.scenario_reserve", cause)
    return found


def deficiencies_of(terms: GroupTerms, ledger: Ledger) -> Deficiencies:
    """At time 0 and at the end of each step."""
    surplus = terms.funding.surplus
    if terms.iterates:
        surplus = values_of(terms, ledger).starting_assets - terms.held.working_reserve
    with jax.enable_x64(True):
        return jax.device_get(run_compiled(deficiencies, terms, ledger, surplus))


class Projection(NamedTuple):
    """Each of `runs` gives a group's terms. The block is projected once, however many there are."""

    model: Model
    block: Block
    lines: tuple[str, ...]
    runs: dict[Any, Callable[[int], GroupTerms]]

    def ledgers(self) -> Iterator[Ledger]:
        return self.model.projector.ledgers(self.block, self.model.market, self.lines)

    def values(self) -> Values:
        """Each group is reduced to a few numbers a scenario before the next is projected."""
        by_group: dict[Any, list[Any]] = {run: [] for run in self.runs}
        summed: dict[Any, Any] = dict.fromkeys(self.runs, (0.0, 0.0))
        for group, ledger in enumerate(self.ledgers()):
            for run, terms in self.runs.items():
                found = values_of(terms(group), ledger)
                by_group[run].append(found[:-2])
                summed[run] = jax.tree.map(np.add, summed[run], found[-2:])
        return {
            run: ScenarioValues(*jax.tree.map(lambda *each: np.stack(each), *groups), *summed[run])
            for run, groups in by_group.items()
        }
