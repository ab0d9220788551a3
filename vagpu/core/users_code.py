"""Python files that a run file names."""

import hashlib
import sys
import types
from pathlib import Path

from vagpu.core.errors import InputError, Problem

_sources: dict[str, tuple[Path, bytes]] = {}


def load_module(path: Path, source: bytes) -> types.ModuleType:
    # Named by content: the same text keeps its compiled kernels, and an edit is picked up.
    name = f"vagpu_user_{hashlib.sha256(source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            cause = f"cannot be imported: {type(error).__name__}: {error}"
            raise InputError(Problem(str(path), cause)) from None
        _sources[name] = path, source
    return sys.modules[name]


def loaded_modules() -> list[tuple[Path, bytes]]:
    """For a cluster's workers, which may not see the files."""
    return list(_sources.values())
