"""Valuations one after another, and the changes between them."""

from typing import Any

import pandas as pd

from vagpu.engine.projector import Progress
from vagpu.reserves.cash_value import above_cash_value
from vagpu.run.inputs import Inputs
from vagpu.run.reconciliation import weights_of
from vagpu.run.results import Results
from vagpu.run.valuation import value_model

BEFORE, AFTER = "before", "after"
_OF_EVERY_STANDARD = ("aggregate_reserve", "cash_surrender_value", "above_cash_value")
_WORK = ("contract_steps", "projection_seconds")


class Movement:
    """A step that changes nothing is not valued, and so is exactly 0."""

    def __init__(self, progress: Progress | None) -> None:
        self.levels: dict[str, dict[str, float]] = {}
        self.work: dict[str, Any] = dict.fromkeys(_WORK, 0)
        self._progress = progress
        self._last: Inputs | None = None

    def value(self, step: str, inputs: Inputs, is_between: bool = False) -> Results:
        with inputs.run_file.naming_problems():
            model = inputs.model(self._progress)
            results = value_model(inputs, model, manifest={} if is_between else None)
        figures = results.summary | {"above_cash_value": above_cash_value(results.summary)}
        keys = *_OF_EVERY_STANDARD, *inputs.settings.rules.parts
        self.levels[step] = {key: figures[key] for key in keys if key in figures}
        self.work = {key: it + results.manifest[key] for key, it in self.work.items()}
        self._last = inputs
        return results

    def add(self, step: str, inputs: Inputs | None) -> None:
        """None is for a step that changes nothing."""
        if inputs is None or inputs is self._last:
            self.levels[step] = next(reversed(self.levels.values()))
        elif weights_of(inputs.block).any():
            self.value(step, inputs, is_between=True)
        else:
            self.levels[step], self._last = {}, inputs

    def table(self) -> pd.DataFrame:
        """The first and last rows are amounts, and those between are changes."""
        levels = pd.DataFrame(list(self.levels.values()), list(self.levels)).fillna(0.0)
        rows = [levels[:1], levels.diff()[1:], levels[-1:].set_axis([AFTER])]
        return pd.concat(rows).rename_axis("step").reset_index()
