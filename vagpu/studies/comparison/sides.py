"""One side of a comparison: a result folder or a run file, and the inputs behind it."""

import functools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from vagpu.core.command import command
from vagpu.core.errors import InputError, Problem
from vagpu.core.warning import unheard
from vagpu.engine.projector import Progress
from vagpu.files import sha256_of
from vagpu.run.exhibits import value_with_exhibits
from vagpu.run.inputs import Inforce, Inputs, load_inputs
from vagpu.run.manifest import describe_inputs
from vagpu.run.results import MANIFEST, Results, read_results
from vagpu.run.run_file import RunFile, RunSource, read_run_file

# Other commands value something else than their run file states.
_TRACEABLE = ("run", "sensitivities", "attribute", "compress")


class Side:
    name: str
    run_file: RunFile
    results: Results
    inputs: Inputs

    @property
    def hashes(self) -> dict[str, str]:
        raise NotImplementedError


class Run(Side):
    """Valued only if its results are asked for."""

    def __init__(self, run_file: RunFile, inforce: Inforce, progress: Progress | None) -> None:
        self.name, self.run_file = run_file.name, run_file
        self._inforce, self._progress = inforce, progress

    @functools.cached_property
    def results(self) -> Results:  # type: ignore[override]
        run_file = self.run_file.changed({"compare": None})
        return value_with_exhibits(run_file, self._inforce, self._progress, None)

    @functools.cached_property
    def inputs(self) -> Inputs:  # type: ignore[override]
        return load_inputs(self.run_file, self._inforce, for_standard=True)

    @property
    def hashes(self) -> dict[str, str]:
        return describe_inputs(self.inputs)["input_hashes"]


class Folder(Side):
    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        self.name, self.results, self._path = str(path), read_results(path), path
        if others := [key for key in overrides if key.partition(".")[0] != "compare"]:
            cause = f"holds finished results, which {others[0]} cannot change; name a run file"
            raise InputError(Problem(self.name, cause))
        stated = self.results.manifest.get("run_file", {})
        self.run_file = replace(read_run_file(stated, overrides), name=self.name)

    @property
    def hashes(self) -> dict[str, str]:
        files = (self._path / name for name in (MANIFEST, "summary.json", "contracts.parquet"))
        return {str(path.resolve()): sha256_of(path) for path in files}

    @functools.cached_property
    def inputs(self) -> Inputs:  # type: ignore[override]
        """From its manifest, if every file is still as the run read it."""
        manifest = self.results.manifest
        hashes, cause = manifest.get("input_hashes", {}), "its inputs cannot be read again"
        if (writer := manifest.get("command", "run")) not in _TRACEABLE:
            cause = f"it was written by `vagpu {writer}`"
        elif changed := next(_changed(hashes), None):
            cause = f"{changed} is no longer as that run read it"
        else:
            # The manifest does not say which folder its relative paths start from.
            homes = [Path(it).parent for it in hashes if it.endswith(".toml")]
            for folder in dict.fromkeys([*homes, Path.cwd()]):
                with suppress(InputError), unheard(), command():  # That run gave the warnings.
                    inputs = load_inputs(replace(self.run_file, folder=folder), for_standard=True)
                    if describe_inputs(inputs)["input_hashes"].items() <= hashes.items():
                        return inputs
        cause = f"cannot be projected again, as {cause}; name its run file instead"
        raise InputError(Problem(self.name, cause))


def _changed(hashes: Mapping[str, str]) -> Iterator[str]:
    """The run file itself may change, as the manifest holds its keys."""
    for name, digest in hashes.items():
        path = Path(name)
        if path.suffix != ".toml" and not (path.exists() and sha256_of(path) == digest):
            yield name


def is_ours(source: Any) -> bool:
    """Whether it is a result folder or a run file, and not another system's table."""
    if isinstance(source, str | Path):
        return Path(source).expanduser().is_dir() or Path(source).suffix.lower() == ".toml"
    return isinstance(source, Mapping)


def side_of(
    source: RunSource, inforce: Inforce, overrides: Mapping[str, Any], progress: Progress | None
) -> Side:
    if isinstance(source, Mapping) or not (path := Path(source).expanduser()).is_dir():
        return Run(read_run_file(source, overrides), inforce, progress)
    if inforce is not None:
        raise InputError(Problem(str(path), "holds finished results, and takes no other inforce"))
    return Folder(path, overrides)
