"""The loop nest in reverse: derivatives of a weighted sum of the ledger's lines.

For one contract and one tile, a forward loop stores each step's state. A backward loop then applies
JAX's reverse mode to one step at a time, so all that it keeps fits in the cache.
"""

from vagpu.projection.adjoint.nest import fused
from vagpu.projection.adjoint.plain import wide
from vagpu.projection.adjoint.request import Request, Tiles

__all__ = ["Request", "Tiles", "fused", "wide"]
