"""The walk's stages, traced for one contract in one scenario, and their reverses."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
from jax import Array

from vagpu.core.arrays import in_each_scenario
from vagpu.engine import walk
from vagpu.engine.native.graph import Traced, trace
from vagpu.engine.observers import FinalState
from vagpu.engine.rows import Form
from vagpu.engine.shapes import Shaped, filled, shapes_in
from vagpu.engine.walk import VALUE, Job, Part, Tiles
from vagpu.projection.market import Market
from vagpu.projection.schedule import Schedule
from vagpu.projection.segments import advance_series, opening_series
from vagpu.projection.series import Series
from vagpu.projection.state import Fixture, State, prepare

Terms = tuple[Fixture, Schedule]


class Stages(NamedTuple):
    """Each but `preparation` takes the contract's fixture and its schedule for a step first."""

    preparation: Traced
    begin: Traced
    parts: list[Traced]
    finish: Traced
    parts_back: list[Traced]
    begin_back: Traced | None
    series: Sequence[tuple[Traced, Traced]] = ()  # for each segment: its opening, and its step

    @classmethod
    def of(cls, job: Job, form: Form, tiles: Tiles, resumes: bool) -> "Stages":
        """`tiles` has the shapes of one tile."""
        market = tiles.market
        preparation = _preparation(form, job.months_per_step, market.steps, jax.enable_x64.value)
        fixture, schedule = preparation.result
        now = filled(schedule, (Shaped.of(it, without=1) for it in shapes_in(schedule)))
        # Users' rules are promised arrays with an axis of scenarios.
        one, terms = Shaped((1,), market.earned_rate.dtype), (fixture, now)
        funds = (one,) * fixture.contract.holdings.fund.shape[0]
        shocks = None if market.shocks is None else funds
        today = Market(funds, one, dict.fromkeys(market.yields, one))
        given = jax.tree.map(lambda _: one, tiles.given)
        is_shared = not resumes and not walk.differentiates(job, tiles) and not _keeps_state(job)
        places = range(len(fixture.contract.segments) * is_shared)
        series = []
        for place in places:
            opening = trace(_open_series, terms, place, shocks, one)
            series.append((opening, trace(_advance_series, terms, place, opening.result, today)))
        if series:
            today = today._replace(quotes=tuple(step.result[1] for _, step in series))
        begin = trace(_begin, terms, job, shocks, one, bool(series))
        carried = state, _ = begin.result
        if resumes:
            begin = trace(lambda _, state: walk.observed(job, state), terms, state)
        parts = [trace(_advance, terms, job, it, carried, today, given) for it in walk.PARTS]
        finish = trace(lambda _, it: job.observer.finish(it[1], it[0]), terms, carried)
        if not walk.differentiates(job, tiles):
            return cls(preparation, begin, parts, finish, [], None, series)
        arguments = state, state, today, given[VALUE]
        back = [trace(_part_back, terms, job, part, *arguments) for part in walk.PARTS]
        return cls(
            preparation, begin, parts, finish, back, trace(_begin_back, terms, job, shocks, state)
        )

    @property
    def places(self) -> Terms:
        """The fixture and the schedule, with each array's place among the preparation's results."""
        return filled(self.preparation.result, range(len(self.preparation.graph.outputs)))

    @property
    def read(self) -> list[int]:
        """The places of the results that the walk needs."""
        stages = self.begin, *self.parts, *self.parts_back, *filter(None, [self.begin_back])
        stages += tuple(stage for pair in self.series for stage in pair)
        count, (fixture, schedule) = len(self.preparation.graph.outputs), self.places
        read = {n for it in stages for n, is_read in enumerate(it.graph.reads()[:count]) if is_read}
        return sorted({*read, fixture.contract.holdings.fund, schedule.has_event})


@functools.lru_cache(maxsize=32)
def _preparation(form: Form, months_per_step: int, steps: int, _in_float64: bool) -> Traced:
    return trace(prepare, form.one, months_per_step, steps)


def _keeps_state(job: Job) -> bool:
    return any(
        isinstance(it, FinalState) for it in getattr(job.observer, "observers", [job.observer])
    )


def _begin(terms: Terms, job: Job, shocks: Any, like: Array, shares_series: bool) -> Any:
    state = walk.first_state(terms[0], shocks, like)
    if shares_series and state.linked is not None:
        state = state._replace(linked=state.linked._replace(series=()))
    return walk.observed(job, state)


def _open_series(terms: Terms, place: int, shocks: Any, like: Array) -> Series:
    return in_each_scenario(opening_series(terms[0].contract, place, shocks), like)


def _advance_series(terms: Terms, place: int, series: Series, market: Market) -> Any:
    moved = advance_series(terms[0].contract, place, series, market, terms[1].segments)
    return in_each_scenario(moved, market.earned_rate)


def _advance(terms: Terms, job: Job, part: Part, *arguments: Any) -> Any:
    return walk.advance(job, part, *terms, *arguments)


def _pulled(function: Any, terms: Terms, job: Job, *others: Any) -> tuple[Any, Any]:
    """`jax.vjp`. The derivatives by the terms are keyed by their place."""
    leaves, tree = jax.tree.flatten(terms)
    arrays = [n for n, leaf in enumerate(leaves) if eqx.is_array(leaf)]
    varied = {
        place: leaves[n]
        for place, n in enumerate(arrays)
        if job.by_terms and eqx.is_inexact_array(leaves[n])
    }

    def of_numbers(varied: dict[int, Array], *others: Any) -> Any:
        replaced = {arrays[place]: it for place, it in varied.items()}
        return function(
            *jax.tree.unflatten(tree, [replaced.get(n, it) for n, it in enumerate(leaves)]), *others
        )

    return jax.vjp(of_numbers, varied, *others)


def _part_back(
    terms: Terms, job: Job, part: Part, state: State, by_state: State, market: Market, weights: Any
) -> Any:
    """The derivatives by the terms, the state before and the market; and by each weight."""

    def forward(fixture: Fixture, now: Schedule, state: State, market: Market) -> Any:
        state, flows = part(fixture, state, market, now)
        lines = {line: it for line in weights if not isinstance(it := flows.line(line), float)}
        return in_each_scenario((state, lines), market.earned_rate)

    (_, lines), pull_back = _pulled(forward, terms, job, state, market)
    return *pull_back((by_state, {line: weights[line] for line in lines})), lines


def _begin_back(terms: Terms, job: Job, shocks: Any, by_state: State) -> Any:
    def opening(fixture: Fixture, _: Schedule, shocks: Any) -> State:
        return walk.first_state(fixture, shocks, by_state.in_force)

    by_terms, by_shock = _pulled(opening, terms, job, shocks)[1](by_state)
    return by_terms, None, Market(None, None, {}, by_shock), {}


def preparation_back(contract: Any, by_result: dict[int, Array], months: int, steps: int) -> Any:
    """The derivatives by the contract's own numbers, from those by what was prepared of them."""
    varied, fixed = eqx.partition(contract, eqx.is_inexact_array)

    def chosen(varied: Any) -> dict[int, Array]:
        leaves = jax.tree.leaves(prepare(eqx.combine(varied, fixed), months, steps))
        arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
        return {place: arrays[place] for place in by_result}

    return jax.tree.leaves(jax.vjp(chosen, varied)[1](by_result))
