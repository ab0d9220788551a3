"""What `vagpu explain` traces under VM-21, and the deficiencies that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from vagpu.core.errors import InputError, Problem
from vagpu.hedging.settings import HedgingSettings
from vagpu.reserves.model import Basis, Model, Standard
from vagpu.reserves.vm21.aggregate_reserve import Vm21
from vagpu.reserves.vm21.scenario_reserves import GroupProjection, Reserver, Run


class Explanation:
    """`blocks` has one block for each group of `model`. One contract stands as in 6.A.1.a."""

    def __init__(self, standard: Standard, contract: str | None, prescribed: bool) -> None:
        assert isinstance(standard, Vm21)
        modelled, whole = standard.modelled, standard.model.block
        position = None if contract is None else whole.position_of(str(contract))
        if modelled is None or (position is not None and standard.is_alternative[position].any()):
            cause = "is valued by the Alternative Methodology, which projects nothing"
            raise InputError(Problem("the block" if contract is None else "contract", cause))
        reserver, model = modelled.reserver, modelled.model
        block = modelled.prescribed.block() if prescribed else model.block
        if position is not None:
            own, block = (
                each.select(np.flatnonzero(each.records == whole.records[position])).as_one_group()
                for each in (model.block, block)
            )
            alone = {"starting_assets": None}
            assets, guardrail = model.assets.model_copy(update=alone), reserver.guardrail
            model = replace(model, block=own, assets=assets, hedging=HedgingSettings())
            guardrail = guardrail and guardrail.model_copy(update=alone)
            reserver = replace(reserver, model=model, iterates=False, guardrail=guardrail)
        groups = range(len(block.group_names))
        self.blocks = [block.select(np.flatnonzero(block.group == group)) for group in groups]
        self.model: Model = model
        self._reserver: Reserver = reserver
        self._basis: Basis = Basis(traded=not prescribed)

    def deficiencies(
        self, traced: Sequence[Mapping[str, np.ndarray]], scenario: int
    ) -> dict[str, np.ndarray]:
        """Columns from time 0, for the scenario at this position, of all groups together."""
        reserver, model, columns = self._reserver, self.model, {}
        shape = model.market.steps, model.market.scenarios
        for guardrail in (False,) if reserver.guardrail is None else (False, True):
            account, run, accumulated = (
                reserver.account(guardrail),
                Run(self._basis, guardrail),
                0.0,
            )
            for group, flows in enumerate(traced):
                # Hedges and rates come for all scenarios, so each is given this one's ledger.
                ledger = {x: np.broadcast_to(flows.get(x, 0.0), shape) for x in reserver.lines}
                projection = GroupProjection(model, account, run, group, ledger)
                found = projection.deficiencies(projection.solved(reserver.iterates)[0])
                accumulated += found.accumulated[:, scenario]
            prefix = "guardrail_" if guardrail else ""
            columns[f"{prefix}accumulated_deficiency"] = np.asarray(accumulated)
            columns[f"{prefix}present_value"] = accumulated * found.discount[:, scenario]
        return columns
