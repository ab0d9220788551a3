"""The published parameters and tables under `tables/`."""

import tomllib
from importlib.resources import files
from typing import Any


def _read(name: str) -> dict[str, Any]:
    return tomllib.loads((files("vagpu.economy") / "tables" / name).read_text(encoding="utf-8"))


ACADEMY = _read("academy.toml")
CALIBRATION = _read("calibration.toml")
SWAP_FORWARDS = _read("swap_forwards.toml")

ACADEMY_INDICES: tuple[str, ...] = (*ACADEMY["equity"], *ACADEMY["bonds"], *ACADEMY["blends"])
ACADEMY_TENORS: tuple[float, ...] = tuple(ACADEMY["tenors"])
