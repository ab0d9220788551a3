"""One block valued on several sets of assumptions, on common scenarios."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from vagpu.contracts.contract import Block
from vagpu.core.errors import setting_error
from vagpu.core.memory import Memory
from vagpu.engine.projector import Progress
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, Inputs, load_inputs
from vagpu.run.manifest import describe_inputs
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.stress import StressSettings, stressed_assumptions
from vagpu.run.valuation import value_model
from vagpu.studies.prudent.segments import only, with_part


class Revaluation:
    def __init__(self, run_file: RunFile, inforce: Inforce, progress: Progress | None) -> None:
        self._inforce, self._progress, self._memory = inforce, progress, Memory()
        self.inputs = load_inputs(run_file, inforce, for_standard=True, memory=self._memory)
        warn_of_idle_inputs(self.inputs, "assumptions")
        settings = self.inputs.settings
        if key := settings.rules.other_inforce(settings):
            cause = "would keep its assumptions; remove it, and give its file as the inforce"
            raise setting_error(key, cause)
        self._manifest: dict[str, Any] = {}
        self._work = {"contract_steps": 0, "projection_seconds": 0.0}

    def changed(self, overrides: Mapping[str, Any]) -> Inputs:
        if not overrides:
            return self.inputs
        run_file = self.inputs.run_file.changed(overrides)
        return load_inputs(run_file, self._inforce, for_standard=True, memory=self._memory)

    def value(self, block: Block | None = None, inputs: Inputs | None = None) -> Results:
        # Not sooner, so that it has every file that a study reads before its first valuation.
        self._manifest = self._manifest or describe_inputs(self.inputs)
        inputs = inputs or self.inputs
        if block is not None:
            inputs = replace(inputs, block=block)
        results = value_model(inputs, inputs.model(self._progress), manifest={})
        self._work = {key: done + results.manifest[key] for key, done in self._work.items()}
        return results

    def compared(
        self,
        anticipated: Results,
        prudent: Results,
        tables: dict[str, pd.DataFrame],
        warnings: list[str],
    ) -> Results:
        """The valuation on Prudent Estimates, with what they cost."""
        before = anticipated.summary["aggregate_reserve"]
        summary = prudent.summary | {
            "anticipated_reserve": before,
            "cost": prudent.summary["aggregate_reserve"] - before,
            "modelled_cost": modelled(prudent) - modelled(anticipated),
        }
        manifest = self._manifest | self._work
        manifest["warnings"] = prudent.warnings + warnings
        return Results(summary, prudent.contracts, prudent.tables | tables, manifest)


def modelled(results: Results) -> float:
    """The part of the reserve that rests on the company's assumptions.

    A floor can hide a margin's effect on the whole, but should not hide its direction. So VM-31
    measures it on CTE70 (best efforts) without the cash value floor.
    """
    summary = results.summary
    if "stochastic_reserve" in summary:
        unfloored = summary.get("unfloored_cte_best_efforts", 0.0)
        return unfloored + summary.get("alternative_methodology_amount", 0.0)
    return summary.get("cte", summary["aggregate_reserve"])


def exceeds(amount: float, other: float) -> bool:
    """By more than the rounding of a sum."""
    return amount - other > 1e-12 * abs(other)


def scaled(block: Block, products: Collection[str], key: str, change: float) -> Block:
    """With a relative change in one assumption of these products."""
    stress = StressSettings.model_validate({key: change})
    return with_part(block, stressed_assumptions(only(block, products), stress))
