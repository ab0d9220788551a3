"""From contracts' Accumulated Deficiencies to the CTE Amount (AG 43 IV D and A1.2)."""

from dataclasses import dataclass

import numpy as np

from .contract import Contract
from .projection import Projection

STEP_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}


@dataclass
class Projected:
    starting_assets: float
    steps: list
    present_values: np.ndarray  # Of Accumulated Deficiencies, [time 0 and year ends, scenario]

    def flow(self, name):
        """[step, scenario]"""
        return np.array([flows[name] for flows in self.steps])


def project(run, record, market):
    tax_rate = run["reserve"].get("tax_rate", 0)
    length = STEP_MONTHS[run["projection"]["step"]]
    projection = Projection(Contract.read(run, record), market, tax_rate)
    steps, present_values, discount = [], [projection.accumulated_deficiency(0)], 1.0
    for start in range(0, 12 * run["projection"]["years"], length):
        end = start + length
        steps.append(projection.advance(start, end))
        discount = discount / (1 + market.earned_rate(range(start, end)) * (1 - tax_rate))
        if end % 12 == 0:
            present_values.append(discount * projection.accumulated_deficiency(end))
    return Projected(projection.starting_assets[0], steps, np.array(present_values))


def greatest_present_values(group):
    """IV D)1) and 2), less the Starting Asset Amount: deficiencies are summed first."""
    return sum(member.present_values for member in group).max(axis=0)


def conditional_tail_expectation(values, level):
    """IV D)3). The last value in the tail counts for its fraction."""
    tail = (1 - level) * len(values)
    total, left = 0.0, tail
    for value in sorted(values, reverse=True):
        total += min(left, 1) * value
        left = max(left - 1, 0)
    return total / tail
