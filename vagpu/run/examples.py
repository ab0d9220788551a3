"""The bundled examples."""

from importlib import resources
from pathlib import Path

from vagpu.core.errors import InputError, Problem, suggestion

EXAMPLES = Path(str(resources.files("vagpu") / "examples"))
RUN_FILE_NAME = "valuation.toml"
READY_SCENARIOS = "scenarios"
"""An example of generator settings alone, with nothing to value."""


def example_names() -> list[str]:
    return sorted(run_file.parent.name for run_file in EXAMPLES.glob(f"*/{RUN_FILE_NAME}"))


def _source(example: str) -> tuple[Path, str]:
    """The example's folder, and the run file to start with."""
    if example == READY_SCENARIOS:
        # A wheel has these among the examples, and a source tree beside the package.
        packaged = EXAMPLES / example
        return packaged if packaged.is_dir() else EXAMPLES.parents[1] / example, "academy.toml"
    if example not in example_names():
        hint = suggestion(example, [*example_names(), READY_SCENARIOS])
        raise InputError(Problem("example", f"no example is named {example!r}; {hint}"))
    return EXAMPLES / example, RUN_FILE_NAME


def init(folder: str | Path, example: str = "demo") -> Path:
    """Copy an example's run file and inputs into `folder`, and return the run file's path.

    No file that is already there is changed.
    """
    sources, run_file = _source(example)
    folder = Path(folder)
    contents = {
        folder / source.relative_to(sources): source.read_bytes()
        for source in sorted(sources.rglob("*"))
        if source.is_file() and "__pycache__" not in source.parts
    }
    try:
        edited = [
            path for path in contents if path.exists() and path.read_bytes() != contents[path]
        ]
        if edited:
            cause = "is already there and would be overwritten; choose another folder"
            raise InputError(*(Problem(str(path), cause) for path in edited))
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(Problem(str(folder), f"cannot be written: {error.strerror}")) from None
    return folder / run_file
