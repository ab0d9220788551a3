"""The fair value of a block's guarantees, and its Greeks. docs/greeks.md gives the method."""

import functools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from vagpu.engine.derivatives import Derivatives, Direction
from vagpu.hedging.estimates import Estimate, Figure, Tally, estimate_of
from vagpu.hedging.generated_paths import GeneratedBatch
from vagpu.hedging.pricer import Pricer, ScenarioBatch, not_finite
from vagpu.hedging.pricing import Priced
from vagpu.hedging.timed_paths import ActualDays, TimedPaths
from vagpu.projection.market import Market

# Delta may differ from a central difference by this many standard errors, plus this share of it.
_STANDARD_ERRORS, _SHARE = 4, 0.02


VALUE, GAMMA, THETA = map(Figure, ("fair_value", "gamma", "theta"))


@dataclass(frozen=True)
class FairValue:
    block: dict[Figure, Estimate]
    contracts: dict[Figure, Estimate]
    present_values: Float[np.ndarray, " scenario"]
    warnings: list[str]


def greeks_of(pricer: Pricer) -> FairValue:
    work = _Work(pricer)
    directions = len(work.indices) + len(pricer.quotes) if work.by_contract else 1
    size, chunks = pricer.batch_size(directions), sum(work.chunks)
    stage, pieces = pricer.book.projector.stage("greeks"), chunks * -(-pricer.count // size)
    if stage.done:
        work.restore(*stage.kept)
    for batch in pricer.batches(size, stage.done // chunks):
        for _ in work.add(batch, stage.done % chunks):
            stage.add(work.sums, stage.done + 1 == pieces)
    return work.finished()


class _Work:
    def __init__(self, pricer: Pricer) -> None:
        self.pricer, self.by_contract = pricer, pricer.settings.contract_greeks
        frame, wanted = pricer.model.frame, pricer.measures
        self.indices = frame.indices if "delta" in wanted else ()
        self.exposures = frame.exposures[: len(self.indices)]
        self.figures = [Figure("delta", index) for index in self.indices]
        self.figures += pricer.quotes
        self.contracts: dict[Figure, Tally] = defaultdict(lambda: Tally(len(pricer.block)))
        # By scenario, a batch at a time: the block's figures, and each product's check of delta.
        self.block: list[dict[Figure, Any]] = []
        self.checks: list[dict[str, Any]] = []
        self.by_entry: list[np.ndarray] = []  # of the batch in hand, by its market and weights
        self.by_course: list[np.ndarray] = []  # the same, of the clocks that are done
        self.chunks = [len(pricer.book.projector.chunks(block)) for _, block in pricer.parts]
        self.count = 0

    @property
    def sums(self) -> tuple[Any, ...]:
        by_contract = {figure: tally.sums for figure, tally in self.contracts.items()}
        return by_contract, self.block, self.checks, self.by_entry, self.by_course

    def restore(self, by_contract: Any, block: Any, checks: Any, *by_paths: Any) -> None:
        for figure, sums in by_contract.items():
            self.contracts[Figure(*figure)].sums = sums
        self.block = [defaultdict(float, {Figure(*k): it[k] for k in it}) for it in block]
        self.checks = [defaultdict(float, it) for it in checks]
        self.by_entry, self.by_course = by_paths

    def add(self, batch: ScenarioBatch, done: int) -> Iterator[None]:
        """Yields after each chunk that was not `done` before."""
        self.count, pricer = batch.used, self.pricer
        if not done:
            self.block.append(defaultdict(float))
            self.checks.append(defaultdict(float))
        ends = np.cumsum(self.chunks)
        first = int(np.searchsorted(ends, done, "right"))
        for part, (clock, block) in enumerate(pricer.shown(pricer.parts, first), first):
            paths, chunks = pricer.timed(batch.paths, clock), self.chunks[part]
            skipped = max(done - int(ends[part]) + chunks, 0)
            self.project = functools.partial(pricer.project, block=block, skipped=skipped)
            for number, _ in enumerate(self._add_part(paths), skipped + 1):
                if number == chunks and self.by_entry:
                    self._pull_back(paths, is_last=part + 1 == len(ends))
                yield

    def _add_part(self, paths: TimedPaths) -> Iterator[None]:
        """The projections run side by side, so that no array of contracts x scenarios is held."""
        wanted, move = self.pricer.measures, self.pricer.settings.gamma_move
        runs: dict[str, Iterator[Any]] = {"today": self._first_order(paths)}
        if "gamma" in wanted:
            runs |= {"up": self._shocked(paths, move), "down": self._shocked(paths, -move)}
        if "theta" in wanted:
            passage = paths.passage()
            runs["theta"] = zip(*map(self.project, [*passage.later, *passage.now]), strict=True)
        for found in zip(*runs.values(), strict=True):
            run = dict(zip(runs, found, strict=True))
            if "gamma" in wanted:
                self._add_gamma(run["today"], run["up"], run["down"])
            if "theta" in wanted:
                values, count = (
                    [it.values for it in (*run["theta"], run["today"])],
                    len(passage.later),
                )
                change = np.mean(values[:count], axis=0) - np.mean(values[count:], axis=0)
                self._record(THETA, run["today"], change / passage.years)
            yield

    def _pull_back(self, paths: TimedPaths, is_last: bool) -> None:
        """The clocks share one course, so the generator is gone through once for them all."""
        assert isinstance(paths.batch, GeneratedBatch)
        by_entry = jax.tree.unflatten(jax.tree.structure(paths.today), self.by_entry)
        self.by_entry, quotes = [], self.pricer.quotes
        if isinstance(paths, ActualDays):
            added = paths.by_course(by_entry)
            self.by_course = [*map(np.add, self.by_course, added)] if self.by_course else added
            if not is_last:
                return
            by_entry = jax.tree.unflatten(jax.tree.structure(paths.batch.course), self.by_course)
            self.by_course = []
        self._add_to_block(list(quotes), paths.batch.pulled_back(quotes, by_entry))

    def _first_order(self, paths: TimedPaths) -> Iterator[Derivatives]:
        today, quotes = paths.today, self.pricer.quotes
        by_market = bool(self.figures) and not self.by_contract
        shocked = with_shock(today, 0.0) if self.indices else today
        directions = []
        if self.by_contract:
            directions = [shock_direction(shocked.market, row) for row in self.exposures]
            directions += paths.directions(quotes)
        if by_market and quotes and not self.by_entry:
            self.by_entry = [*map(np.zeros_like, jax.tree.leaves(today))]
        for chunk in self.project(shocked, directions=directions, by_market=by_market):
            self._record(VALUE, chunk, chunk.values)
            if chunk.slopes is not None:
                for figure, samples in self._with_totals(self.figures, chunk.slopes.swapaxes(0, 1)):
                    self._record(figure, chunk, samples)
            elif chunk.market is not None and self.indices:
                deltas = self.exposures @ chunk.market.shocks[:, 0]
                self._add_to_block(self.figures[: len(deltas)], deltas)
            if self.by_entry and chunk.market is not None:
                more = Priced(chunk.market._replace(shocks=None), chunk.weights or {})
                for total, added in zip(self.by_entry, jax.tree.leaves(more), strict=True):
                    total += added
            yield chunk

    def _shocked(self, paths: TimedPaths, move: float) -> Iterator[Derivatives]:
        shocked = with_shock(paths.today, move)
        together = shock_direction(shocked.market, np.ones(len(shocked.market.funds)))
        return self.project(shocked, directions=[together])

    def _add_gamma(self, today: Derivatives, up: Derivatives, down: Derivatives) -> None:
        assert up.slopes is not None and down.slopes is not None
        span, above, below = 2 * self.pricer.settings.gamma_move, up.slopes[:, 0], down.slopes[:, 0]
        self._record(GAMMA, today, (above - below) / span)
        if not self.indices:
            return
        if today.market is not None:
            delta = today.market.shocks.sum(axis=(0, 1))
        else:
            assert today.slopes is not None
            delta = today.slopes[:, : len(self.indices)].sum(axis=(0, 1))
        # By Simpson's rule, the mean of delta over the span that the difference covers.
        by_autodiff = ((above + below).sum(axis=0) + 4 * delta) / 6
        by_difference = (up.values - down.values).sum(axis=0) / span
        product = self.pricer.block.product_name(today.chunk.batch)
        self.checks[-1][product] += np.stack([by_autodiff, by_difference])[:, : self.count]

    @staticmethod
    def _with_totals(figures: list[Figure], samples: np.ndarray) -> Iterator[tuple[Figure, Any]]:
        for measure in dict.fromkeys(figure.measure for figure in figures):
            parts = {f: row for f, row in zip(figures, samples, strict=True) if f[0] == measure}
            yield Figure(measure), sum(parts.values())
            yield from parts.items()

    def _add_to_block(self, figures: list[Figure], samples: np.ndarray) -> None:
        for figure, row in self._with_totals(figures, samples[:, : self.count]):
            self.block[-1][figure] += row

    def _record(self, figure: Figure, chunk: Derivatives, samples: np.ndarray) -> None:
        samples = samples[:, : self.count]
        self.block[-1][figure] += samples.sum(axis=0)
        if self.by_contract or figure == VALUE:
            self.contracts[figure].add(chunk.chunk.positions, samples)

    def finished(self) -> FairValue:
        by_scenario = _joined(self.block)
        for figure, samples in by_scenario.items():
            if not np.isfinite(samples).all():
                raise not_finite(figure.measure)
        return FairValue(
            {figure: estimate_of(samples) for figure, samples in by_scenario.items()},
            {figure: it.estimate(self.pricer.count) for figure, it in self.contracts.items()},
            by_scenario[VALUE],
            [*_hidden_jumps(_joined(self.checks))],
        )


def _joined(batches: list[dict[Any, np.ndarray]]) -> dict[Any, np.ndarray]:
    return {key: np.concatenate([batch[key] for batch in batches], axis=-1) for key in batches[0]}


def _hidden_jumps(checks: dict[str, np.ndarray]) -> Iterator[str]:
    for product, (by_autodiff, by_difference) in checks.items():
        gap, error = estimate_of(by_autodiff - by_difference)
        if abs(gap) > _STANDARD_ERRORS * error + _SHARE * np.abs(by_difference).mean():
            yield (
                f"Delta of product {product} is {by_autodiff.mean():,.2f} by autodiff, but "
                f"{by_difference.mean():,.2f} by central differences, so its Greeks may be biased. "
                "If a rider or rule of your own jumps at a threshold, use `switch` in place of "
                "`jnp.where`."
            )


def with_shock(priced: Priced, move: float) -> Priced:
    funds, _, scenarios = priced.market.funds.shape
    shocks = np.full((funds, 1, scenarios), 1 + move)
    return priced._replace(market=priced.market._replace(shocks=shocks))


def shock_direction(market: Market, by_fund: Float[np.ndarray, " fund"]) -> Direction:
    shocks = np.broadcast_to(by_fund[:, None, None], market.shocks.shape)
    return Direction(Market(None, None, {}, shocks), {})
