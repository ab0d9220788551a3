"""The version that each of our stored formats carries."""

from pathlib import Path

from vagpu.files.source import refusal


def check_version(source: Path | str, found: object, current: int) -> None:
    """Call this before reading anything else, since a later format may differ in any way."""
    if str(found) == str(current):
        return
    is_later = str(found).isdecimal() and int(str(found)) > current
    held = "no format version" if found is None else f"format version {found}"
    advice = "upgrade vagpu" if is_later else "write it again"
    raise refusal(source, f"has {held}, and this release reads version {current}; {advice}")
