"""Running sums of ledgers on disk, so that a stopped run goes on from its finished chunks.

A file is named by a digest of all that its sums rest on, so changed inputs never find it.
"""

import time
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vagpu.core.errors import InputError
from vagpu.core.warning import warn
from vagpu.files import atomic_file

FORMAT_VERSION = 1
# Saving waits this long, and long enough to take under a share of the run's time.
LEAST_SECONDS = 2.0
_SHARE_OF_TIME = 0.02
_BYTES_A_SECOND = 3e8


class Sums(NamedTuple):
    chunks_done: int
    lines: dict[str, np.ndarray]


@dataclass
class Checkpoints:
    """A projection's `identity` is worked out only if there is something to save or to find."""

    folder: Path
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
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def is_due(self, sums: Sums, unsaved_seconds: float, is_last: bool) -> bool:
        if not self._can_write or time.monotonic() - self._started < LEAST_SECONDS:
            return False
        cost = sum(line.nbytes for line in sums.lines.values()) / _BYTES_A_SECOND
        if is_last:
            return unsaved_seconds > 5 * cost
        return unsaved_seconds > max(LEAST_SECONDS, cost / _SHARE_OF_TIME)

    def save(self, identity: Callable[[], str], group: int, sums: Sums) -> None:
        try:
            with atomic_file(self._path(identity, group)) as path:
                np.savez(
                    path,
                    format_version=FORMAT_VERSION,
                    chunks_done=sums.chunks_done,
                    lines=list(sums.lines),
                    sums=np.stack(list(sums.lines.values())),
                )
        except InputError as error:
            self._can_write = False
            message = f"The run goes on without saving its progress: {error}"
            warn(message, RuntimeWarning)

    def _path(self, identity: Callable[[], str], group: int) -> Path:
        return self.folder / f"{identity()[:40]}-{group}.npz"
