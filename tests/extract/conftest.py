from pathlib import Path
from textwrap import dedent

import pytest


@pytest.fixture(autouse=True)
def save(tmp_path, monkeypatch):
    """Writes a file in the test's own folder, which is the working one."""
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(dedent(text).lstrip("\n"), encoding="utf-8")
        return name

    return write
