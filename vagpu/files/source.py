"""Opening an input file: its kind, its encoding and the size limits."""

import codecs
import re
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal

from vagpu.core.command import note_read
from vagpu.core.errors import InputError, Problem, suggestion
from vagpu.files.options import setting

GIB = 2**30
MAX_TABLE_BYTES = 4 * GIB
MAX_STREAM_BYTES = 256 * GIB
MAX_ROWS = 20_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 1_000_000_000
HEAD_BYTES = 2**20

# Stands in for a code page that nobody named. Text that depends on it is never handed out.
ASSUMED_CODE_PAGE = "cp1252"

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZIP = b"PK\x03\x04"
_NOT_CONTENT = re.compile(r"/$|^__MACOSX/|(^|/)\.DS_Store$")
_OF_DOCUMENTS = ("[Content_Types].xml", "workbook.xml", "sharedStrings.xml", "mimetype", ".rels")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an .xls or password-protected workbook; save it as plain .xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"%PDF": "is a PDF, not a table",
}


def refusal(source: Path | str, cause: str, row: int | None = None) -> InputError:
    return InputError(Problem(str(source), cause, row=row))


def check_limit(source: Path | str, count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise refusal(source, f"is too large: {count:,} {unit}, and the limit is {limit:,}")


def check_shape(source: Path | str, rows: int, columns: int) -> None:
    check_limit(source, columns, MAX_COLUMNS, "columns")
    check_limit(source, rows, MAX_ROWS, "rows")
    check_limit(source, rows * columns, MAX_CELLS, "cells")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the system's refusal to read `path` into an InputError."""
    try:
        yield
    except FileNotFoundError:
        beside = [entry.name for entry in path.parent.glob("*")]
        hint = suggestion(path.name, beside)
        raise refusal(path, "no such file" + (f"; {hint}" if hint.endswith("?") else "")) from None
    except OSError as error:
        raise refusal(path, f"cannot be read: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError):
        raise refusal(path, "is a damaged zip file") from None


def zipped(path: Path) -> zipfile.ZipInfo | None:
    """The one file in a zip. None for any other kind of file, a workbook included."""
    with path.open("rb") as file:
        if file.read(4) != _ZIP or not zipfile.is_zipfile(file):
            return None
    with zipfile.ZipFile(path) as archive:
        members = [it for it in archive.infolist() if not _NOT_CONTENT.search(it.filename)]
    if any(it.filename.endswith(_OF_DOCUMENTS) for it in members):
        return None
    if len(members) != 1:
        raise refusal(path, f"is a zip of {len(members):,} files, not of one; unpack it")
    return members[0]


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """A file's bytes, or those of the one file in a zip."""
    if (member := zipped(path)) is None:
        with path.open("rb") as file:
            yield file
        return
    with zipfile.ZipFile(path) as archive:
        try:
            inner = archive.open(member)
        except RuntimeError:  # a password, or a method of packing that Python lacks
            raise refusal(path, "is a zip that cannot be opened here; unpack it") from None
        with inner:
            yield inner


def read_head(path: Path, limit: int) -> bytes:
    """The start of a file that is there, is not empty and has at most `limit` bytes."""
    note_read(path)
    with reading(path):
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise refusal(path, "is a folder, not a file" if path.is_dir() else "is not a file")
        check_limit(path, status.st_size, limit, "bytes")
        if member := zipped(path):
            check_limit(path, member.file_size, limit, "bytes once unpacked")
        with opened(path) as file:
            head = file.read(HEAD_BYTES)
    if member and kind_of(path, head) != "text":
        raise refusal(path, "is a zip of a file that is not text; unpack it")
    if not head:
        raise refusal(path, "is empty")
    return head


def kind_of(path: Path, head: bytes) -> Literal["xlsx", "parquet", "text"]:
    """Told from the content, since a file's extension is often wrong."""
    for start, cause in _OTHER_FORMATS.items():
        if head.startswith(start):
            raise refusal(path, cause)
    if head.startswith(_ZIP):
        return "xlsx"
    return "parquet" if head.startswith(b"PAR1") and b"\0" in head else "text"


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of unmarked UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    return None


def decode(
    path: Path, data: bytes, named: str | None, key: str, *, whole: bool = True
) -> tuple[str, str | None]:
    """The text and its encoding, which is None for a code page that nobody named."""
    known = marked_encoding(data) or named
    encoding: str | None = known or "utf-8"
    try:
        text = codecs.getincrementaldecoder(known or "utf-8")().decode(data, final=whole)
    except UnicodeError as error:
        if known:
            row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            advice = f"check {setting(key, 'encoding')}" if known == named else "save it again"
            cause = f"is not valid {known.removesuffix('-sig')} text; {advice}"
            raise refusal(path, cause, row) from None
        text, encoding = data.decode(ASSUMED_CODE_PAGE, errors="replace"), None
    start = text[:4096].rstrip("\0")
    if sum(c < "\t" or "\r" < c < "\x1a" for c in start) > len(start) / 50:
        raise refusal(path, "is a binary file, not CSV, xlsx or Parquet")
    return text, encoding
