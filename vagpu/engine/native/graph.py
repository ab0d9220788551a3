"""A traced function as a flat list of operations. All that we read of a jaxpr is read here."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.extend import core

from vagpu.engine.shapes import Shaped, filled, shapes_in

# Operations that only wrap a function, and the parameter that holds it.
_CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "checkpoint": "jaxpr",
    "remat2": "jaxpr",
}
_UNCHANGED = ("copy", "copy_p", "device_put", "stop_gradient", "name", "pvary")


class CannotLower(Exception):
    """Its text names the operation."""


@dataclass(eq=False, slots=True)
class Variable:
    shape: tuple[int, ...]
    dtype: np.dtype
    constant: np.ndarray | None = None


class Operation(NamedTuple):
    name: str
    inputs: list[Variable]
    outputs: list[Variable]
    parameters: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Graph:
    inputs: list[Variable]
    operations: list[Operation]
    outputs: list[Variable]

    def only(self, outputs: Iterable[Variable]) -> "Graph":
        """Without the operations that these outputs do not rest on."""
        needed, kept = {*(outputs := list(outputs))}, []
        for operation in reversed(self.operations):
            if not needed.isdisjoint(operation.outputs):
                needed.update(operation.inputs)
                kept.append(operation)
        return Graph(self.inputs, kept[::-1], outputs)

    def reached(self, inputs: Sequence[bool]) -> list[bool]:
        """For each output, whether it rests on any of the marked inputs."""
        found = {it for it, is_marked in zip(self.inputs, inputs, strict=True) if is_marked}
        for operation in self.operations:
            if not found.isdisjoint(operation.inputs):
                found.update(operation.outputs)
        return [variable in found for variable in self.outputs]

    def reads(self) -> list[bool]:
        """For each input."""
        read = {*self.outputs, *(it for each in self.operations for it in each.inputs)}
        return [variable in read for variable in self.inputs]


class Traced(NamedTuple):
    """`result` is what the function returned, with a shape in place of each of `graph.outputs`."""

    graph: Graph
    result: Any


def trace(function: Callable[..., Any], *arguments: Any) -> Traced:
    """The shapes among the arguments are the inputs."""
    results = []

    def flat(*inputs: jax.Array) -> list[Any]:
        leaves, tree = jax.tree.flatten(function(*filled(arguments, inputs)))
        results.append(
            jax.tree.unflatten(tree, [Shaped.of(it) if eqx.is_array(it) else it for it in leaves])
        )
        return [leaf for leaf in leaves if eqx.is_array(leaf)]

    inputs = [jax.ShapeDtypeStruct(it.shape, it.dtype) for it in shapes_in(arguments)]
    traced = jax.make_jaxpr(flat)(*inputs)
    if getattr(traced.jaxpr, "is_high", False):  # Newer JAX keeps some functions unexpanded.
        traced = jax.jit(flat).trace(*inputs).lojax.jaxpr
    return Traced(graph_of(traced), results[0])


def graph_of(traced: Any) -> Graph:
    operations: list[Operation] = []
    inputs = [_variable(atom.aval) for atom in getattr(traced, "jaxpr", traced).invars]
    outputs = _inline(traced, inputs, operations)
    return Graph(inputs, operations, outputs).only(outputs)


def _variable(aval: Any, constant: Any = None) -> Variable:
    dtype = getattr(aval, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind not in "biuf" or dtype == np.float16:
        raise CannotLower(f"a value of type {dtype}")
    value = None if constant is None else np.asarray(constant, dtype)
    return Variable(tuple(aval.shape), dtype, value)


def _inline(traced: Any, inputs: Sequence[Variable], operations: list[Operation]) -> list[Variable]:
    jaxpr = getattr(traced, "jaxpr", traced)
    known = dict(zip(jaxpr.invars, inputs, strict=True))
    for atom, constant in zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=True):
        known[atom] = _variable(atom.aval, constant)

    def read(atom: Any) -> Variable:
        return _variable(atom.aval, atom.val) if isinstance(atom, core.Literal) else known[atom]

    for equation in jaxpr.eqns:
        name, given = equation.primitive.name, [*map(read, equation.invars)]
        if name in _CALLS:
            outputs = _inline(equation.params[_CALLS[name]], given, operations)
        elif name in _UNCHANGED:
            outputs = given
        elif equation.effects:
            raise CannotLower(f"`{name}`")
        else:
            outputs = [_variable(atom.aval) for atom in equation.outvars]
            operations.append(Operation(name, given, outputs, _with_graphs(equation.params)))
        known.update(zip(equation.outvars, outputs, strict=True))
    return [*map(read, jaxpr.outvars)]


def _with_graphs(parameters: dict[str, Any]) -> dict[str, Any]:
    loops = ("jaxpr", "cond_jaxpr", "body_jaxpr")
    found = {name: graph_of(parameters[name]) for name in loops if name in parameters}
    if "branches" in parameters:
        return parameters | {"branches": [*map(graph_of, parameters["branches"])]}
    return parameters | found
