"""Compiled programs on disk. Any fault here costs only a compilation."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import tempfile
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.extend.core import Literal
from jax.stages import Compiled, Traced

from vagpu.core.machine import cache_folder
from vagpu.core.source import source_digest

_MOST_BYTES = 1_000_000_000
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_random_seed_offset",
    "jax_numpy_dtype_promotion",
    "jax_disable_most_optimizations",
)


def made(description: str, make: Callable[[], Any]) -> Any:
    """What `make` gives, which `description` and this machine settle."""
    if (folder := cache_folder("programs")) is None:
        return make()
    path = folder / _name(description)
    if (found := _read(path)) is None:
        found = make()
        _write(path, lambda: found)
    return found


def jax_settings() -> str:
    """Those that change what a traced program works out. A thread may have its own."""
    return repr([getattr(jax.config, name, None) for name in _SETTINGS])


def kept(signature: str | None, trace: Callable[[], Traced], device: Any = None) -> Compiled:
    """XLA's program is filed under its own text. A `signature` finds it without tracing it."""
    folder, device = cache_folder("programs"), device or jax.devices()[0]
    if folder is None:
        return trace().lower().compile()
    pointer = signature and folder / _name(device.device_kind, source_digest(), signature)
    if pointer and (target := _read(pointer)) and (found := _load(folder / target, device)):
        return found
    lowered = (traced := trace()).lower()
    # An Equinox module among the results does not survive pickling.
    if re.search(r"CustomNode\((?!namedtuple)", repr(lowered.out_tree)):
        return lowered.compile()
    trees = repr((lowered.in_tree, lowered.out_tree, signature is None))
    text = lowered.as_text() + constants_digest(traced)
    name = _name(device.device_kind, text, trees, str(device.id))
    compiled = _load(folder / name, device)
    if compiled is None:
        compiled = lowered.compile()
        _write(folder / name, lambda: serialize_executable.serialize(compiled))
    # Only lowering loads LAPACK, and a program that calls it unloaded crashes the process.
    if pointer and "custom_call" not in text:
        _write(pointer, lambda: name)
    return compiled


def constants_digest(traced: Traced) -> str:
    """Newer JAX leaves large constants out of a program's text, though they are part of it."""
    digest, waiting = hashlib.sha256(), [traced.jaxpr]
    while waiting:
        closed = waiting.pop()
        jaxpr = getattr(closed, "jaxpr", closed)
        atoms = [*jaxpr.outvars, *(it for equation in jaxpr.eqns for it in equation.invars)]
        for value in (
            *getattr(closed, "consts", ()),
            *(it.val for it in atoms if isinstance(it, Literal)),
        ):
            if np.ndim(value) and not jax.dtypes.issubdtype(value.dtype, jax.dtypes.extended):
                digest.update(np.asarray(value).tobytes())
        given = (it for equation in jaxpr.eqns for it in jax.tree.leaves(equation.params))
        waiting += [it for it in given if hasattr(it, "eqns")]
    return digest.hexdigest()


def _name(*parts: str) -> str:
    whole = "\0".join((_toolchain(), jax_settings(), *parts))
    return hashlib.sha256(whole.encode()).hexdigest()


@functools.cache
def _toolchain() -> str:
    """Home folders are often shared between machines whose processors differ."""
    processor = [platform.machine(), platform.processor() if os.name != "posix" else ""]
    with contextlib.suppress(OSError):
        first_core = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        processor += [
            line for line in first_core if line.startswith(("flags", "Features", "model"))
        ]
    packages = "vagpu", "jax", "jaxlib", "equinox", "llvmlite"
    versions = [metadata.version(name) for name in packages]
    return repr((processor, versions, os.environ.get("XLA_FLAGS"), source_digest("**/machine.py")))


def _read(path: Path) -> Any:
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            path.touch()
            return pickle.loads(content[32:])
    return None


def _load(path: Path, device: Any) -> Compiled | None:
    with contextlib.suppress(Exception):
        if stored := _read(path):
            program, inputs, outputs = stored
            load = serialize_executable.deserialize_and_load
            return load(program, inputs, outputs, execution_devices=[device])
    return None


def _write(path: Path, content: Callable[[], Any]) -> None:
    with contextlib.suppress(Exception):
        pickled = pickle.dumps(content())
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(pickled).digest() + pickled)
        Path(file.name).replace(path)
        _drop_least_used(path.parent)


def _drop_least_used(folder: Path) -> None:
    files = [
        (entry.stat().st_mtime, entry.stat().st_size, entry.path) for entry in os.scandir(folder)
    ]
    excess = sum(size for _, size, _ in files) - _MOST_BYTES
    for _, size, path in sorted(files):
        if excess <= 0:
            return
        Path(path).unlink()
        excess -= size
