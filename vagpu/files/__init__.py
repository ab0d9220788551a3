"""One tolerant table reader and one atomic writer."""

from vagpu.files.delimited import read_records
from vagpu.files.hashes import sha256_of
from vagpu.files.matrix import read_batches, read_header, read_matrix
from vagpu.files.options import ReadOptions
from vagpu.files.output import atomic_file, atomic_folder
from vagpu.files.reader import read_table
from vagpu.files.sheet import normalise_header
from vagpu.files.stack import stacked
from vagpu.files.swap import vouch_for
from vagpu.files.table import Table
from vagpu.files.versions import check_version
from vagpu.files.written_csv import read_written_csv, restored_text, write_csv
from vagpu.files.xml import read_xml

__all__ = [
    "ReadOptions",
    "Table",
    "atomic_file",
    "atomic_folder",
    "check_version",
    "normalise_header",
    "read_batches",
    "read_header",
    "read_matrix",
    "read_records",
    "read_table",
    "read_written_csv",
    "read_xml",
    "restored_text",
    "sha256_of",
    "stacked",
    "vouch_for",
    "write_csv",
]
