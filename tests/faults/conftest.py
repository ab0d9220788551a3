import shutil
from pathlib import Path

import pytest


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Makes a copy of a folder of cases/ the working folder, and gives its run file."""

    def enter(name):
        shutil.copytree(Path(__file__).parent / "cases" / name, tmp_path / name)
        monkeypatch.chdir(tmp_path / name)
        return Path("valuation.toml")

    return enter
