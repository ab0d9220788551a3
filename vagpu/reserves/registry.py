"""The standards that a run file can name."""

from vagpu.reserves.ag43.aggregate_reserve import Ag43
from vagpu.reserves.cte import CteStandard
from vagpu.reserves.earlier.academy import Academy
from vagpu.reserves.earlier.ag34 import Ag34
from vagpu.reserves.earlier.ag39 import Ag39
from vagpu.reserves.earlier.mmmm import Mmmm
from vagpu.reserves.standard import Standard
from vagpu.reserves.vm21.aggregate_reserve import Vm21

STANDARDS: list[type[Standard]] = [CteStandard, Ag34, Mmmm, Ag39, Academy, Ag43, Vm21]


def standard_names() -> list[str]:
    return [name for standard in STANDARDS for name in standard.names]


def standard_named(name: str) -> type[Standard]:
    """Results may come from a standard that this installation lacks, or from none."""
    return next((standard for standard in STANDARDS if name in standard.names), Standard)
