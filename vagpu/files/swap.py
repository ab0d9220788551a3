"""Puts a folder's new files in the place of its earlier ones, and loses none that matters."""

import errno
import itertools
import json
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from vagpu.core.command import was_read
from vagpu.core.errors import InputError
from vagpu.files.hashes import files_in, sha256_of
from vagpu.files.source import refusal
from vagpu.files.versions import check_version

RECORD = ".vagpu-files.json"
"""Lists the files that we wrote in a folder, with their hashes. Any other is the user's."""
_FORMAT_VERSION = 1


class Plan(NamedTuple):
    moves: list[tuple[Path, Path]]
    copies: list[tuple[Path, Path]]
    notes: list[str]


def real(path: Path) -> Path:
    return Path(os.path.realpath(Path(path).expanduser()))


def flush(path: Path) -> None:
    with suppress(PermissionError), path.open("r+b") as file:
        os.fsync(file.fileno())


class Swap:
    """Moves a folder's earlier files out and the new ones in, with a journal to undo it by."""

    def __init__(self, target: Path, marker: str, kind: str) -> None:
        self.target, self.marker, self.kind = target, marker, kind
        if target.exists() and not target.is_dir():
            raise refusal(target, "is a file, not a folder")
        # A rename cannot cross from one file system to another.
        inside = target.is_dir() and (
            os.path.ismount(target) or not os.access(target.parent, os.W_OK)
        )
        self.home = target if inside else target.parent
        self.home.mkdir(parents=True, exist_ok=True)
        self.scratch_prefix = f".{target.name}.vagpu-"
        self.partial, self.earlier, self.journal, self.lock = (
            self.home / (self.scratch_prefix + part)
            for part in ("partial", "earlier", "journal", "lock")
        )

    def check(self, path: Path) -> None:
        if not self.target.exists():
            return
        if not os.access(self.target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        _stored_list(self.target / RECORD, "files")  # A later release's is refused before any work.
        is_empty = all(
            entry.name.startswith(self.scratch_prefix) for entry in self.target.iterdir()
        )
        if not is_empty and not (self.target / self.marker).is_file():
            cause = f"holds other files and no {self.marker}; choose a new or empty folder"
            raise refusal(path, cause)

    def plan(self) -> Plan:
        """Only this command's own earlier files are dropped, and only if they are unchanged."""
        names = [name for name in files_in(self.partial) if name != RECORD]
        new = [RECORD, *sorted(names, key=lambda name: name == self.marker)]
        record, notes, copies = _stored(self.target / RECORD), [], []
        recorded = {str(name) for name in _stored_list(self.target / RECORD, "files") or ()}
        present = set(files_in(self.target))
        ours = {*recorded, RECORD} & present
        read = {name for name in ours if was_read(self.target / name)}
        earlier_kind = record.get("kind") or _stored(self.target / self.marker).get("command")
        if ours and ((other := earlier_kind not in (None, self.kind)) or read):
            leaving_to = free_name(self.target / "earlier")
            # What this command read stays where the run file can find it again.
            staying = read.difference(new, [self.marker])
            copies = [(self.target / name, leaving_to / name) for name in sorted(staying)]
            ours -= staying
            why = f"the results of `vagpu {earlier_kind}`" if other else "files that were read"
            notes.append(f"{self.target} held {why}. They are kept in {leaving_to}.")
        else:
            leaving_to, hashes = self.earlier, record.get("sha256", {})
            ours = {name for name in ours if is_unchanged(self.target / name, hashes.get(name))}
        # The marker leaves first and arrives last, so a mixture never passes for a result.
        old = sorted(ours, key=lambda name: (name != self.marker, name))
        aside = [(path, free_name(path)) for path in self._in_the_way(new, old)]
        notes += [
            f"{path.name} was not as vagpu wrote it, and is kept as {to}" for path, to in aside
        ]
        moves = [(self.target / name, leaving_to / name) for name in old] + aside
        return Plan(
            moves + [(self.partial / name, self.target / name) for name in new], copies, notes
        )

    def seal(self) -> None:
        names = [name for name in files_in(self.partial) if name != RECORD]
        hashes = {name: sha256_of(self.partial / name) for name in names}
        _store(self.partial / RECORD, files=names, sha256=hashes, kind=self.kind)
        for name in (RECORD, *names):
            flush(self.partial / name)

    def commit(self) -> None:
        if not self.target.exists():
            self.partial.rename(self.target)
            return
        moves, copies, _ = self.plan()
        relative = [[str(path.relative_to(self.home)) for path in move] for move in moves]
        _store(self.journal, moves=relative)
        flush(self.journal)
        for source, destination in moves:
            _move(source, destination)
        self.journal.unlink()
        for source, destination in copies:
            with suppress(OSError):
                destination.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(source, destination)
        self._prune([source for source, _ in moves])

    def rescue(self) -> Path:
        """Keep the new files under another name, when they cannot take their place."""
        self.undo()
        return self.partial.rename(free_name(self.home / self.target.name, "new"))

    def undo(self) -> None:
        """A swap that did not finish."""
        for move in reversed(_stored_list(self.journal, "moves") or []):
            source, destination = (self.home / name for name in move)
            if not (self._holds(source) and self._holds(destination)):
                continue
            if os.path.lexists(destination) and not os.path.lexists(source):
                _move(destination, source)
                self._prune([destination])
        self.journal.unlink(missing_ok=True)

    def clean_up(self) -> None:
        self.undo()
        for folder in (self.partial, self.earlier):
            shutil.rmtree(folder, ignore_errors=True)

    def _holds(self, path: Path) -> bool:
        folder = real(path.parent)
        return any(map(folder.is_relative_to, (self.target, self.partial, self.earlier)))

    def _in_the_way(self, new: list[str], old: list[str]) -> list[Path]:
        """The user's own files and links that stand where a new file or its folder must go."""
        found, leaving = set(), {self.target / name for name in old}
        for name in new:
            for step in [*reversed(Path(name).parents[:-1]), Path(name)]:
                path = self.target / step
                if step == Path(name) or path.is_symlink() or not path.is_dir():
                    if os.path.lexists(path) and path not in leaving:
                        found.add(path)
                    break
        return sorted(found)

    def _prune(self, removed: list[Path]) -> None:
        for folder in (folder for path in removed for folder in path.parents):
            if self.target in folder.parents:
                with suppress(OSError):
                    folder.rmdir()


def is_unchanged(path: Path, expected: str | None) -> bool:
    """A record from before hashes were kept has none."""
    with suppress(InputError):
        return expected is None or sha256_of(path) == expected
    return False


def vouch_for(folder: Path, names: list[str]) -> None:
    """Record that these files of a folder, which were written again, are ours."""
    if "sha256" in (record := _stored(folder / RECORD)):
        record["sha256"] |= {name: sha256_of(folder / name) for name in names}
        with suppress(OSError):
            _store(folder / RECORD, **record | {"files": sorted({*record["files"], *names})})


def _store(path: Path, **content: Any) -> None:
    path.write_text(json.dumps({"format_version": _FORMAT_VERSION, **content}), encoding="ascii")


def _stored(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_bytes()))
    return {}


def _stored_list(path: Path, name: str) -> list[Any] | None:
    try:
        stored = json.loads(path.read_bytes())
        check_version(path, stored["format_version"], _FORMAT_VERSION)
        return list(stored[name])
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        return None


def _move(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.rename(destination)


def free_name(path: Path, word: str = "kept") -> Path:
    names = (path.with_name(f"{path.stem}.{word}-{n}{path.suffix}") for n in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))
