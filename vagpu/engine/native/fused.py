"""A chunk's walk as two native functions: one prepares its contracts, and one runs the nest."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from vagpu.engine import seriatim
from vagpu.engine.native import machine
from vagpu.engine.native.by_contract import Program
from vagpu.engine.native.code import INDEX, Code
from vagpu.engine.native.graph import Graph
from vagpu.engine.native.nest import Nest
from vagpu.engine.native.stages import Stages, preparation_back
from vagpu.engine.programs import is_users, kept
from vagpu.engine.rows import Form, Rows
from vagpu.engine.shapes import Shaped, filled, shapes_in
from vagpu.engine.walk import TILE_WIDTH, Job, Task, Tiles, Walked


class Kernel(NamedTuple):
    prepare: Program
    read: list[int]
    nest: machine.Function
    lines: list[str]
    by_contract: Any


def kernel_for(job: Job, task: Task, tiles: Tiles) -> Kernel:
    """It may raise CannotLower."""
    one_tile = jax.tree.map(lambda it: Shaped.of(it, without=1), tiles)
    return kept(_build, job, task.contracts.form, one_tile, task.start is not None)


def _build(job: Job, form: Form, tiles: Tiles, resumes: bool) -> Kernel:
    stages, keeps_nan = Stages.of(job, form, tiles, resumes), is_users((job, form))
    graph, read = stages.preparation.graph, stages.read
    prepare = _preparing(graph, tuple(read), form.is_shared, keeps_nan)
    code = Code(prepare.layout.lanes, keeps_nan, is_hot=True)
    lines = Nest(code, job, stages, prepare.layout, tiles, resumes).lines
    return Kernel(prepare, read, machine.Function.of(code), lines, stages.finish.result)


@functools.lru_cache(maxsize=32)
def _preparing(graph: Graph, read: tuple[int, ...], is_shared: Any, keeps_nan: bool) -> Program:
    """Most observers read the same of it."""
    return Program.of(graph.only(graph.outputs[n] for n in read), is_shared, keeps_nan)


def _series_steps(task: Task) -> Int[np.ndarray, "contract segment"]:
    """For the first of each run of contracts in one series, the steps that any of them needs.

    It is negative for a contract that holds nothing there.
    """
    series = np.zeros((task.contracts.size, 1), int) if task.series is None else task.series
    steps = np.zeros(series.shape, INDEX)
    for place, own in enumerate(series.T):
        # One that holds nothing there multiplies whatever it finds by 0.
        holders = np.union1d(np.flatnonzero(own >= 0), [0])
        firsts = holders[np.append(True, np.diff(own[holders]) != 0)]
        steps[own < 0, place] = -1
        steps[firsts, place] = np.maximum.reduceat(task.last_steps, firsts)
    return steps


def run(job: Job, task: Task, tiles: Tiles, scenarios: int) -> Walked:
    kernel = kernel_for(job, task, tiles)
    rates = tiles.market.earned_rate
    count = task.contracts.size

    def zeros(*shape: int) -> np.ndarray:
        return machine.zeros(shape, rates.dtype)

    prepared, width = kernel.prepare(task.contracts.arrays, count), len(rates) * TILE_WIDTH
    by_prepared = machine.zeros(prepared.shape, prepared.dtype) if job.by_terms else prepared
    by_market = jax.tree.map(lambda it: zeros(*it.shape), tiles.market) if job.by_market else None
    by_step = {line: zeros(*rates.shape) for line in kernel.lines}
    by_contract = [zeros(count, width) for _ in shapes_in(kernel.by_contract)]
    slopes = [zeros(count, stack.size, width) for stack in tiles.directions]
    counts = np.array([count, len(rates), scenarios], INDEX)
    arguments = (
        counts,
        task.last_steps,
        _series_steps(task),
        prepared,
        by_prepared,
        tiles,
        by_market,
        by_step,
        task.start,
    )
    kernel.nest([*jax.tree.leaves(arguments), *by_contract, *slopes])
    by_terms = None
    if job.by_terms:
        each = zip(kernel.read, kernel.prepare.layout.unpacked(by_prepared, count), strict=True)
        by_result = {place: it for place, it in each if it.dtype == rates.dtype}
        rows = Rows.of((task.contracts.whole(count), by_result), rates.dtype.type)
        by_terms = seriatim.run(preparation_back, rows, (job.months_per_step, tiles.market.steps))
    return Walked(by_step, filled(kernel.by_contract, by_contract), slopes, by_market, by_terms)
