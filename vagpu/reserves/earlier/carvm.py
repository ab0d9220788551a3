"""Runs the benefit streams of many contracts, a chunk at a time."""

import math
import time
from collections.abc import Callable

import numpy as np

from vagpu.contracts.contract import take_contracts
from vagpu.core.errors import InputError, Problem
from vagpu.core.workers import in_order
from vagpu.projection.market import Market, as_seen_by
from vagpu.reserves.earlier.basis import chunk_size, seriatim
from vagpu.reserves.earlier.paths import Levels
from vagpu.reserves.earlier.streams import Job, StreamReserves, stream_reserves
from vagpu.reserves.model import Model

# Horizons are rounded up to this, so that next year's block compiles nothing new.
_YEARS_AT_ONCE = 10

Paths = Callable[[np.ndarray], Levels]
"""From the years at which steps begin and end."""


def greatest_streams(
    model: Model,
    each: tuple,
    paths: Paths,
    keep: Callable[[np.ndarray], np.ndarray],
    withdrawal_delays: tuple[int, ...] = (),
) -> StreamReserves:
    """`each` has contracts, their valuation rates, and mortality before and after annuitizing.

    `keep` makes a chunk's reserves, [contract, path], into all that is kept of them.
    """
    months, projector, started = model.months_per_step, model.projector, time.perf_counter()
    steps = np.ceil(each[0].calendar.months_to_maturity / months).astype(int)
    horizon = _YEARS_AT_ONCE * math.ceil(steps.max() * months / 12 / _YEARS_AT_ONCE)
    levels = paths(np.arange(12 * horizon // months + 1) * months / 12)
    growth = levels[:, 1:] / levels[:, :-1]
    market = Market(growth, np.zeros(growth.shape[1:]), {}, shocks=levels[:, :1])
    market = as_seen_by(market, each[0].product.rebalances)
    ceded = tuple(name for name, terms in model.agreements.items() if terms.side == "ceded")
    job, size = Job(months, ceded, withdrawal_delays), chunk_size(market.scenarios)

    def run(members: np.ndarray) -> tuple[np.ndarray, ...]:
        chunk, needed = take_contracts(each, members), np.array(steps[members].max())
        found = seriatim(stream_reserves, chunk, market, needed, job, threads=1, size=size)
        if not all(np.isfinite(amounts).all() for amounts in found):
            cause = "is not a finite number; look first at any rider of your own"
            raise InputError(Problem("Integrated Reserve", cause))
        return *found[:2], *map(keep, found[2:])

    # In order of term, so that a chunk stops soon after its contracts mature.
    order = np.argsort(steps, kind="stable")
    chunks = (order[first : first + size] for first in range(0, len(order), size))
    parts = zip(*in_order(run, chunks, projector.engine.threads), strict=True)
    in_place = np.argsort(order)
    found = StreamReserves(*(np.concatenate(part)[in_place] for part in parts))
    projector.seconds += time.perf_counter() - started
    projector.contract_steps += int(steps.sum()) * market.scenarios
    return found
