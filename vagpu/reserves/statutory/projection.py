"""One block on a model's scenarios, and each way in which a standard values its ledgers."""

import functools
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import jax
import numpy as np

from vagpu.assets.deficiency import Deficiencies
from vagpu.assets.general_account import GeneralAccount
from vagpu.contracts.contract import Block
from vagpu.core.errors import setting_error
from vagpu.engine.deal import WHOLE, Deal
from vagpu.engine.dealt import Dealt, dealt_ledgers, planned_steps
from vagpu.engine.opening import Opening
from vagpu.engine.programs import run_compiled
from vagpu.engine.projector import Ledger
from vagpu.reinsurance.coinsurance import Ceded
from vagpu.reinsurance.settlement import TreatyTerms
from vagpu.reserves.model import Basis, Model
from vagpu.reserves.statutory.formula import inputs
from vagpu.reserves.statutory.scenario_values import (
    GroupTerms,
    Misdealt,
    ScenarioValues,
    deficiencies,
    scenario_values,
)

_SLAB = 256  # scenarios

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
    found = _valued(terms, ledger) if terms.misdealt is None else _in_slabs(terms, ledger)
    if terms.iterates and (unsettled := np.isnan(found.starting_assets)).any():
        cause = f"direct iteration does not settle in scenario {unsettled.argmax() + 1}"
        raise setting_error("vm21.scenario_reserve", cause)
    return found


def _valued(terms: GroupTerms, ledger: Ledger) -> ScenarioValues:
    with jax.enable_x64(True):
        return jax.device_get(run_compiled(scenario_values, terms, ledger))


def _in_slabs(terms: GroupTerms, ledger: Ledger) -> ScenarioValues:
    """Memory stays small, and a deal's checks need no program of their own."""
    count, slabs = next(iter(ledger.values())).shape[1], []
    for first in range(0, count, _SLAB):
        own = np.arange(first, first + _SLAB)
        lines = {line: it.take(own, axis=1, mode="wrap") for line, it in ledger.items()}
        slabs.append(_valued(terms.on_scenarios(own), lines))
    return jax.tree.map(lambda *each: np.concatenate(each, axis=-1)[..., :count], *slabs)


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
    deal: Deal | None = None

    def dealt(self, deal: Deal | None) -> "Projection":
        if deal is None:
            return self
        misdealt = functools.cache(functools.partial(_misdealt, self.model, deal, False))

        def on_deal(terms: Callable[[int], GroupTerms], group: int) -> GroupTerms:
            return terms(group)._replace(misdealt=misdealt(group))

        runs: Any = {run: functools.partial(on_deal, it) for run, it in self.runs.items()}
        return self._replace(runs=runs, deal=deal)

    @property
    def planned_steps(self) -> int:
        return planned_steps(self.model.projector, self.block, self.model.market, self.deal)

    def ledgers(self) -> Iterator[Ledger]:
        if self.deal is not None:
            return (it.ledger for it in self._dealt_ledgers(self.deal))
        return self.model.projector.ledgers(self.block, self.model.market, self.lines)

    def values(self) -> Values:
        """Each group is reduced to a few numbers a scenario before the next is projected."""
        found = _Gathered()
        for group, ledger in enumerate(self.ledgers()):
            for run, terms in self.runs.items():
                found.add(run, values_of(terms(group), ledger))
        return found.values()

    def checked_values(self) -> tuple[Values, Values]:
        """Of a dealt projection: its `values`, and those on the columns of `Deal.on_checks`."""
        deal, found, checked = self.deal, _Gathered(), _Gathered()
        assert deal is not None
        columns = np.tile(deal.checks, 1 + deal.shares.size)
        for group, dealt in enumerate(self._dealt_ledgers(deal)):
            misdealt = _misdealt(self.model, deal, True, group)
            for run, terms in self.runs.items():
                found.add(run, values_of(own := terms(group), dealt.ledger))
                on_checks = own.on_scenarios(columns)._replace(misdealt=misdealt)
                checked.add(run, values_of(on_checks, dealt.checked))
        return found.values(), checked.values()

    def _dealt_ledgers(self, deal: Deal) -> Iterator[Dealt]:
        return dealt_ledgers(self.model.projector, self.block, self.model.market, self.lines, deal)


def expecting(projections: Collection[Projection]) -> AbstractContextManager[None]:
    """One measure of progress for all of them."""
    projector = next((it.model.projector for it in projections), None)
    if projector is None or projector.progress is None:
        return nullcontext()
    return projector.expecting(sum(it.planned_steps for it in projections))


class _Gathered:
    """Runs' values, one group after another."""

    def __init__(self) -> None:
        self._by_group: dict[Any, list[Any]] = {}
        self._summed: dict[Any, Any] = {}

    def add(self, run: Any, found: ScenarioValues) -> None:
        self._by_group.setdefault(run, []).append(found[:-2])
        self._summed[run] = jax.tree.map(np.add, self._summed.get(run, (0.0, 0.0)), found[-2:])

    def values(self) -> Values:
        return {
            run: ScenarioValues(*jax.tree.map(lambda *it: np.stack(it), *each), *self._summed[run])
            for run, each in self._by_group.items()
        }


def _misdealt(model: Model, deal: Deal, on_checks: bool, group: int) -> tuple[Misdealt, Misdealt]:
    share, count = deal.shares.of(model.block), deal.shares.size
    members = np.flatnonzero((model.block.group == group) & (share != WHOLE))

    def excess(amounts: np.ndarray) -> np.ndarray:
        by_share = np.bincount(share[members], amounts[members], count)
        by_share = by_share - by_share.mean()
        if on_checks:
            return deal.on_checks(np.outer(by_share, np.ones(len(deal.checks)))).ravel()
        return np.sum([it * deal.scale(n) for n, it in enumerate(by_share)], axis=0)

    own, ceded = (
        Misdealt(excess(it.general_account_reserve), excess(it.surrender_charge))
        for it in (model.opening, model.ceded)
    )
    return own, ceded
