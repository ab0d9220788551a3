"""`projection.tolerance`: finds a deal whose error is within it, and values a standard on that."""

import bisect
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from vagpu.engine.deal import (
    Deal,
    Shares,
    Tolerance,
    deal_contracts,
    obstacle,
    pilot_weights,
    weighted_sample,
)
from vagpu.engine.identity import digest_of
from vagpu.reserves.model import Model
from vagpu.reserves.statutory.projection import Projection, Values, expecting
from vagpu.reserves.statutory.sampling_error import Error, Figures, Sampled, first_shares

HELD_TO_TOLERANCE = ("aggregate_reserve", "cte")
TRIALS = 200
_FEW_TRIALS = 40
_AIM = 0.85  # of the tolerance, since a plan's error is itself an estimate
# The tail is taken to start so much lower than the CTE level: for VM-21's CTE 65, and misranking.
_MARGIN = 0.13
_OTHERS_TO_TAIL = 4  # in the variance of a scenario's error
_LEAST_DEALT = 0.5  # of the contracts
_CHECKS_IN_TAIL, _OTHER_CHECKS = 24, 8


class Round(NamedTuple):
    """Depths are as parts of the dealt contracts."""

    name: str
    tail_scenarios: int
    tail_depth: float
    other_depth: float
    contract_steps: int
    bound: float = np.nan
    allowed: float = np.nan


class Estimate(NamedTuple):
    sampled: Sampled
    errors: dict[str, Error]
    rounds: list[Round]


class _Plan(NamedTuple):
    deal: Deal
    order: Int[np.ndarray, " scenario"]
    tail: int


class Search:
    """The pilot ranks the scenarios. Each round after it is a fresh deal, deeper than the last."""

    def __init__(
        self,
        projections: dict[str, Projection],
        figures: Figures,
        tolerance: Tolerance,
        level: float,
        whole: Model,
    ) -> None:
        self._projections, self.figures, self.tolerance = projections, figures, tolerance
        self._level, self._cash_value = level, whole.net_opening.working_reserve.sum()
        self.model = model = next(iter(projections.values())).model
        self.obstacle = obstacle(len(model.block), model.market.scenarios)
        if self.obstacle is None:
            self._shares = self._dealt(0)
            if len(self._shares.order) < _LEAST_DEALT * len(model.block):
                self.obstacle = "most contracts are of kinds or sub-groupings too small to deal"

    def estimate(self) -> Estimate:
        """The next valuation of a sweep tries the same deal first, so that their errors cancel."""
        model, projector, rounds = self.model, self.model.projector, list[Round]()
        kept: list[_Plan] = []
        if projector.memory is not None:
            block, count = model.block, model.market.scenarios
            key = digest_of(block.records, block.group, block.product, count, self.tolerance)
            kept = projector.memory.latest("deal", key, list)
        seen = [] if kept else [self._pilot(rounds)]
        plan = kept[0] if kept else self._plan(*self._ranked(seen), 1, 1, 0)
        while True:
            before, number = projector.contract_steps, len(rounds) + 1
            sampled = self._valued(plan)
            above = self.figures(sampled.values)["aggregate_reserve"] - self._cash_value
            allowed, count = self.tolerance.share * abs(float(above)), plan.deal.shares.size
            for trials in (_FEW_TRIALS, TRIALS):
                errors = sampled.errors(self.figures, self._random(number, 2), trials)
                if _bound(errors) > 2 * allowed:
                    break
            depths = plan.deal.depth.max() / count, plan.deal.depth.min() / count
            steps = projector.contract_steps - before
            rounds.append(Round("deal", plan.tail, *depths, steps, _bound(errors), allowed))
            # Sums of the same amounts in another order differ by this much.
            allowed += 1e-12 * abs(self._cash_value)
            if _bound(errors) <= allowed or depths[1] == 1:
                kept[:] = kept or [plan]
                return Estimate(sampled, errors, rounds)
            seen.append(sampled.values)
            ranked = self._ranked(seen)
            plan = self._plan(*ranked, *self._deeper(sampled, *ranked, allowed, number), number)

    def least_steps(self) -> int:
        """The contract-steps of the pilot and the first deal. Nothing is projected."""
        each, count = np.arange(self.model.market.scenarios), self._shares.size
        checks = each[: _CHECKS_IN_TAIL + _OTHER_CHECKS]
        deal = Deal(self._shares, each % count, np.ones_like(each), checks)
        dealt = (it.dealt(deal) for it in self._projections.values())
        return sum(it.planned_steps for it in (*self._samples().values(), *dealt))

    def _random(self, number: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.tolerance.seed, number, purpose])

    def _dealt(self, number: int) -> Shares:
        model = self.model
        random = self._random(number, 0)
        return deal_contracts(model.block, model.opening, model.market.scenarios, random)

    def _samples(self) -> dict[str, Projection]:
        """One small sample on every scenario."""
        model = self.model
        weights = pilot_weights(model.block, model.opening, self._shares, self._random(0, 4))
        undealt = Deal.of_nothing(len(weights), model.market.scenarios)
        return {
            name: it._replace(block=weighted_sample(it.block, weights)).dealt(undealt)
            for name, it in self._projections.items()
        }

    def _pilot(self, rounds: list[Round]) -> dict[str, Values]:
        model, before, samples = self.model, self.model.projector.contract_steps, self._samples()
        with expecting(samples.values()):
            values = {name: it.values() for name, it in samples.items()}
        depth = len(next(iter(samples.values())).block) / len(model.block)
        rounds.append(Round("pilot", 0, depth, depth, model.projector.contract_steps - before))
        return values

    def _valued(self, plan: _Plan) -> Sampled:
        dealt = {name: it.dealt(plan.deal) for name, it in self._projections.items()}
        with expecting(dealt.values()):
            found = {name: it.checked_values() for name, it in dealt.items()}
        values, checked = ({name: it[n] for name, it in found.items()} for n in (0, 1))
        return Sampled(*plan, values, checked)

    def _plan(self, order: np.ndarray, tail: int, deep: int, shallow: int, number: int) -> _Plan:
        """The order of a scenario file has no part in this."""
        shares, random = self._dealt(number) if number else self._shares, self._random(number, 1)
        count = len(order)
        # Closer together in the far tail, where errors are greatest and capital is decided.
        in_tail = _CHECKS_IN_TAIL + _OTHER_CHECKS * (tail == count)
        places = [((np.arange(in_tail) + random.uniform(size=in_tail)) / in_tail) ** 1.5 * tail]
        if tail < count:
            spaced = (np.arange(_OTHER_CHECKS) + 0.5) / _OTHER_CHECKS
            places.append(tail + spaced**3 * (count - tail))
        checks = np.unique(order[np.concatenate(places).astype(int)])
        first = first_shares(order, shares.size, random)
        return _Plan(Deal(shares, first, _depths(order, tail, deep, shallow), checks), order, tail)

    def _ranked(self, seen: list[dict[str, Values]]) -> tuple[np.ndarray, int]:
        """The scenarios in order, and how many are in the tail of any run or any dealt group."""
        values = jax.tree.map(lambda *each: sum(each), *seen)
        groups = np.unique(self.model.block.group[self._shares.order])
        ranks = [
            np.argsort(np.lexsort((-it.present_values[1:].max(axis=0), -amounts)))
            for runs in values.values()
            for it in runs.values()
            for amounts in (it.unfloored.sum(axis=0), *it.unfloored[groups])
        ]
        highest = np.min(ranks, axis=0)
        is_in_tail = highest < (1 - self._level + _MARGIN) * len(highest)
        # Within the tail, the first run leads, so that its errors cancel best.
        order = np.lexsort((np.where(is_in_tail, ranks[0], highest), ~is_in_tail))
        return order, len(order) if is_in_tail.mean() > 7 / 8 else int(is_in_tail.sum())

    def _deeper(
        self, sampled: Sampled, order: np.ndarray, tail: int, allowed: float, number: int
    ) -> tuple[int, int]:
        def is_enough(depths: tuple[int, int]) -> bool:
            depth, random = _depths(order, tail, *depths), self._random(number, 3)
            errors = sampled.errors(self.figures, random, _FEW_TRIALS, depth)
            return _bound(errors) <= _AIM * allowed

        ladder = list(_ladder(sampled.deal))
        return ladder[bisect.bisect_left(ladder, True, hi=len(ladder) - 1, key=is_enough)]


def _bound(errors: dict[str, Error]) -> float:
    return max(errors[key].bound for key in HELD_TO_TOLERANCE if key in errors)


def _depths(order: np.ndarray, tail: int, deep: int, shallow: int) -> np.ndarray:
    return np.where(np.argsort(order) < tail, deep, shallow)


def _ladder(deal: Deal) -> Iterator[tuple[int, int]]:
    """Depths in the tail and outside it, each about a third more work than the last."""
    count, deep, shallow = deal.shares.size, int(deal.depth.max()), int(deal.depth.min())
    while shallow < count:
        deep = min(deep + max(min(deep // 3, (count - deep) // 2), 1), count)
        shallow = max(shallow, math.ceil(count / (1 + _OTHERS_TO_TAIL * (count / deep - 1))))
        yield deep, shallow
