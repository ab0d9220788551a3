"""Figures that a standard prescribes. Each file names its source."""

import functools
import tomllib
from importlib import resources
from typing import Any


@functools.cache
def prescribed(name: str) -> dict[str, Any]:
    file = resources.files("vagpu.core") / "prescribed_tables" / f"{name}.toml"
    return tomllib.loads(file.read_text(encoding="utf-8"))
