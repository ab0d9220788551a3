"""Runs chunks on a Dask cluster. Results come back in order, so they add up to the same bits."""

import atexit
import contextlib
import functools
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import distributed
import jax

from vagpu.core.errors import setting_error
from vagpu.core.source import source_digest
from vagpu.core.users_code import load_code, loaded_code
from vagpu.core.warning import listening, warn
from vagpu.engine.identity import digest_of

_KEY = "engine.scheduler"
_PATIENCE_SECONDS = 30
# Sets of scenarios that stay on the workers, for a sweep's next point or a standard's next basis.
_SETS_KEPT = 4
_LOST = (OSError, distributed.client.ClosedClientError)


class _Delivery(distributed.WorkerPlugin):
    """Dask hands a plugin to each worker once, those that join or restart later included."""

    def __init__(self, shared: Any) -> None:
        self.shared, self.modules = shared, loaded_code()
        self.worker: tuple[str, Any] | None = None

    def setup(self, worker: Any) -> None:
        for code in self.modules:
            load_code(code)


def _run_on_worker(
    name: str, version: str, call: tuple[str, bytes], task: bytes
) -> tuple[Any, list[str]]:
    """With its warnings, which nobody would hear there."""
    if version != _version():
        cause = "a worker has another version of vagpu or JAX; install the same everywhere"
        raise setting_error(_KEY, cause)
    delivery, warnings = distributed.get_worker().plugins[name], list[str]()
    if (kept := delivery.worker) is None or kept[0] != call[0]:
        given, own = pickle.loads(call[1])
        kept = delivery.worker = call[0], given.on(own or delivery.shared)
    with listening(warnings.append, reaches_user=True):
        return kept[1].run(pickle.loads(task)), warnings


def _version() -> str:
    return f"{source_digest()} {jax.__version__}"


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            self.client = distributed.Client(
                address, timeout=_PATIENCE_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise setting_error(_KEY, f"no Dask scheduler answers at {address}: {error}") from None
        self._delivered: dict[str, str] = {}
        self._lock = threading.Lock()
        atexit.register(self.close)

    def close(self) -> None:
        if self.client.status == "running":
            with contextlib.suppress(*_LOST):
                while self._delivered:
                    self._withdraw_oldest()
            self.client.close()

    def in_order(
        self, call: Any, shared: Any, tasks: Iterable[Callable[[], Any]], is_brief: bool = False
    ) -> Iterator[Any]:
        """A task whose worker dies is run again by Dask, on another."""
        try:
            yield from self._in_order(call, shared, tasks, is_brief)
        except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            raise setting_error(_KEY, f"the cluster could not finish a chunk: {error}") from None
        except _LOST as error:
            raise setting_error(_KEY, f"the Dask scheduler stopped answering: {error}") from None

    def _require_workers(self) -> None:
        if self.client.status != "running":
            raise ConnectionError("the connection was lost")
        try:
            self.client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        except TimeoutError:
            raise setting_error(_KEY, "the Dask scheduler has no workers") from None

    def _result(self, future: Any) -> Any:
        """Dask itself would wait for ever once the last worker has gone."""
        while True:
            try:
                outcome, warnings = future.result(timeout=_PATIENCE_SECONDS)
                break
            except TimeoutError:
                if future.status == "error":
                    raise
                self._require_workers()
        for warning in warnings:
            warn(warning, RuntimeWarning)
        return outcome

    def _in_order(
        self, call: Any, shared: Any, tasks: Iterable[Callable[[], Any]], is_brief: bool
    ) -> Iterator[Any]:
        self._require_workers()
        # Pickled here, so that the scheduler has no need to import vagpu's classes or the user's.
        dumps = distributed.protocol.pickle.dumps
        own, lasting = (shared, None) if is_brief else (None, shared)
        with self._lock:
            fixed = self._deliver(lasting), _version(), (uuid.uuid4().hex, dumps((call, own)))
        window = 3 * sum(self.client.nthreads().values())
        waiting: deque[Any] = deque()
        try:
            for make in tasks:
                waiting.append(
                    self.client.submit(_run_on_worker, *fixed, dumps(make()), pure=False)
                )
                if len(waiting) > window:
                    yield self._result(waiting.popleft())
            while waiting:
                yield self._result(waiting.popleft())
        finally:
            if waiting and self.client.status == "running":
                self.client.cancel(list(waiting))

    def _deliver(self, shared: Any) -> str:
        content = digest_of(repr(jax.tree.structure(shared)), shared, repr(loaded_code()))
        if content not in self._delivered:
            name = f"vagpu-{uuid.uuid4().hex}"
            self.client.register_plugin(_Delivery(shared), name=name)
            self._delivered[content] = name
        name = self._delivered[content] = self._delivered.pop(content)
        if len(self._delivered) > _SETS_KEPT:
            self._withdraw_oldest()
        return name

    def _withdraw_oldest(self) -> None:
        self.client.unregister_worker_plugin(self._delivered.pop(next(iter(self._delivered))))


@functools.cache
def _connected(address: str) -> Cluster:
    return Cluster(address)


def cluster_at(address: str) -> Cluster:
    if _connected(address).client.status != "running":
        _connected.cache_clear()
    return _connected(address)
