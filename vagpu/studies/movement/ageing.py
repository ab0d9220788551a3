"""A close's block at a later date, on whatever the market did in between."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from vagpu.core.command import command
from vagpu.core.errors import setting_error, suggestion
from vagpu.core.memory import Memory
from vagpu.core.warning import unheard, warn
from vagpu.run.inputs import Inputs, load_inputs
from vagpu.run.stress import after_returns
from vagpu.studies.movement.run_files import Data, aged_keys, full_data
from vagpu.studies.roll import Outlook, rolled
from vagpu.studies.roll.outlook import PLAN, named_outlook

# `aged_keys` puts back the keys that this warning says are left out.
_PUT_BACK = "These belong to the opening date"


class Ageing:
    """`later` is the later run file's data. With 0 months, returns are instant."""

    def __init__(self, opening: Inputs, months: int, later: Data, memory: Memory) -> None:
        self.opening, self.months, self._later, self._memory = opening, months, later, memory
        funds = opening.catalogue.funds.values()
        self.indices = sorted(
            {index for it in funds for index, _ in it.proxy} | opening.settings.hedging.indices
        )
        self.exposures = np.array(
            [[dict(it.proxy).get(k, 0.0) for k in self.indices] for it in funds]
        )
        with unheard():
            plan = named_outlook(opening, PLAN, months)
        self.expected = np.array([plan.level(it) for it in self.indices])
        self._plan = replace(plan, yield_changes={})
        self._rolls: list[Any] = []  # Each one's inforce file lasts as long as it does.

    def levels(self, returns: Mapping[str, float], key: str) -> Float[np.ndarray, " index"]:
        for name in (it for it in returns if it not in self.indices):
            cause = f"no fund or hedge follows this index; {suggestion(name, self.indices)}"
            raise setting_error(f"{key}.{name}", cause)
        if lacking := [it for it in self.indices if it not in returns]:
            raise setting_error(
                key, f"needs the return of every index, and lacks {', '.join(lacking)}"
            )
        return np.array([1 + returns[it] for it in self.indices])

    def along(
        self,
        levels: Float[np.ndarray, " index"] | None = None,
        yield_changes: Mapping[float, float] | None = None,
    ) -> Inputs:
        """To these levels of the indices, from 1, or else along the planning path."""
        opening, outlook = self.opening, self._plan
        if not self.months:
            by_fund = None if levels is None else self.exposures @ levels
            return opening if by_fund is None else after_fund_returns(opening, by_fund)
        if levels is not None:
            returns = dict(zip(self.indices, levels - 1, strict=True))
            outlook = Outlook.over(self.months, returns, yield_changes)
        with unheard(), command():
            with command() as heard:
                later = rolled(opening.run_file, opening.inforce, self.months, outlook)
            self._rolls.append(later)
            data = aged_keys(full_data(opening.run_file), full_data(later.run_file), self._later)
            name = f"{opening.run_file.name}, aged {self.months} months"
            run_file = replace(later.run_file, name=name, data=data)
            aged = load_inputs(run_file, for_standard=True, memory=self._memory)
        for message in (it for it in heard.warnings if not it.startswith(_PUT_BACK)):
            warn(message)
        return aged


def after_fund_returns(inputs: Inputs, by_fund: Float[np.ndarray, " fund"]) -> Inputs:
    if np.allclose(by_fund, 1, rtol=1e-12, atol=0):
        return inputs
    return replace(inputs, block=after_returns(inputs.block, by_fund))
