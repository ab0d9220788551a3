"""Whether stored paths look monthly, as they are read. No layout says how long its steps are."""

from collections.abc import Iterator

import numpy as np

from vagpu.economy.curves import tenor_name
from vagpu.economy.scenarios import Scenarios

_SAMPLE = np.s_[:200, :120]
_LEAST_VALUES = 200
# Of a month's log return. Equity has a mean near 0.6% and a deviation of 4% to 8%.
_GREATEST_MEAN, _GREATEST_SAFE_MEAN, _SAFE_DEVIATION = 0.012, 0.008, 0.03
_GREATEST_DEVIATION, _LEAST_EQUITY_DEVIATION = 0.13, 0.015
_GREATEST_YIELD_MOVE = 0.008


def doubts_about_steps(scenarios: Scenarios, equity_index: str | None) -> Iterator[str]:
    for name, growth in scenarios.growth.items():
        logs = np.log(growth[_SAMPLE])
        if logs.size < _LEAST_VALUES:
            continue
        mean, deviation = logs.mean(), logs.std()
        most = _GREATEST_SAFE_MEAN if deviation < _SAFE_DEVIATION else _GREATEST_MEAN
        is_longer = mean - 3 * deviation / logs.size**0.5 > most or deviation > _GREATEST_DEVIATION
        is_shorter = name == equity_index and 1e-4 < deviation < _LEAST_EQUITY_DEVIATION
        if is_longer or is_shorter:
            yield (
                f"read by the month, {name} earns {np.expm1(12 * mean):.0%} a year with a "
                f"volatility of {12**0.5 * deviation:.0%}, as if its steps were "
                f"{'longer' if is_longer else 'shorter'} than a month"
            )
    for tenor, yields in scenarios.yields.items():
        moves = np.diff(yields[_SAMPLE])
        if moves.size >= _LEAST_VALUES and moves.std() > _GREATEST_YIELD_MOVE:
            yield (
                f"the {tenor_name(tenor)} yield moves by {moves.std():.1%} a step, as if its steps "
                "were longer than a month"
            )
