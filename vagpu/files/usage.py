"""The columns of a table that a command never read."""

import difflib
from collections.abc import Iterator
from dataclasses import dataclass, field

_LISTED = 30


@dataclass
class Usage:
    """Columns are keyed as `normalise_header` spells them. It holds none of their cells."""

    table: str
    setting: str  # the key that lists columns as unused
    headers: dict[str, str] = field(default_factory=dict)
    read: set[str] = field(default_factory=set)
    sought: dict[str, str] = field(default_factory=dict)

    def __call__(self) -> Iterator[str]:
        unread = {name: header for name, header in self.headers.items() if name not in self.read}
        for name in (name for name in self.sought if name not in self.headers):
            for near in difflib.get_close_matches(name, unread, n=1, cutoff=0.8):
                header, meant = unread.pop(near), self.sought[name]
                yield f"{self.table}: the column {header!r} is not read. Did you mean {meant!r}?"
        if headers := list(unread.values()):
            more = f" and {len(headers) - _LISTED:,} more" * (len(headers) > _LISTED)
            advice = f" If that is right, list them in {self.setting}." * bool(self.setting)
            listed = ", ".join(map(repr, headers[:_LISTED]))
            yield f"{self.table}: these columns are not read: {listed}{more}.{advice}"
