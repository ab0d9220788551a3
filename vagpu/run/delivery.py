"""Results reach their folder whole or not at all."""

import shutil
from collections.abc import Callable
from pathlib import Path

from vagpu.files import atomic_folder
from vagpu.projection.checkpoints import Checkpoints
from vagpu.run.results import MANIFEST, Results


def deliver(
    out: str | Path | None,
    work: Callable[[Checkpoints | None], Results],
    write: Callable[[Results, Path], None],
) -> Results:
    """The folder is claimed first, so that no long run ends unable to write it."""
    if out is None:
        return work(None)
    with atomic_folder(Path(out), marker=MANIFEST) as folder:
        saved = folder.with_name(folder.name.removesuffix("partial") + "checkpoints")
        results = work(Checkpoints(saved))
        write(results, folder)
    shutil.rmtree(saved, ignore_errors=True)
    return results
