"""Hashes of files and folders."""

import hashlib
import os
from pathlib import Path

from vagpu.files.source import reading


def sha256_of(path: Path) -> str:
    """The hash of a file's bytes, or of the names and hashes of a folder's visible files."""
    path = Path(path)
    with reading(path):
        if not path.is_dir():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        visible = [n for n in files_in(path) if "/." not in f"/{n}" and (path / n).is_file()]
        listing = "".join(f"{sha256_of(path / name)}  {name}\n" for name in visible)
    return hashlib.sha256(os.fsencode(listing)).hexdigest()


def files_in(folder: Path) -> list[str]:
    return sorted(
        (Path(parent) / name).relative_to(folder).as_posix()
        for parent, _, names in os.walk(folder)
        for name in names
    )
