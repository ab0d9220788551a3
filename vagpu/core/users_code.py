"""Python files that a run file names."""

import difflib
import hashlib
import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager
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


@contextmanager
def naming_faults() -> Iterator[None]:
    """An exception that passed through one of these files is bad input, at its line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frames = traceback.walk_tb(error.__traceback__)
        own = [(it, line) for it, line in frames if it.f_globals.get("__name__") in _sources]
        if not own:
            raise
        code, line = own[-1][0].f_code, own[-1][1]
        first_line = str(error).partition("\n")[0]
        cause = f"{code.co_name} raised {type(error).__name__}: {first_line}"
        raise InputError(Problem(f"{code.co_filename}, line {line}", cause)) from error


def misspelt_methods(cls: type, base: type) -> dict[str, str]:
    """Methods named nearly as one of `base`'s, which `cls` does not override: by their own name."""
    hooks = [name for name in vars(base) if getattr(cls, name, None) is getattr(base, name, None)]
    added = (name for name in dir(cls) if not (name.startswith("_") or hasattr(base, name)))
    near = {
        name: difflib.get_close_matches(name, hooks, n=1, cutoff=0.85)
        for name in added
        if callable(getattr(cls, name, None))
    }
    return {name: found[0] for name, found in near.items() if found}
