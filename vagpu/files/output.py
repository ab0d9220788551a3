"""Writing results so that a failure leaves no half of them, and loses nothing earlier."""

import errno
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

from vagpu.core.command import was_read
from vagpu.core.errors import InputError
from vagpu.core.machine import cache_folder
from vagpu.core.warning import warn
from vagpu.files.hashes import sha256_of
from vagpu.files.source import refusal
from vagpu.files.swap import Swap, flush, free_name, real

_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def _writing(path: Path, *, only_space: bool = False) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if only_space and error.errno not in _OUT_OF_SPACE:
            raise
        raise refusal(path, f"cannot be written: {error.strerror or error}") from None


@contextmanager
def atomic_file(path: Path, kind: str | None = None) -> Iterator[Path]:
    """Yield a temporary path, whose file becomes `path` if the block succeeds.

    A path that a user chose comes with the `kind` of command, and what is there is not lost.
    """
    target = real(path)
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
            flush(partial)
            if kind is not None:
                _make_room(path, partial, kind)
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _make_room(path: Path, new: Path, kind: str) -> None:
    """Set aside the file at `path`, unless a command of this `kind` wrote it and it is no input.

    `new` is about to replace it. A lone file has no record beside it, so the cache has its hash.
    """
    target, folder = real(path), cache_folder("written")

    def mark(file: Path) -> Path | None:
        return folder and folder / f"{kind}-{sha256_of(file)}"

    if target.is_file():
        known = mark(target)
        is_ours = (known and known.exists()) or sha256_of(target) == sha256_of(new)
        if was_read(target) or not is_ours:
            with _writing(path):
                kept = target.rename(free_name(target))
            warn(f"{path} was already there, and is kept as {kept}", UserWarning)
    if written := mark(new):
        with suppress(OSError):
            written.touch()


@contextmanager
def atomic_folder(
    path: Path, *, marker: str, kind: str = "", finish: Callable[[Path], None] | None = None
) -> Iterator[Path]:
    """Yield a temporary folder, whose files become those of `path` if the block succeeds.

    An existing folder must be empty or hold the file `marker`. It stays where it is, with the
    user's own files, so it may be a mount point or the working directory. Files written by another
    `kind` of command are set aside, with a warning that `finish` can still add to the new ones.
    """
    with _writing(path):
        swap = Swap(real(path), marker, kind)
    with _locked(path, swap.lock):
        try:
            with _writing(path):
                swap.clean_up()  # After a run that was killed.
                swap.check(path)
                swap.partial.mkdir()
            with _writing(path, only_space=True):
                yield swap.partial
            with _rescuing(swap), _writing(path):
                swap.check(path)
                for note in swap.plan().notes:
                    warn(note, UserWarning)
                if finish is not None:
                    finish(swap.partial)
                swap.seal()
                swap.commit()
        finally:
            with _writing(path):
                swap.clean_up()


@contextmanager
def _rescuing(swap: Swap) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        try:
            kept = swap.rescue()
        except OSError:
            raise error from None
        first, *others = error.problems
        cause = f"{first.cause}. The finished results are in {kept}"
        raise InputError(replace(first, cause=cause), *others) from None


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
                if sys.platform == "win32":  # It removes no file that is open.
                    file.close()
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
