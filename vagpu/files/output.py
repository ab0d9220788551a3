"""Writing results so that a failure leaves no half of them, and loses nothing earlier."""

import errno
import hashlib
import itertools
import json
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from vagpu.files.source import reading, refusal
from vagpu.files.versions import check_version

RECORD = ".vagpu-files.json"
"""Lists the files that we wrote in a folder. Any other file there is the user's."""

_FORMAT_VERSION = 1
_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def _writing(path: Path, *, only_space: bool = False) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if only_space and error.errno not in _OUT_OF_SPACE:
            raise
        raise refusal(path, f"cannot be written: {error.strerror or error}") from None


def _real(path: Path) -> Path:
    return Path(os.path.realpath(Path(path).expanduser()))


def _flush(path: Path) -> None:
    with suppress(PermissionError), path.open("r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path, whose file becomes `path` if the block succeeds."""
    target = _real(path)
    partial = target.with_name(f".{uuid.uuid4().hex[:12]}.partial{target.suffix}")
    with _writing(path):
        if target.exists() and not target.is_file():
            raise refusal(path, "is not a file, so it cannot be replaced by one")
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch(exist_ok=False)
    try:
        with _writing(path, only_space=True):
            yield partial
        with _writing(path):
            _flush(partial)
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path, *, marker: str) -> Iterator[Path]:
    """Yield a temporary folder, whose files become those of `path` if the block succeeds.

    An existing folder must be empty or hold the file `marker`. It stays where it is, with the
    user's own files, so it may be a mount point or the working directory. Only our files move.
    """
    with _writing(path):
        swap = _Swap(_real(path), marker)
    with _locked(path, swap.lock):
        try:
            with _writing(path):
                swap.clean_up()  # After a run that was killed.
                swap.check(path)
                swap.partial.mkdir()
            with _writing(path, only_space=True):
                yield swap.partial
            with _writing(path):
                swap.check(path)
                swap.commit()
        finally:
            with _writing(path):
                swap.clean_up()


@contextmanager
def _locked(path: Path, lock: Path) -> Iterator[None]:
    with _writing(path):
        file = lock.open("ab")
    with file:
        if not _try_lock(file, lock):
            raise refusal(path, "another run is writing to this folder")
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()


def _try_lock(file: IO[bytes], lock: Path) -> bool:
    """The system releases this lock however its holder ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(file.fileno()), lock.stat())
    except OSError as error:
        return error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


class _Swap:
    """Moves a folder's earlier files out and the new ones in, with a journal to undo it by."""

    def __init__(self, target: Path, marker: str) -> None:
        self.target, self.marker = target, marker
        if target.exists() and not target.is_dir():
            raise refusal(target, "is a file, not a folder")
        # A rename cannot cross from one file system to another.
        inside = target.is_dir() and (target.is_mount() or not os.access(target.parent, os.W_OK))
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

    def commit(self) -> None:
        names = [name for name in _files_in(self.partial) if name != RECORD]
        _store_list(self.partial / RECORD, "files", names)
        new = [RECORD, *sorted(names, key=lambda name: name == self.marker)]
        for name in new:
            _flush(self.partial / name)
        if not self.target.exists():
            self.partial.rename(self.target)
            return
        # The marker leaves first and arrives last, so a mixture never passes for a result.
        ours = {RECORD, self.marker, *self._recorded(otherwise=new)}
        old = sorted(ours.intersection(_files_in(self.target)), key=lambda n: n != self.marker)
        moves = [(self.target / name, self.earlier / name) for name in old]
        moves += [(path, _free_name(path)) for path in self._in_the_way(new, old)]
        moves += [(self.partial / name, self.target / name) for name in new]
        relative = [[str(path.relative_to(self.home)) for path in move] for move in moves]
        _store_list(self.journal, "moves", relative)
        _flush(self.journal)
        for source, destination in moves:
            _move(source, destination)
        self.journal.unlink()
        self._prune([self.target / name for name in old])

    def clean_up(self) -> None:
        """Undo a swap that did not finish, then remove the scratch folders."""
        for move in reversed(_stored_list(self.journal, "moves") or []):
            source, destination = (self.home / name for name in move)
            if not (self._holds(source) and self._holds(destination)):
                continue
            if os.path.lexists(destination) and not os.path.lexists(source):
                _move(destination, source)
                self._prune([destination])
        self.journal.unlink(missing_ok=True)
        for folder in (self.partial, self.earlier):
            shutil.rmtree(folder, ignore_errors=True)

    def _holds(self, path: Path) -> bool:
        folder = _real(path.parent)
        return any(map(folder.is_relative_to, (self.target, self.partial, self.earlier)))

    def _recorded(self, otherwise: list[str]) -> list[str]:
        return [str(name) for name in _stored_list(self.target / RECORD, "files") or otherwise]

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


def _store_list(path: Path, name: str, entries: list[Any]) -> None:
    path.write_text(json.dumps({"format_version": _FORMAT_VERSION, name: entries}))


def _stored_list(path: Path, name: str) -> list[Any] | None:
    try:
        stored = json.loads(path.read_text())
        check_version(path, stored["format_version"], _FORMAT_VERSION)
        return list(stored[name])
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        return None


def _move(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.rename(destination)


def _free_name(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.kept-{n}{path.suffix}") for n in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def _files_in(folder: Path) -> list[str]:
    return sorted(
        (Path(parent) / name).relative_to(folder).as_posix()
        for parent, _, names in os.walk(folder)
        for name in names
    )


def sha256_of(path: Path) -> str:
    """The hash of a file's bytes, or of the names and hashes of a folder's visible files."""
    path = Path(path)
    with reading(path):
        if not path.is_dir():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        visible = [n for n in _files_in(path) if "/." not in f"/{n}" and (path / n).is_file()]
        listing = "".join(f"{sha256_of(path / name)}  {name}\n" for name in visible)
    return hashlib.sha256(os.fsencode(listing)).hexdigest()
