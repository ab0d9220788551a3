"""From contracts' Accumulated Deficiencies to the CTE Amount (AG 43 IV D and A1.2)."""

from dataclasses import dataclass

import numpy as np

from .contract import Contract, Step
from .payout import PayoutProjection
from .projection import Projection
from .treaties import settle, settle_whole

STEP_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}


@dataclass
class Projected:
    starting_assets: float
    steps: list
    present_values: np.ndarray  # Of Accumulated Deficiencies, [time 0 and year ends, scenario]
    contract: Contract = None
    cover: dict = None  # By treaty and step: the share in force, and the contract-years covered

    def flow(self, name):
        """[step, scenario]"""
        return np.array([flows[name] for flows in self.steps])


def project(run, record, market):
    tax_rate = run["reserve"].get("tax_rate", 0)
    length = STEP_MONTHS[run["projection"]["step"]]
    contract = Contract.read(run, record)
    kind = PayoutProjection if "payout" in contract.product else Projection
    projection = kind(contract, market, tax_rate)
    steps, present_values, discount = [], [projection.accumulated_deficiency(0)], 1.0
    cover = {cession.name: [] for cession in projection.cessions}
    for start in range(0, 12 * run["projection"]["years"], length):
        end = start + length
        for cession in projection.cessions:
            cession.begin(Step(contract, start, end))
            cession.contract_years = np.zeros(market.count)
        steps.append(projection.advance(start, end))
        for cession in projection.cessions:
            cover[cession.name].append((cession.in_step, cession.contract_years))
        discount = discount / (1 + market.earned_rate(range(start, end)) * (1 - tax_rate))
        if end % 12 == 0:
            present_values.append(discount * projection.accumulated_deficiency(end))
    return Projected(
        projection.starting_assets[0], steps, np.array(present_values), contract, cover
    )


def treaty_present_values(run, group, market, sides):
    """What the treaties on these sides add to a group's discounted deficiencies (A2.1 B)."""
    kept, length = 1 - run["reserve"].get("tax_rate", 0), STEP_MONTHS[run["projection"]["step"]]
    cash = np.zeros((2, len(group[0].steps), market.count))
    for name, terms in run.get("reinsurance", {}).items():
        if terms.get("side", "ceded") not in sides:
            continue
        if "form" in terms:
            starts = range(0, length * cash.shape[1], length)
            earned = np.array([market.earned_rate(range(t, t + length)) for t in starts])
            cash[1] += sum(settle_whole(name, terms, member, earned, kept) for member in group)
        else:
            cash += settle(name, terms, group, 12 // length)
    present_values, total, discount = [np.zeros(market.count)], 0.0, 1.0
    for number, (mid_step, end_step) in enumerate(zip(*cash, strict=True), 1):
        earned = market.earned_rate(range((number - 1) * length, number * length))
        discount = discount / (1 + earned * kept)
        total = total - discount * kept * (mid_step * np.sqrt(1 + earned) + end_step)
        if number * length % 12 == 0:
            present_values.append(total)
    return np.array(present_values)


def present_values(run, group, market, sides=("ceded", "assumed")):
    """IV D)1): deficiencies are summed before the greatest is taken."""
    direct = sum(member.present_values for member in group)
    return direct + treaty_present_values(run, group, market, sides)


def conditional_tail_expectation(values, level):
    """IV D)3). The last value in the tail counts for its fraction."""
    tail = (1 - level) * len(values)
    total, left = 0.0, tail
    for value in sorted(values, reverse=True):
        total += min(left, 1) * value
        left = max(left - 1, 0)
    return total / tail
