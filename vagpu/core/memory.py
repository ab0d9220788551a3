"""Keeps what one valuation worked out for the next, as in a sweep."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

Kept = TypeVar("Kept")


class Memory:
    """Beyond `most_bytes` of arrays, what was used longest ago is forgotten."""

    def __init__(self, most_bytes: int = 1_000_000_000) -> None:
        self.most_bytes = most_bytes
        self._kept: dict[Hashable, tuple[Any, int]] = {}
        self._latest: dict[str, tuple[Any, Any]] = {}

    def forked(self) -> "Memory":
        """Starts from this one's `latest`, and leaves them as they are."""
        other = Memory(self.most_bytes)
        other._latest = dict(self._latest)
        return other

    def find(self, key: Hashable) -> Any:
        if key not in self._kept:
            return None
        self._kept[key] = self._kept.pop(key)
        return self._kept[key][0]

    def keep(self, key: Hashable, arrays: Any) -> None:
        self._kept[key] = arrays, size_of(arrays)
        while sum(size for _, size in self._kept.values()) > self.most_bytes:
            del self._kept[next(iter(self._kept))]

    def series(
        self, key: Callable[[], Hashable], count: int, results: Iterator[Kept]
    ) -> Iterator[Kept]:
        """The `count` results kept under `key`, or else `results`, which are kept if they fit.

        Whoever takes a result may change it: what is kept is never handed out.
        """
        if (kept := self.find(key())) is not None:
            yield from map(_copied, kept)
            return
        kept, size = [], 0
        for number, result in enumerate(results, 1):
            size += size_of(result)
            kept = [*kept, result] if size < self.most_bytes // 2 else []
            if number == count and kept:
                self.keep(key(), kept)
            yield _copied(result) if kept else result

    def latest(self, kind: str, key: Any, make: Callable[[], Kept]) -> Kept:
        """One thing of each kind, whatever its size. It is made again when its key changes."""
        if kind not in self._latest or self._latest[kind][0] != key:
            self._latest.pop(kind, None)
            self._latest[kind] = key, make()
        return self._latest[kind][1]


def size_of(arrays: Any) -> int:
    return sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(arrays))


def _copied(result: Any) -> Any:
    def can_change(leaf: Any) -> bool:
        return isinstance(leaf, np.ndarray) and leaf.flags.writeable

    return jax.tree.map(lambda leaf: leaf.copy("K") if can_change(leaf) else leaf, result)
