"""Greeks under a tolerance. Each share of the block takes its own pairs of scenarios."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from vagpu.contracts.contract import Block
from vagpu.engine.deal import NORMAL_95, WHOLE, Shares, Tolerance, deal_contracts, obstacle, turns
from vagpu.engine.derivatives import Derivatives, Direction, derivatives
from vagpu.engine.projector import TILE_WIDTH
from vagpu.hedging.estimates import Estimate
from vagpu.hedging.greeks import VALUE, FairValue, greeks_of
from vagpu.hedging.pricer import Pricer
from vagpu.hedging.pricing import Priced

_MOST_SHARES = TILE_WIDTH // 2  # each tile has every share, on a pair of scenarios
_LEAST_IN_A_BATCH = 16  # scenarios for each share
_AIM = 0.7  # of the tolerance, since the pilot knows the fair value only roughly


def dealt_greeks(pricer: Pricer, tolerance: Tolerance) -> tuple[FairValue, dict[str, Any]]:
    """With the summary's figures of the error. The tolerance is a share of the fair value."""
    stated = {"tolerance": tolerance.share, "sampling_error": 0.0}
    if (cause := obstacle(len(pricer.block), pricer.count)) is None:
        random = np.random.default_rng(tolerance.seed)
        shares = deal_contracts(pricer.block, pricer.book.opening, pricer.count, random)
        by_share = _pilot(pricer, shares)
        errors, value = _errors(pricer, by_share[1:]), by_share.sum(axis=0).mean()
        allowed = tolerance.share / NORMAL_95
        while enough := [n for n, it in errors.items() if it <= _AIM * allowed * abs(value)]:
            dealt = _DealtPricer(pricer, shares, count := max(enough), random)
            found = greeks_of(dealt)
            if errors[count] <= allowed * abs(value := found.block[VALUE].value):
                stated |= {"sampling_error": errors[count], "shares": count}
                return dealt.on_own_scenarios(found), stated
        cause = "no deal would meet it"
    found = greeks_of(pricer)
    found.warnings.append(tolerance.unused(cause))
    return found, stated


def _pilot(pricer: Pricer, shares: Shares) -> Float[np.ndarray, "1+share pair"]:
    """Every contract's value on one tile, added up by share. The undealt come first."""
    sums, share = np.zeros((1 + shares.size, TILE_WIDTH)), shares.of(pricer.block) - WHOLE
    for found in pricer.values(pricer.batch(0, TILE_WIDTH).paths):
        np.add.at(sums, share[found.chunk.positions], found.values)
    return sums.reshape(len(sums), -1, 2).mean(axis=2)


def _errors(pricer: Pricer, by_share: Float[np.ndarray, "share pair"]) -> dict[int, float]:
    """The fair value's standard error, by the count of shares.

    A share's mean error cancels, as each has as many scenarios. What differs by scenario is left.
    """
    batch = pricer.batch_size(len(pricer.model.frame.indices) + len(pricer.quotes))
    most, errors = min(len(by_share), _MOST_SHARES, batch // _LEAST_IN_A_BATCH), {}
    for count in (1 << power for power in range(1, most.bit_length())):
        scaled = count * by_share.reshape(-1, count, by_share.shape[1]).sum(axis=0)
        variance = (scaled - scaled.mean(axis=0)).var(axis=1, ddof=1).mean()
        errors[count] = float(np.sqrt(variance / (pricer.count / 2)))
    return errors


class _DealtPricer(Pricer):
    """A chunk's results are scaled up on its own scenarios, and are zero on the others."""

    def __init__(
        self, pricer: Pricer, shares: Shares, count: int, random: np.random.Generator
    ) -> None:
        vars(self).update(vars(pricer))
        self._in_a_tile = 1 + turns(random, _MOST_SHARES // count, count).repeat(2)
        self._hand = np.where(shares.by_record == WHOLE, 0, 1 + shares.by_record % count)
        taken = np.bincount(self._hands_of(pricer.count))
        self._scale = pricer.count / np.append(pricer.count, taken[1:])
        self.parts = [(it, replace(own, group=self._hand[own.records])) for it, own in pricer.parts]

    def _hands_of(self, scenarios: int) -> np.ndarray:
        return np.resize(self._in_a_tile, scenarios)

    def project(
        self,
        priced: Priced,
        *,
        block: Block | None = None,
        directions: Sequence[Direction] = (),
        by_market: bool = False,
        skipped: int = 0,
    ) -> Iterator[Derivatives]:
        assert block is not None
        projector, hands = self.book.projector, self._hands_of(priced.market.scenarios)
        for hand, chunks in itertools.groupby(projector.chunks(block)[skipped:], _group_of):
            own, scale = np.flatnonzero((hands == hand) | (hand == 0)), self._scale[hand]

            def spread(amounts: np.ndarray, own: Any = own, scale: float = scale) -> np.ndarray:
                whole = np.zeros((*amounts.shape[:-1], len(hands)))
                whole[..., own] = scale * amounts
                return whole

            taken, moves = jax.tree.map(lambda it, own=own: it[..., own], (priced, directions))
            for it in derivatives(
                projector, block, *taken, directions=moves, by_market=by_market, chunks=[*chunks]
            ):
                amounts = {key: vars(it)[key] for key in ("values", "slopes", "market", "weights")}
                yield replace(it, **jax.tree.map(spread, amounts))

    def on_own_scenarios(self, found: FairValue) -> FairValue:
        """A contract's standard error, without the spread that the zeros added."""
        added = (self._scale[self._hand[self.block.records]] - 1) / (self.count // 2 - 1)
        contracts = {
            figure: Estimate(value, np.sqrt(np.maximum(error**2 - added * value**2, 0)))
            for figure, (value, error) in found.contracts.items()
        }
        return replace(found, contracts=contracts)


def _group_of(chunk: Any) -> int:
    return chunk.group
