"""XML without document types, so that no entity can expand or reach another file."""

import re
from pathlib import Path
from xml.etree import ElementTree

from vagpu.files.source import decode, opened, read_head, reading, refusal

MAX_XML_BYTES = 16 * 2**20


def parse_xml(path: Path, data: bytes) -> ElementTree.Element:
    """The root element, with namespaces taken off the tags."""
    # Only ASCII names and figures are taken from files whose code page is not Unicode.
    text, _ = decode(path, data, None, "")
    if re.search("<!(DOCTYPE|ENTITY)", text):
        raise refusal(path, "has a DOCTYPE declaration, which is not read; remove it")
    body = text.lstrip()
    try:
        root = ElementTree.fromstring(body)
    except ElementTree.ParseError as error:
        row = error.position[0] + text.count("\n", 0, len(text) - len(body))
        raise refusal(path, f"is not well-formed XML: {error.msg.split(':')[0]}", row) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def read_xml(path: Path) -> ElementTree.Element | None:
    """The root element of an XML file, or None if the file is of another kind."""
    if not read_head(path, 2**63).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
        return None
    read_head(path, MAX_XML_BYTES)
    with reading(path), opened(path) as file:
        return parse_xml(path, file.read())
