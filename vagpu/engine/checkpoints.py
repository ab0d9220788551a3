"""Running sums of ledgers on disk, so that a stopped run goes on from its finished chunks.

A file is named by a digest of all that its sums rest on, so changed inputs never find it.
"""

import json
import time
import zipfile
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vagpu.core.errors import InputError
from vagpu.core.memory import size_of
from vagpu.core.warning import warn
from vagpu.files import atomic_file

FORMAT_VERSION = 1
# Saving waits this long, and long enough to take under a share of the run's time.
LEAST_SECONDS = 2.0
_SHARE_OF_TIME = 0.02
_BYTES_A_SECOND = 3e8
_UNREADABLE = OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile


class Sums(NamedTuple):
    chunks_done: int
    lines: dict[str, np.ndarray]


@dataclass
class Checkpoints:
    """A projection's `identity` is worked out only if there is something to save or to find.

    `inputs` is a digest of the whole run. Without it, no `Stage` is saved.
    """

    folder: Path
    inputs: str | None = None
    stages: Counter[str] = field(default_factory=Counter)
    _started: float = field(default_factory=time.monotonic)
    _can_write: bool = True

    def load(self, identity: Callable[[], str], group: int) -> Sums | None:
        if not self.folder.is_dir():
            return None
        try:
            with np.load(self._path(identity, group)) as stored:
                if stored["format_version"] != FORMAT_VERSION:
                    return None
                lines = zip(stored["lines"].tolist(), stored["sums"], strict=True)
                return Sums(int(stored["chunks_done"]), dict(lines))
        except _UNREADABLE:
            return None

    def is_due(self, sums: Any, unsaved_seconds: float, is_last: bool) -> bool:
        if not self._can_write or time.monotonic() - self._started < LEAST_SECONDS:
            return False
        cost = size_of(sums) / _BYTES_A_SECOND
        if is_last:
            return unsaved_seconds > 5 * cost
        return unsaved_seconds > max(LEAST_SECONDS, cost / _SHARE_OF_TIME)

    def save(self, identity: Callable[[], str], group: int, sums: Sums) -> None:
        lines = {"lines": list(sums.lines), "sums": np.stack(list(sums.lines.values()))}
        self.write(self._path(identity, group), chunks_done=sums.chunks_done, **lines)

    def write(self, path: Path, **arrays: Any) -> None:
        try:
            with atomic_file(path) as partial:
                np.savez(partial, format_version=FORMAT_VERSION, **arrays)
        except InputError as error:
            self._can_write = False
            message = f"The run goes on without saving its progress: {error}"
            warn(message, RuntimeWarning)

    def _path(self, identity: Callable[[], str], group: int) -> Path:
        return self.folder / f"{identity()[:40]}-{group}.npz"


@dataclass
class Stage:
    """A part of a run that is done in pieces, and what it had `kept` after so many were `done`.

    That is any nest of lists, dicts and arrays. A tuple comes back as a list, or as a plain tuple
    where it is a key.
    """

    checkpoints: Checkpoints | None = None
    path: Path | None = None
    done: int = 0
    kept: Any = None
    _last_saved: float = field(default_factory=time.monotonic)

    @classmethod
    def of(cls, checkpoints: Checkpoints | None, name: str) -> "Stage":
        """The same inputs bring the stages of one name in the same order."""
        if checkpoints is None or checkpoints.inputs is None:
            return cls()
        checkpoints.stages[name] += 1
        path = (
            checkpoints.folder / f"{checkpoints.inputs[:40]}-{name}-{checkpoints.stages[name]}.npz"
        )
        with suppress(*_UNREADABLE), np.load(path) as stored:
            if stored["format_version"] == FORMAT_VERSION:
                kept = _decoded(json.loads(str(stored["nest"])), stored)
                return cls(checkpoints, path, int(stored["chunks_done"]), kept)
        return cls(checkpoints, path)

    def add(self, kept: Any, is_last: bool) -> None:
        """One more piece is done."""
        self.done, unsaved = self.done + 1, time.monotonic() - self._last_saved
        if self.checkpoints and self.path and self.checkpoints.is_due(kept, unsaved, is_last):
            arrays: dict[str, Any] = {}
            nest = json.dumps(_encoded(kept, arrays))
            self.checkpoints.write(self.path, chunks_done=self.done, nest=nest, **arrays)
            self._last_saved = time.monotonic()


def _encoded(value: Any, arrays: dict[str, Any]) -> Any:
    """Not by pickle, since loading that would run whatever was put in the folder."""
    if isinstance(value, Mapping):
        return {"items": [[key, _encoded(it, arrays)] for key, it in value.items()]}
    if isinstance(value, list | tuple):
        return [_encoded(it, arrays) for it in value]
    if value is None:
        return None
    arrays[name := f"array{len(arrays)}"] = value
    return name


def _decoded(nest: Any, arrays: Any) -> Any:
    if isinstance(nest, dict):
        return {
            tuple(k) if isinstance(k, list) else k: _decoded(it, arrays) for k, it in nest["items"]
        }
    if isinstance(nest, list):
        return [_decoded(it, arrays) for it in nest]
    return nest and arrays[nest]
