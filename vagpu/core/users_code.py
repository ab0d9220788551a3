"""Python files that a run file names.

Each is loaded, with the neighbours that it imports, into a package of its own. So two folders'
files never stand in for each other, whatever their names and their text.
"""

import builtins
import dataclasses
import difflib
import functools
import hashlib
import importlib
import os
import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any, NamedTuple

from vagpu.core.command import note_read
from vagpu.core.errors import InputError, Problem
from vagpu.core.neighbours import Source, is_installed, is_of_python, with_neighbours

_PREFIX = "vagpu_user_"


class Code(NamedTuple):
    """`data` has the hash of each file that it opened while it was being imported."""

    package: str
    main: str
    sources: dict[str, Source]
    data: dict[Path, str]


_loaded: dict[str, Code] = {}
_opened: ContextVar[list[Any] | None] = ContextVar("opened", default=None)


def load_file(path: Path) -> tuple[types.ModuleType, set[Path]]:
    """The module, and every file that it rests on. It is loaded again only when one changes."""
    main = path.stem.replace(".", "_")
    sources = with_neighbours(path, main)
    package = _PREFIX + hashlib.sha256(repr(sources).encode()).hexdigest()[:16]
    code = _loaded.get(package)
    if code is None or any(_hash(file) != known for file, known in code.data.items()):
        _watch_opened_files()
        opened: list[Any] = []
        token = _opened.set(opened)
        try:
            code = _import(Code(package, main, sources, {}))
        finally:
            _opened.reset(token)
        code.data.update({file: _hash(file) for file in _data_among(opened)})
    files = {source.path for source in sources.values() if source.path.is_file()} | {*code.data}
    for file in files:
        note_read(file)
    return sys.modules[f"{package}.{main}"], files


def is_hashed(part: Any) -> bool:
    """Whether every class in this part of a contract is ours, or from a file that we loaded."""
    if dataclasses.is_dataclass(part):
        fields = (getattr(part, field.name) for field in dataclasses.fields(part))
        return type(part).__module__.startswith(("vagpu.", _PREFIX)) and all(map(is_hashed, fields))
    return not isinstance(part, dict) or all(map(is_hashed, part.values()))


def loaded_code() -> list[Code]:
    """For a cluster's workers, which may not see the files."""
    return list(_loaded.values())


def load_code(code: Code) -> None:
    if _loaded.get(code.package) != code:
        _import(code)


def _import(code: Code) -> Code:
    for name in [name for name in sys.modules if name.partition(".")[0] == code.package]:
        del sys.modules[name]
    if _Importer not in sys.meta_path:
        sys.meta_path.insert(0, _Importer)
    _loaded[code.package] = code
    try:
        importlib.import_module(f"{code.package}.{code.main}")
    except Exception as error:
        del _loaded[code.package]
        cause = f"cannot be imported: {type(error).__name__}: {error}"
        raise InputError(Problem(str(code.sources[code.main].path), cause)) from None
    return code


class _Importer:
    """Serves the modules of each `Code` from memory."""

    @classmethod
    def find_spec(cls, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        if package not in _loaded or (module and module not in _loaded[package].sources):
            return None
        is_package = not module or _loaded[package].sources[module].is_package
        return ModuleSpec(name, cls, is_package=is_package)  # type: ignore[arg-type]

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: types.ModuleType) -> None:
        package, _, name = module.__name__.partition(".")
        if source := _loaded[package].sources.get(name):
            own_import = functools.partial(_import_from_folder, _loaded[package])
            module.__file__ = str(source.path)
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": own_import}
            exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))


def _import_from_folder(
    code: Code,
    name: str,
    globals: Any = None,
    locals: Any = None,
    fromlist: Any = (),
    level: int = 0,
) -> types.ModuleType:
    first = name.partition(".")[0]
    if level or first not in code.sources or is_installed(first):
        return builtins.__import__(name, globals, locals, fromlist, level)
    module = builtins.__import__(f"{code.package}.{name}", globals, locals, fromlist)
    return module if fromlist else sys.modules[f"{code.package}.{first}"]


@functools.cache
def _watch_opened_files() -> None:
    def watch(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (opened := _opened.get()) is not None:
            opened.append(arguments)

    sys.addaudithook(watch)


def _data_among(opened: list[Any]) -> Iterator[Path]:
    for name, _, flags in opened:
        if isinstance(name, int) or flags & (os.O_WRONLY | os.O_RDWR):
            continue
        path = Path(os.fsdecode(name)).resolve()
        is_system = path.parts[1:2] in (("proc",), ("sys",), ("etc",), ("usr",))
        if path.is_file() and path.suffix != ".pyc" and not (is_system or is_of_python(path)):
            yield path


def _hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""


@contextmanager
def naming_faults() -> Iterator[None]:
    """An exception that passed through one of these files is bad input, at its line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frames = traceback.walk_tb(error.__traceback__)
        own = [
            (it, line)
            for it, line in frames
            if it.f_globals.get("__name__", "").startswith(_PREFIX)
        ]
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
