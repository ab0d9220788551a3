"""Nested simulation: the mean of many risk-neutral paths from each step of each scenario."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Int

from vagpu.engine.projector import Projector
from vagpu.hedging.path_greeks.continuation import Branch, Outer
from vagpu.hedging.path_greeks.names import Greeks
from vagpu.hedging.path_greeks.pathwise import BRANCHES, PAIRS, Guarantees
from vagpu.hedging.settings import CURVE_TENORS
from vagpu.hedging.streams import Stream


def nested_greeks(guarantees: Guarantees, outer: Outer, paths: int) -> Greeks:
    """[step, scenario] arrays, from every contract."""
    count = outer.market.scenarios
    points = dict.fromkeys(range(guarantees.steps), np.arange(count))
    means = nested_rounds(guarantees, outer, points, paths // 2, 1, len(guarantees.block))[0]
    means = means.reshape(len(means), -1, count)
    if not np.ptp(outer.path.curve(0).log_price(12 * np.array(CURVE_TENORS)), axis=1).any():
        # The scenarios have not parted yet, so they pool their paths.
        means[:, 0] = means[:, 0].mean(axis=1, keepdims=True)
    return by_name(guarantees, outer, means)


def by_name(
    guarantees: Guarantees, outer: Outer, greeks: Float[np.ndarray, "greek step scenario"]
) -> Greeks:
    """With zeros for the steps after the last contract has matured."""
    padding = (0, 0), (0, outer.market.steps - greeks.shape[1]), (0, 0)
    return dict(zip(guarantees.names.every, np.pad(greeks, padding), strict=True))


def nested_rounds(
    guarantees: Guarantees,
    outer: Outer,
    points: Mapping[int, Int[np.ndarray, " scenario"]],
    pairs: int,
    rounds: int,
    contracts: int,
) -> Float[np.ndarray, "round greek point"]:
    """At these scenarios of these steps. Each round has its own paths and sample of contracts."""
    # A branch's step and scenarios, its place among those of that step, and its pairs' points.
    layout, count = [], 0
    for step, scenarios in points.items():
        for first in range(0, len(scenarios) * pairs, PAIRS):
            layout.append((step, first, count))
        count += len(scenarios)

    def one_batch(projector: Projector, task: tuple[int, int]) -> list[tuple[np.ndarray, ...]]:
        turn, branches, owners = task[0], [], []
        for step, first, offset in layout[task[1] : task[1] + BRANCHES]:
            own = np.arange(first, min(first + PAIRS, len(points[step]) * pairs)) // pairs
            seed = guarantees.seed, Stream.NESTED_PATHS, turn, first
            branches.append(
                Branch(step, np.resize(points[step][own], PAIRS), seed, np.array([step]))
            )
            owners.append(offset + own)
        sample_seed = guarantees.seed, Stream.NESTED_CONTRACTS, turn
        block = guarantees.sampler.sample(contracts, sample_seed)
        greeks = guarantees.value(projector, block, outer, branches).greeks
        by_pair = (each.reshape(-1, 2, PAIRS).mean(axis=1).T for each in greeks)
        return [(own, each[: len(own)]) for own, each in zip(owners, by_pair, strict=True)]

    tasks = [(turn, first) for turn in range(rounds) for first in range(0, len(layout), BRANCHES)]
    sums = np.zeros((rounds, count, len(guarantees.names.every)))
    for (turn, _), outcome in zip(tasks, guarantees.in_threads(one_batch, tasks), strict=True):
        for own, each in outcome:
            np.add.at(sums[turn], own, each)
    return sums.swapaxes(1, 2) / pairs
