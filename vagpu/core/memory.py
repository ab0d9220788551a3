"""Keeps what one valuation worked out for the next, as in a sweep."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax

Kept = TypeVar("Kept")


class Memory:
    """Beyond `most_bytes` of arrays, what was used longest ago is forgotten."""

    def __init__(self, most_bytes: int = 1_000_000_000) -> None:
        self.most_bytes = most_bytes
        self._kept: dict[Hashable, tuple[Any, int]] = {}
        self._latest: dict[str, tuple[Any, Any]] = {}

    def find(self, key: Hashable) -> Any:
        if key not in self._kept:
            return None
        self._kept[key] = self._kept.pop(key)
        return self._kept[key][0]

    def keep(self, key: Hashable, arrays: Any) -> None:
        self._kept[key] = arrays, size_of(arrays)
        while sum(size for _, size in self._kept.values()) > self.most_bytes:
            del self._kept[next(iter(self._kept))]

    def latest(self, kind: str, key: Any, make: Callable[[], Kept]) -> Kept:
        """One thing of each kind, whatever its size. It is made again when its key changes."""
        if kind not in self._latest or self._latest[kind][0] != key:
            self._latest.pop(kind, None)
            self._latest[kind] = key, make()
        return self._latest[kind][1]


def size_of(arrays: Any) -> int:
    return sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(arrays))
