"""Adds up each group's chunks in float64 and a fixed order, going on from any checkpoint."""

import itertools
import time
from collections.abc import Callable, Iterator

import numpy as np

from vagpu.core.errors import InputError, Problem
from vagpu.engine.checkpoints import Checkpoints, Sums
from vagpu.engine.chunks import Chunk, tiled_zeros

Lines = dict[str, np.ndarray]


class GroupSums:
    def __init__(
        self,
        chunks: list[Chunk],
        groups: int,
        checkpoints: Checkpoints | None,
        identity: Callable[[], str],
    ) -> None:
        self._checkpoints, self._identity = checkpoints, identity
        by_group: list[list[Chunk]] = [[] for _ in range(groups)]
        for chunk in chunks:
            by_group[chunk.group].append(chunk)
        # Read whole now, so that a damaged file counts for nothing, and again at the group's turn,
        # so that only one is held at a time.
        saved = map(self._saved, range(groups))
        self.chunks_done = [sums.chunks_done if sums else 0 for sums in saved]
        self._left = [own[done:] for own, done in zip(by_group, self.chunks_done, strict=True)]

    @property
    def chunks_left(self) -> list[Chunk]:
        return [*itertools.chain(*self._left)]

    def added_up(
        self, outcomes: Iterator[Lines], lines: tuple[str, ...], shape: tuple[int, ...]
    ) -> Iterator[Lines]:
        """One group after another. `outcomes` are those of `chunks_left`."""
        for group, done in enumerate(self.chunks_done):
            sums = self._saved(group) if done else Sums(0, {n: tiled_zeros(*shape) for n in lines})
            if sums is None or sums.chunks_done != done:
                raise InputError(Problem("checkpoint", "was changed during the run; run it again"))
            self._add(sums, outcomes, group)
            yield sums.lines

    def _saved(self, group: int) -> Sums | None:
        return self._checkpoints.load(self._identity, group) if self._checkpoints else None

    def _add(self, sums: Sums, outcomes: Iterator[Lines], group: int) -> None:
        checkpoints, count, last_saved = self._checkpoints, len(self._left[group]), time.monotonic()
        for added, amounts in enumerate(itertools.islice(outcomes, count), 1):
            for line, amount in amounts.items():
                sums.lines[line] += amount
            unsaved = time.monotonic() - last_saved
            if checkpoints and checkpoints.is_due(sums, unsaved, added == count):
                checkpoints.save(self._identity, group, Sums(sums.chunks_done + added, sums.lines))
                last_saved = time.monotonic()
