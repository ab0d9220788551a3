"""Each spliced path's own value and Greeks, from one reverse pass."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from vagpu.contracts.contract import Block
from vagpu.core.workers import in_order
from vagpu.engine.derivatives import derivatives
from vagpu.engine.projector import TILE_WIDTH, Projector
from vagpu.hedging.instruments.curve import key_rate_durations
from vagpu.hedging.path_greeks.continuation import Branch, Outer, RiskNeutralBasis, Spliced
from vagpu.hedging.path_greeks.names import GreekNames
from vagpu.hedging.path_greeks.sampling import ContractSampler
from vagpu.hedging.pricing import LINES, line_weights
from vagpu.projection.market import Market

PAIRS = TILE_WIDTH // 2
"""In a branch."""
BRANCHES = 8
"""In a batch. Every batch has the same shape, so its kernels are compiled once."""
LANES = BRANCHES * TILE_WIDTH

Task = TypeVar("Task")


class Valued(NamedTuple):
    """A batch. The lists are by branch."""

    market: Market
    spliced: list[Spliced]
    greeks: list[Float[np.ndarray, "greek seen lane"]]


@dataclass(frozen=True)
class Guarantees:
    """The claims less rider fees of the hedged contracts, up to the projection's horizon."""

    sampler: ContractSampler
    basis: RiskNeutralBasis
    names: GreekNames
    projector: Projector
    seed: int

    @property
    def block(self) -> Block:
        return self.sampler.block

    @property
    def steps(self) -> int:
        """Those in which any contract is in force."""
        months = min(self.block.months_to_last_maturity, self.basis.months)
        return max(-(-months // self.projector.months_per_step), 1)

    def in_threads(
        self, work: Callable[[Projector, Task], Any], tasks: Sequence[Task]
    ) -> Iterator[Any]:
        """A task has few chunks and much to prepare, so each has a thread to itself."""
        main, started = self.projector, time.perf_counter()
        engine, stage = main.engine.model_copy(update={"threads": 1}), main.stage("paths")

        def counted(task: Task) -> tuple[Any, int]:
            projector = Projector(main.months_per_step, engine, is_brief=True)
            return work(projector, task), projector.contract_steps

        yield from (outcomes := stage.kept or [])
        for outcome, steps in in_order(counted, tasks[stage.done :], main.engine.threads):
            main.contract_steps += steps
            main.seconds += time.perf_counter() - started
            started = time.perf_counter()
            outcomes.append(outcome)
            stage.add(outcomes, len(outcomes) == len(tasks))
            if main.progress:
                main.progress(stage.done * steps, len(tasks) * steps)
            yield outcome

    def value(
        self, projector: Projector, block: Block, outer: Outer, branches: Sequence[Branch]
    ) -> Valued:
        """Of at most BRANCHES branches."""
        spliced = [self.basis.splice(outer, branch) for branch in branches]
        markets = [each.market for each in spliced]
        markets += markets[:1] * (BRANCHES - len(markets))
        market = jax.tree.map(lambda *each: np.concatenate(each, axis=-1), *markets)
        weights = {line: np.zeros((market.steps, LANES)) for line in LINES}
        for place, (branch, each) in enumerate(zip(branches, spliced, strict=True)):
            for line, weight in line_weights(each.discount[:-1], each.discount[1:]).items():
                weights[line][branch.step :, lanes_of(place)] = weight

        flows = np.zeros((len(LINES), market.steps, LANES))
        slopes = jax.tree.map(np.zeros_like, market)
        for chunk in derivatives(projector, block, market, weights, by_market=True):
            assert chunk.weights is not None
            flows += [weights[line] * chunk.weights[line] for line in LINES]
            slopes = jax.tree.map(np.add, slopes, chunk.market)
        # By the logarithm of each growth factor, and by each continuous rate.
        by_log = Market(
            slopes.funds * market.funds,
            slopes.earned_rate * (1 + market.earned_rate),
            {
                tenor: slope * (1 + market.yields[tenor] / 2)
                for tenor, slope in slopes.yields.items()
            },
        )

        def of_branch(place: int) -> np.ndarray:
            later = ..., slice(branches[place].step, None), lanes_of(place)
            parts = jax.tree.map(lambda array: array[later], (flows, by_log))
            return self._greeks(branches[place], spliced[place], *parts)

        return Valued(market, spliced, [*map(of_branch, range(len(branches)))])

    def _greeks(
        self, branch: Branch, spliced: Spliced, flows: np.ndarray, by_log: Market
    ) -> Float[np.ndarray, "greek seen lane"]:
        """No flow depends on a later return, so one reverse pass serves every step."""
        seen, frame = branch.seen_at - branch.step, self.basis.frame
        step_years = frame.months_per_step / 12
        # From the end of the step that is seen to the end of each step.
        years = (np.arange(by_log.steps) - seen[:, None]) * step_years

        def shift(extra_years: float) -> Float[np.ndarray, "key seen step"]:
            return key_rate_durations(self.names.key_tenors, years + extra_years)

        def summed(weights: np.ndarray, amounts: np.ndarray) -> np.ndarray:
            return np.einsum("...sj,jl->...sl", weights, amounts)

        def from_then_on(amounts: np.ndarray) -> np.ndarray:
            return amounts[::-1].cumsum(axis=0)[::-1][seen]

        at_end, at_start = shift(0.0), shift(-step_years)
        rho = summed(at_end - at_start, by_log.funds.sum(axis=0) + by_log.earned_rate)
        rho -= summed((at_start + at_end) / 2, flows[0]) + summed(at_end, flows[1])
        for tenor, slope in by_log.yields.items():
            rho += summed((years >= 0) * (shift(tenor) - at_end) / tenor, slope)
        by_index = np.einsum("ifsl,fsl->isl", spliced.exposures, by_log.funds[:, seen])
        deltas = dict(zip(frame.indices, by_index, strict=True))
        greeks = [
            from_then_on(flows.sum(axis=0)),
            *(deltas.get(index, 0 * by_index[0]) for index in self.names.indices),
            *rho,
            from_then_on((by_log.funds * spliced.by_volatility).sum(axis=0)),
            by_index.sum(axis=0) * spliced.gamma_weight,
        ]
        return np.array(greeks) / spliced.discount[seen]


def lanes_of(place: int) -> slice:
    return slice(place * TILE_WIDTH, (place + 1) * TILE_WIDTH)
