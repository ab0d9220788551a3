"""What one command has read and warned of, and the faults that any command can meet."""

import os
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vagpu.core.errors import InputError, Problem
from vagpu.core.warning import listening, warn


@dataclass
class Command:
    """`reviews` warn of what was left unused, which is known only once all has been read."""

    warnings: dict[str, None] = field(default_factory=dict)
    read: set[Path] = field(default_factory=set)
    reviews: dict[Hashable, Callable[[], Iterator[str]]] = field(default_factory=dict)

    def review(self) -> None:
        while self.reviews:
            for warning in self.reviews.pop(next(iter(self.reviews)))():
                warn(warning)


_current: ContextVar[Command | None] = ContextVar("command", default=None)


@contextmanager
def command(keeps_warnings: bool = False) -> Iterator[Command]:
    """Also a decorator. One that `keeps_warnings` hands them to the user in its results."""
    state = Command()
    token = _current.set(state)
    try:
        with listening(state.warnings.setdefault, keeps_warnings):
            yield state
            state.review()
    except MemoryError:
        cause = (
            "needs more memory than this process may use; try fewer scenarios "
            "(scenarios.count), a shorter projection.years or a smaller file"
        )
        raise InputError(Problem("the run", cause)) from None
    finally:
        _current.reset(token)


def current() -> Command:
    """Outside a command, one that nobody looks at."""
    return _current.get() or Command()


def note_read(path: Path) -> None:
    current().read.add(Path(os.path.realpath(path)))


def was_read(path: Path) -> bool:
    """By itself, or as part of a folder."""
    real = Path(os.path.realpath(path))
    return not current().read.isdisjoint((real, real.parent))


def reviewer(key: Hashable, make: Callable[[], Any]) -> Any:
    """The command's one review under this key."""
    reviews = current().reviews
    if key not in reviews:
        reviews[key] = make()
    return reviews[key]
