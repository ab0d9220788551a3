"""The Company-Specific Market Path method: VM-21 (2024) 6.B.3.a."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from vagpu.contracts.contract import Block
from vagpu.core.errors import InputError, Problem
from vagpu.economy import Scenarios
from vagpu.reserves.model import Model
from vagpu.reserves.vm21.prescribed.market_paths import RULES, Path, PathMaker
from vagpu.reserves.vm21.prescribed.settings import PrescribedSettings

ScenarioReserves = Callable[[Block, Scenarios], np.ndarray]

# In steps: an equity return of -95%, and a curve that is at its floor throughout.
_LOWEST = Path(equity=-19, interest=-4)
_MOST_EXTENSIONS = 14
# Amounts that differ by less than this share are the same cash surrender value, added up twice.
_ROUNDING = 1e-12


class PrescribedProjections(NamedTuple):
    amount: float
    table: pd.DataFrame  # a row for each path


class MarketPaths:
    """Making one checks the inputs and projects nothing."""

    def __init__(self, model: Model, settings: PrescribedSettings) -> None:
        self._maker = PathMaker(model, settings.market_paths)
        self.warnings = self._maker.warnings

    def prescribed_projections(
        self, cte70_adjusted: float, company: Block, prescribed: Block, reserves: ScenarioReserves
    ) -> PrescribedProjections:
        """From the block on each set of assumptions. `prescribed` is valued on Path A, then B."""
        make = self._maker.scenarios
        amounts, chosen = search(cte70_adjusted, lambda paths: reserves(company, make(paths)))
        rerun = dict(zip(chosen, map(float, reserves(prescribed, make(chosen))), strict=True))
        a, b = chosen[0], chosen[-1]
        slope = 0.0 if a == b else (rerun[b] - rerun[a]) / (amounts[b] - amounts[a])
        labels = dict(zip(chosen, "AB", strict=False))
        table = pd.DataFrame(
            {
                "equity_return": path.equity_return,
                "interest_shock": path.interest_shock,
                "path": labels.get(path, ""),
                "company_amount": amounts[path],
                "prescribed_amount": rerun.get(path, np.nan),
            }
            for path in sorted(amounts)
        )
        amount = rerun[a] + (cte70_adjusted - amounts[a]) * slope
        return PrescribedProjections(amount, table)


def search(
    target: float, reserves: Callable[[Sequence[Path]], np.ndarray]
) -> tuple[dict[Path, float], list[Path]]:
    """The Company Standard Projection Set, and Paths A and B within it."""
    amounts: dict[Path, float] = {}
    for extension in range(_MOST_EXTENSIONS + 1):
        new = [path for path in _grid(extension) if path not in amounts]
        amounts |= dict(zip(new, map(float, reserves(new)), strict=True))
        if chosen := _paths_around(target, amounts):
            return amounts, chosen
    cause = (
        f"no two market paths enclose CTE70 (adjusted), {target:,.0f}: their scenario reserves run "
        f"from {min(amounts.values()):,.0f} to {max(amounts.values()):,.0f} with equity returns "
        f"from {min(amounts).equity_return:.0%} to {max(amounts).equity_return:.0%}, so VM-21 "
        "6.B.3.a cannot be followed; use the CTEPA method"
    )
    raise InputError(Problem("CSMP method", cause))


def _grid(extension: int) -> list[Path]:
    """6.B.6.a and b: the forty paths, and this many more steps each way."""
    spans = zip((RULES["equity_steps"], RULES["interest_steps"]), _LOWEST, strict=True)
    steps = (
        range(max(low - extension, least), high + extension + 1) for (low, high), least in spans
    )
    return [Path(*pair) for pair in itertools.product(*steps)]


def _paths_around(target: float, amounts: dict[Path, float]) -> list[Path]:
    """6.B.3.a.ii and iii. Of equally near paths, the one with lower returns comes first."""

    def distance(path: Path) -> tuple[float, Path]:
        return abs(amounts[path] - target), path

    for a in sorted(amounts, key=distance):
        gap = amounts[a] - target
        if abs(gap) <= _ROUNDING * abs(target):
            return [a]
        moves = ((-1, 0), (1, 0), (0, -1), (0, 1))
        beside = (Path(a.equity + equity, a.interest + interest) for equity, interest in moves)
        across = [b for b in beside if b in amounts and (amounts[b] - target) * gap < 0]
        if across:
            return [a, min(across, key=distance)]
    return []
