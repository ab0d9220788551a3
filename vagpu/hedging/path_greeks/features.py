"""What a proxy knows at the start of a step: the past, and the market of that moment."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from vagpu.engine.projector import Projector
from vagpu.hedging.path_greeks.pathwise import LANES, Guarantees
from vagpu.hedging.streams import Stream
from vagpu.projection.market import Market

_GROUPS, _FUNDS, _TIME_KNOTS = 4, 6, 16
# Two balances. Then fees and death claims, which tell of the benefit bases that no ledger holds.
_LINES = ("account_value", "in_force", "rider_fees", "death_claims")


class Features:
    """Totals of a fixed sub-block by product, the funds' history, the curve, and the time.

    `baseline` is any set of training paths. It only sets each feature's origin and scale.
    """

    def __init__(self, guarantees: Guarantees, contracts: int, baseline: Market) -> None:
        self._mix, self._steps = guarantees.basis.mix, guarantees.steps
        seed = guarantees.seed, Stream.FEATURE_CONTRACTS
        block = guarantees.sampler.sample(contracts // 2, seed)
        groups = {"group_names": tuple(map(str, range(_GROUPS))), "group": block.product % _GROUPS}
        self._block = replace(block, **groups).without_empty_groups()

        market = in_lanes(baseline, np.arange(LANES) % baseline.scenarios)
        lines = self._lines(guarantees.projector, market)
        self._units = np.abs(lines).mean(axis=-1).max(axis=-1)[..., None, None] + 1e-30
        history = self._history(market, lines)
        self._origin = history.mean(axis=-1, keepdims=True)

    def past(self, projector: Projector, market: Market) -> Float[np.ndarray, "feature step lane"]:
        """Row 0 is the block's size. Nothing has happened yet at step 0."""
        lines = self._lines(projector, market)
        balances = lines[:2].sum(axis=1) / self._units[:2].sum(axis=1)
        size = 0.2 + 0.4 * np.abs(balances).sum(axis=0, keepdims=True)
        ends = np.concatenate([size, self._history(market, lines) - self._origin], dtype=np.float32)
        opening = np.zeros_like(ends[:, :1])
        opening[0] = 1
        return np.concatenate([opening, ends[:, :-1]], axis=1)

    def rows(self, past: np.ndarray, state: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """[step x lane, feature], from `past` at every step and `state` at these."""
        time = (steps / self._steps)[None, :, None]
        knots = np.linspace(0, 1, _TIME_KNOTS)[:, None, None]
        clock = np.concatenate([time, np.tanh(_TIME_KNOTS * (time - knots))])
        clock = np.broadcast_to(clock, (len(clock), *state.shape[1:]))
        features = np.concatenate([past[:, steps], state, clock], dtype=np.float32)
        return features.reshape(len(features), -1).T

    def _lines(self, projector: Projector, market: Market) -> np.ndarray:
        """[line, group, step, lane]."""
        ledgers = list(projector.ledgers(self._block, market, _LINES))
        return np.array([[ledger[line] for ledger in ledgers] for line in _LINES], np.float32)

    def _history(self, market: Market, lines: np.ndarray) -> np.ndarray:
        """At each step's end."""
        totals = np.log(0.1 + np.abs(lines / self._units))
        growth = market.funds.astype(np.float32).cumprod(axis=1).clip(1e-6, 1e6)
        level = np.log(np.einsum("f,fsl->sl", self._mix.astype(np.float32), growth))
        largest = np.argsort(-self._mix, kind="stable")[:_FUNDS]
        funds = np.log(growth[largest]) - level if len(largest) > 1 else growth[:0]
        high = np.maximum.accumulate(level).clip(min=0)
        low = np.minimum.accumulate(level).clip(max=0)
        summaries = np.stack([level, high - level, level - low])
        return np.concatenate([totals.reshape(-1, *level.shape), summaries, funds])


def in_lanes(market: Market, scenarios: Any) -> Market:
    return jax.tree.map(lambda array: array[..., scenarios], market)
