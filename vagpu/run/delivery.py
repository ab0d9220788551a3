"""Results reach their folder whole or not at all, with every warning that their command gave."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from vagpu.core.command import current
from vagpu.engine.checkpoints import Checkpoints
from vagpu.files import atomic_folder
from vagpu.run.results import MANIFEST, Results


def deliver(
    name: str,
    out: str | Path | None,
    work: Callable[[Checkpoints | None], Results],
    write: Callable[[Results, Path], None],
    make_room: Callable[[Path], None],
) -> Results:
    """The folder is claimed first, so that no long run ends unable to write it."""
    if out is None:
        return _with_warnings(work(None), name)

    results: Results

    def finish(folder: Path) -> None:
        nonlocal results
        make_room(Path(out).expanduser())
        if (latest := _with_warnings(results, name)).warnings != results.warnings:
            write(results := latest, folder)

    with atomic_folder(Path(out), marker=MANIFEST, kind=name, finish=finish) as folder:
        saved = folder.with_name(folder.name.removesuffix("partial") + "checkpoints")
        results = _with_warnings(work(Checkpoints(saved)), name)
        write(results, folder)
    shutil.rmtree(saved, ignore_errors=True)
    return results


def _with_warnings(results: Results, name: str) -> Results:
    """Doubts about the inputs come first."""
    current().review()
    warnings = list(current().warnings | dict.fromkeys(results.warnings))
    return replace(results, manifest={"command": name, **results.manifest, "warnings": warnings})
