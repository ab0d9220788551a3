"""Bad input, reported with its place and its cause."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    """One fault in the input. `row` counts as an editor or a spreadsheet does, from 1."""

    source: str
    cause: str
    row: int | None = None
    column: str | None = None
    key: str | None = None

    def __str__(self) -> str:
        place = [self.source]
        if self.row is not None:
            place.append(f"row {self.row}")
        if self.column is not None:
            place.append(f"column {self.column}")
        if self.key is not None:
            place.append(f"key {self.key}")
        return f"{', '.join(place)}: {self.cause}"


class InputError(Exception):
    """The input cannot be valued. `problems` lists every fault found."""

    def __init__(self, *problems: Problem) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        lines = "".join(f"\n  {problem}" for problem in self.problems)
        return f"{len(self.problems)} problems in the input:{lines}"


class Problems(list[Problem]):
    """Gathers the faults of independent checks, so that the user sees them all at once."""

    @contextmanager
    def gather(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.extend(error.problems)

    def raise_any(self) -> None:
        if self:
            raise InputError(*self)


RUN_FILE = "run file"


def setting_error(key: str, cause: str) -> InputError:
    """A fault in a run-file key. The run package puts the file's name on it."""
    return InputError(Problem(RUN_FILE, cause, key=key))


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=5)
    transposed = [candidate for candidate in close if sorted(candidate) == sorted(name.lower())]
    if close:
        return f"did you mean {by_lower_case[(transposed or close)[0]]!r}?"
    return f"known: {', '.join(by_lower_case.values()) or 'none'}"
