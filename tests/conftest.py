import gc
import os
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")

SHARED = Path(__file__).resolve().parents[2] / "shared"

# Tracing makes many small objects, and the collector would keep walking all of JAX's.
gc.set_threshold(200_000, 50, 100)


def pytest_configure(config):
    """The workers share one new cache of compiled programs."""
    if "VAGPU_CACHE" not in os.environ:
        folder = os.environ["VAGPU_CACHE"] = tempfile.mkdtemp(prefix="vagpu-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture(scope="session")
def shared():
    """The path of an outside file, or a skip where it is absent."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"{name} is not beside the project")
        return SHARED / name

    return find


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys):
    from vagpu.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Finished(stopped.value.code, *capsys.readouterr())

    return run
