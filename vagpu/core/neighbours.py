"""The Python files beside a user's file that it imports, found without running any."""

import ast
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Source(NamedTuple):
    path: Path  # of a folder, for a package without __init__.py
    text: bytes
    is_package: bool = False


def with_neighbours(path: Path, name: str) -> dict[str, Source]:
    """The file, as module `name`, and all that it imports from its folder, by module name."""
    found = {name: Source(path, path.read_bytes())}
    waiting = [name]
    while waiting:
        importer = waiting.pop()
        for module in _imported_by(importer, found[importer]):
            if module not in found and (source := _find(path.parent, module)):
                found[module] = source
                waiting.append(module)
    return found


def _imported_by(importer: str, source: Source) -> Iterator[str]:
    """With each name's parents. A name after `from ... import` may be a module too."""
    nodes: list[ast.AST] = []
    with suppress(SyntaxError, ValueError, RecursionError):  # Running it reports these.
        nodes = list(ast.walk(ast.parse(source.text)))
    for node in nodes:
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            here = importer.split(".") + ["__init__"] * source.is_package
            start = here[: -node.level] if node.level else []
            start += node.module.split(".") if node.module else []
            names = [[*start, alias.name] for alias in node.names]
        else:
            continue
        for parts in names:
            yield from (".".join(parts[: count + 1]) for count in range(len(parts)))


def _find(folder: Path, module: str) -> Source | None:
    stem = folder.joinpath(*module.split("."))
    file, opening = stem.with_name(f"{stem.name}.py"), stem / "__init__.py"
    if not (file.is_file() or stem.is_dir()) or is_installed(module.partition(".")[0]):
        return None
    if opening.is_file():
        return Source(opening, opening.read_bytes(), is_package=True)
    if file.is_file():
        return Source(file, file.read_bytes())
    return Source(stem, b"", is_package=True) if any(stem.rglob("*.py")) else None


def is_installed(name: str) -> bool:
    """A neighbour named random.py or numpy.py does not hide the real one."""
    if name in (*sys.stdlib_module_names, "vagpu"):
        return True
    with suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(name)
        return bool(spec and spec.origin and is_of_python(Path(spec.origin)))
    return False


def is_of_python(path: Path) -> bool:
    """Whether a file belongs to the interpreter or to an installed package."""
    homes = (Path(module.__file__ or "").parent for module in (ast, sys.modules["vagpu"]))
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return in_packages or any(map(path.is_relative_to, homes))
