"""Random draws, and the loop that runs a monthly model over them.

Every kernel works on one tile of a fixed size, and a tile's draws depend only on the seed and on
the tile's place. So nothing is compiled twice, and a scenario is the same, bit for bit, whatever
else is asked for.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vagpu.core.workers import in_order
from vagpu.economy.programs import run_program

BLOCK_SCENARIOS = 256
SPAN_MONTHS = 120

# The first stream of each model. Changing one changes every result that a seed has given.
FUND_STREAMS = 0
RATE_STREAMS = 100
REGIME_STREAMS = 200
RISK_NEUTRAL_STREAMS = 300

Step = Callable[[Any, Any, Any], tuple[Any, Any]]
"""(parameters, state, one month's shocks) to (state, that month's output)."""


def blocks(count: int) -> Iterator[tuple[int, slice]]:
    """The number of each block, and the scenarios in it."""
    for block, start in enumerate(range(0, count, BLOCK_SCENARIOS)):
        yield block, slice(start, min(start + BLOCK_SCENARIOS, count))


def normals(
    seed: int | None, stream: int, block: int, months: int
) -> Float[np.ndarray, "month block"]:
    """Independent standard normal draws, for `months` rounded up to whole spans. No seed: zeros."""
    spans = range(-(-months // SPAN_MONTHS))
    if seed is None:
        return np.zeros((len(spans) * SPAN_MONTHS, BLOCK_SCENARIOS))
    places = (np.array([stream, block, span], np.uint32) for span in spans)
    with jax.threefry_partitionable(True):
        return np.concatenate([run_program(_tile, (), seed, place) for place in places])


def _tile(seed: int, place: Array) -> Array:
    key = jax.random.key(seed, impl="threefry2x32")
    key, _ = jax.lax.scan(lambda key, part: (jax.random.fold_in(key, part), None), key, place)
    return jax.random.normal(key, (SPAN_MONTHS, BLOCK_SCENARIOS), jnp.float64)


def simulate(step: Step, parameters: Any, state: Any, shocks: tuple[np.ndarray, ...]) -> np.ndarray:
    """The output of `step` for one block, month by month along the first axis."""
    outputs = []
    for start in range(0, len(shocks[0]), SPAN_MONTHS):
        span = tuple(shock[start : start + SPAN_MONTHS] for shock in shocks)
        state, output = run_program(_scan, (step,), parameters, state, span)
        outputs.append(output)
    return np.concatenate(outputs)


def _scan(step: Step, parameters: Any, state: Any, shocks: Any) -> Any:
    return jax.lax.scan(partial(step, parameters), state, shocks)


def store(target: np.ndarray, rows: slice, block: Float[np.ndarray, "month block"]) -> None:
    """Put the part of a block that was asked for into a scenario × month array."""
    target[rows] = block[: target.shape[1], : rows.stop - rows.start].T


def for_each_block(count: int, fill: Callable[[int, slice], None]) -> None:
    """Blocks are independent, so every core takes some."""
    for _ in in_order(lambda it: fill(*it), blocks(count), None):
        pass
