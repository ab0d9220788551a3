"""The one channel for warnings: from any layer to the terminal and the result folder."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_records: ContextVar[tuple[list[str], ...]] = ContextVar("warnings", default=())


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """A thread's warnings are recorded only if it runs in a copy of its starter's context."""
    for record in _records.get():
        if message not in record:
            record.append(message)
    warnings.warn(message, category, stacklevel=2)


@contextmanager
def recording() -> Iterator[list[str]]:
    """Yields the warnings given so far within the block, each once."""
    record: list[str] = []
    token = _records.set((*_records.get(), record))
    try:
        yield record
    finally:
        _records.reset(token)
