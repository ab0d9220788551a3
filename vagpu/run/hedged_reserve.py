"""A standard's figures as a function of the hedges' cash flows. The block is projected once."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vagpu.core.errors import InputError
from vagpu.core.warning import warn
from vagpu.hedging.instruments.positions import HedgeFlows
from vagpu.hedging.programme import Hedges
from vagpu.hedging.settings import HedgingSettings
from vagpu.reserves.model import Model
from vagpu.reserves.standard import Standard
from vagpu.reserves.statutory.projection import Values, values_of
from vagpu.reserves.statutory.scenario_values import ScenarioValues, scenario_values
from vagpu.reserves.statutory.tail import cte
from vagpu.reserves.vm21.edition import rules
from vagpu.run.inputs import Inputs
from vagpu.run.standards import prepare_standard

C3_CAPITAL = "c3_capital"


class HedgedReserve:
    def __init__(self, inputs: Inputs, standard: Standard) -> None:
        self._inputs, self._standard = inputs, standard
        # Each run's terms and ledger for the hedged group, and its values for any other.
        self._parts: dict[str, dict[Any, list[Any]]] = {}
        self._terms: list[tuple[HedgingSettings, Any]] = []
        for name, projection in standard.projections().items():
            model, self._parts[name] = projection.model, {run: [] for run in projection.runs}
            self.nothing = HedgeFlows(*map(np.zeros_like, model.programme.run_off))
            traded = self.nothing._replace()
            model.hedges = Hedges(group=model.programme.group, held=self.nothing, traded=traded)
            for group, ledger in enumerate(projection.ledgers()):
                for run, terms_of in projection.runs.items():
                    terms = terms_of(group)
                    is_hedged = terms.hedges is not None
                    part = (terms, ledger, terms.hedges is traded)
                    self._parts[name][run].append(part if is_hedged else values_of(terms, ledger))

    @classmethod
    def of(cls, inputs: Inputs, model: Model) -> "HedgedReserve | None":
        """None, with a warning, if the run's standard cannot value it."""
        try:
            standard = prepare_standard(inputs, replace(model))
        except InputError as error:
            warn(f"The study leaves out the reserve, which `vagpu run` would refuse: {error}")
            return None
        return cls(inputs, standard) if standard.projections() else None

    def terms(self, hedging: HedgingSettings, held: HedgeFlows | None) -> Any:
        """What else the formula takes, which depends on the positions but not on the trades."""
        for known, terms in self._terms:
            if known.positions == hedging.positions:
                return terms
        standard = self._standard
        if hedging.positions != standard.model.hedging.positions:
            standard = prepare_standard(self._inputs, replace(standard.model, hedging=hedging))
        self._terms.append((hedging, standard.terms(self._values(held, held, values_of))))
        return self._terms[-1][1]

    def figures(
        self,
        terms: Any,
        held: HedgeFlows | None,
        traded: HedgeFlows | None,
        is_traced: bool = False,
    ) -> dict[str, Any]:
        values = self._values(held, traded, scenario_values if is_traced else values_of)
        return self._standard.reserve(values, terms).figures

    def _values(self, held: Any, traded: Any, value: Any) -> dict[str, Values]:
        stack = np.stack if value is values_of else jnp.stack

        def of_group(part: Any) -> ScenarioValues:
            if isinstance(part, ScenarioValues):
                return part
            terms, ledger, is_traded = part
            flows = traded if is_traded else held
            return value(terms._replace(hedges=self.nothing if flows is None else flows), ledger)

        def of_run(parts: list[Any]) -> ScenarioValues:
            stacked = jax.tree.map(lambda *each: stack(each), *map(of_group, parts))
            return ScenarioValues(*stacked[:-2], *(it.sum(axis=0) for it in stacked[-2:]))

        return {
            name: {run: of_run(parts) for run, parts in runs.items()}
            for name, runs in self._parts.items()
        }


def tail_capital(greatest: Any, level: float) -> Any:
    """For a standard without capital: LR027's share of the far tail above the CTE, after tax."""
    usual = rules("c3")["lr027"]
    excess = cte(greatest, max(usual["cte_level"], level)) - cte(greatest, level)
    return usual["scalar"] * (1 - usual["tax_rate"]) * excess
