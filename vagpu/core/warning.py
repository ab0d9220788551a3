"""The one channel for warnings: from any layer to the terminal and the result folder."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listeners: ContextVar[tuple[Callable[[str], None], ...]] = ContextVar("listeners", default=())
_is_heard: ContextVar[bool] = ContextVar("is_heard", default=False)


def warn(message: str, category: type[Warning] | None = None) -> None:
    """It is also a Python warning if it has a `category`, or if it would reach nobody otherwise.

    A thread's warnings are heard only if it runs in a copy of its starter's context.
    """
    for listener in _listeners.get():
        listener(message)
    if category is not None or not _is_heard.get():
        warnings.warn(message, category or UserWarning, stacklevel=2)


@contextmanager
def listening(listener: Callable[[str], None], reaches_user: bool) -> Iterator[None]:
    added = _listeners.set((*_listeners.get(), listener))
    heard = _is_heard.set(reaches_user or _is_heard.get())
    try:
        yield
    finally:
        _is_heard.reset(heard)
        _listeners.reset(added)


@contextmanager
def unheard() -> Iterator[None]:
    """For work on inputs a hair's breadth from those that have been warned of already."""
    listeners, heard = _listeners.set(()), _is_heard.set(True)
    try:
        yield
    finally:
        _is_heard.reset(heard)
        _listeners.reset(listeners)


def is_listened_to() -> bool:
    """False only within `unheard`, where a search for doubts would be wasted."""
    return bool(_listeners.get()) or not _is_heard.get()
