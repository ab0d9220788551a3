"""Runs a kernel on a Dask cluster. Results come back in order, so they add up to the same bits."""

import atexit
import contextlib
import functools
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import distributed
import jax

from vagpu.core.errors import setting_error
from vagpu.core.source import source_digest
from vagpu.core.users_code import load_code, loaded_code
from vagpu.projection.devices import Call, Devices, Task
from vagpu.projection.identity import digest_of

_KEY = "engine.scheduler"
_PATIENCE_SECONDS = 30
# Sets of scenarios that stay on the workers, for a sweep's next point or a standard's next basis.
_SETS_KEPT = 4
_LOST = (OSError, distributed.client.ClosedClientError)


class _Delivery(distributed.WorkerPlugin):
    """Dask hands a plugin to each worker once, those that join or restart later included."""

    def __init__(self, tiles: dict[bool, Any]) -> None:
        self.tiles, self.modules = tiles, loaded_code()
        self.devices: tuple[str, Devices] | None = None

    def setup(self, worker: Any) -> None:
        for code in self.modules:
            load_code(code)


def _run_on_worker(name: str, version: str, call: tuple[str, bytes], task: bytes) -> Any:
    if version != _version():
        cause = "a worker has another version of vagpu or JAX; install the same everywhere"
        raise setting_error(_KEY, cause)
    delivery = distributed.get_worker().plugins[name]
    kept = delivery.devices
    if kept is None or kept[0] != call[0]:
        kept = delivery.devices = call[0], Devices(pickle.loads(call[1]), delivery.tiles)
    return kept[1].run(pickle.loads(task))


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
        atexit.register(self.close)

    def close(self) -> None:
        if self.client.status == "running":
            with contextlib.suppress(*_LOST):
                while self._delivered:
                    self._withdraw_oldest()
            self.client.close()

    def in_order(
        self, call: Call, tiles: dict[bool, Any], tasks: Iterable[Callable[[], Task]]
    ) -> Iterator[Any]:
        """A task whose worker dies is run again by Dask, on another."""
        try:
            yield from self._in_order(call, tiles, tasks)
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
                return future.result(timeout=_PATIENCE_SECONDS)
            except TimeoutError:
                if future.status == "error":
                    raise
                self._require_workers()

    def _in_order(
        self, call: Call, tiles: dict[bool, Any], tasks: Iterable[Callable[[], Task]]
    ) -> Iterator[Any]:
        self._require_workers()
        # Pickled here, so that the scheduler has no need to import vagpu's classes or the user's.
        dumps = distributed.protocol.pickle.dumps
        fixed = self._deliver(tiles), _version(), (uuid.uuid4().hex, dumps(call))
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

    def _deliver(self, tiles: dict[bool, Any]) -> str:
        if (
            content := digest_of(repr(jax.tree.structure(tiles)), tiles, repr(loaded_code()))
        ) not in self._delivered:
            name = f"vagpu-{uuid.uuid4().hex}"
            self.client.register_plugin(_Delivery(jax.device_get(tiles)), name=name)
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
