"""Cuts a long loop body into short ones, each with its own loop over a tile's scenarios.

A step is one long chain of arithmetic. A processor looks only so far ahead, so in a long body it
waits for each link, where in a short one it works on several vectors at once.
"""

import math
from collections.abc import Sequence

import numpy as np

from vagpu.engine.native.graph import Graph, Variable

# The operations that a piece is best kept to, and what that length costs, in values stored.
_LENGTH, _DEARNESS = 22, 8.0


def in_pieces(graph: Graph, varies: Sequence[bool]) -> list[Graph]:
    """Each but the last gives what later ones need, and each takes all that earlier ones gave."""
    varying = {it for it, is_marked in zip(graph.inputs, varies, strict=True) if is_marked}
    shared, chain = [], []
    for operation in graph.operations:
        if varying.isdisjoint(operation.inputs):
            shared.append(operation)
        else:
            varying.update(operation.outputs)
            chain.append(operation)
    made = {it: n for n, operation in enumerate(chain) for it in operation.outputs}
    last_use = {it: n for n, operation in enumerate(chain) for it in operation.inputs}
    last_use |= dict.fromkeys(graph.outputs, len(chain))
    crossing = np.zeros(len(chain) + 1)
    for variable, first in made.items():
        crossing[first + 1 : last_use.get(variable, 0) + 1] += _cost_of_storing(variable)
    pieces, inputs, first = [], graph.inputs, 0
    for cut in _cuts(crossing):
        own = [it for it, n in made.items() if first <= n < cut <= last_use.get(it, 0)]
        outputs = own if cut < len(chain) else graph.outputs
        pieces.append(Graph(inputs, shared + chain[first:cut], outputs).only(outputs))
        inputs, first = inputs + own, cut
    return pieces


def _cost_of_storing(variable: Variable) -> float:
    if math.prod(variable.shape) != 1:
        return math.inf
    return 1 if variable.dtype.kind == "f" else 4


def _cuts(crossing: np.ndarray) -> list[int]:
    """Where pieces end, at the least cost in values stored and in length."""
    end = len(crossing) - 1
    costs, starts = np.zeros(end + 1), np.zeros(end + 1, int)
    for cut in range(1, end + 1):
        options = costs[:cut] + _DEARNESS * ((cut - np.arange(cut)) / _LENGTH) ** 2
        starts[cut] = options.argmin()
        costs[cut] = options[starts[cut]] + (crossing[cut] if cut < end else 0)
    cuts = [end]
    while starts[cuts[0]]:
        cuts.insert(0, int(starts[cuts[0]]))
    return cuts
