"""Writes out a graph's operations, with its branches and loops."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vagpu.engine.native import elementwise, indexing
from vagpu.engine.native.arrays import Array, Index, Memory, write
from vagpu.engine.native.code import Code, Value
from vagpu.engine.native.graph import CannotLower, Graph, Operation, Variable
from vagpu.engine.native.reductions import REDUCTIONS

# A longer chain of arithmetic is stored, which bounds Python's recursion.
_MOST_WORK = 48
# These read every part for each element, so joins of joins would double at each level.
_JOINS = ("pad", "concatenate", "stack", "dynamic_update_slice")


def lower(code: Code, graph: Graph, inputs: Sequence[Array | None]) -> list[Array]:
    """An input that the graph does not read may be None."""
    known: dict[Variable, Any] = dict(zip(graph.inputs, inputs, strict=True))

    def read(variable: Variable) -> Array:
        if variable not in known:
            assert variable.constant is not None
            known[variable] = Array.constant(code, variable.constant)
        return known[variable]

    for operation in graph.operations:
        given = [*map(read, operation.inputs)]
        results = _results(code, operation, given)
        is_joined = operation.name in _JOINS and any(it.work for it in given)
        for variable, array in zip(operation.outputs, results, strict=True):
            is_due = is_joined or array.size == 1 or array.work > _MOST_WORK
            known[variable] = array.stored() if is_due else array
    return [*map(read, graph.outputs)]


def _results(code: Code, operation: Operation, inputs: list[Array]) -> list[Array]:
    name, parameters, first = operation.name, operation.parameters, operation.outputs[0]
    if name in elementwise.PLAIN:
        return [_mapped(first, elementwise.PLAIN[name], inputs)]
    if name in elementwise.WITH_PARAMETERS:
        return [
            _mapped(
                first, functools.partial(elementwise.WITH_PARAMETERS[name], **parameters), inputs
            )
        ]
    if name == "iota":
        places = indexing.iota(code, first.shape, parameters["dimension"])
        return [_mapped(first, lambda place: elementwise.convert(place, first.dtype), [places])]
    if name in ("empty", "empty2"):  # JAX's stand-in for what a branch not taken would have kept
        return [Array.constant(code, np.zeros(first.shape, first.dtype))]
    if rule := indexing.ONE_RESULT.get(name) or REDUCTIONS.get(name):
        return [
            rule(first.shape, *inputs, **{k: it for k, it in parameters.items() if k != "shape"})
        ]
    if name in indexing.MANY_RESULTS:
        return indexing.MANY_RESULTS[name](*inputs, **parameters)
    if name in _CONTROL:
        return _CONTROL[name](code, operation, inputs)
    raise CannotLower(f"`{name}`")


def _mapped(result: Variable, function: Callable[..., Value], inputs: list[Array]) -> Array:
    inputs = [it.for_uses(math.prod(result.shape)) for it in inputs]

    def element(at: Index) -> Value:
        return function(*(it.at(at) for it in inputs))

    varies, work = any(it.varies for it in inputs), max(it.work for it in inputs) + 1
    return Array(inputs[0].code, result.shape, result.dtype, varies, element, work)


def _carried(graph: Graph, inputs: list[bool], first: int, count: int) -> list[bool]:
    """A loop's inputs, once all that it carries has come to vary if it ever will."""
    while True:
        after = graph.reached(inputs)[:count]
        widened = [a or b for a, b in zip(inputs[first:], after, strict=False)]
        if widened == inputs[first : first + count]:
            return inputs
        inputs = [*inputs[:first], *widened, *inputs[first + count :]]


def _places(code: Code, variables: Sequence[Any], varying: Sequence[bool]) -> list[Memory]:
    pairs = zip(variables, varying, strict=False)
    return [Memory.new(code, it.shape, it.dtype, varies) for it, varies in pairs]


def _where(test: Value, new: Array, memory: Memory) -> Array:
    if not test.varies:
        return new

    def element(at: Index) -> Value:
        return test.choose(new.at(at), memory.load(at, is_changing=True))

    return Array(new.code, new.shape, new.dtype, True, element, new.work + 1)


def _cond(code: Code, operation: Operation, inputs: list[Array]) -> list[Array]:
    """A branch runs if any lane takes it."""
    branches, which, given = operation.parameters["branches"], inputs[0].value, inputs[1:]
    each = [branch.reached([it.varies for it in given]) for branch in branches]
    places = _places(
        code, operation.outputs, [which.varies or any(it) for it in zip(*each, strict=True)]
    )
    for number, branch in enumerate(branches):
        is_taken = which.compare("eq", number)
        with code.when(code.across_lanes("or", is_taken)):
            pairs = zip(places, lower(code, branch, given), strict=True)
            write([(place, _where(is_taken, new, place)) for place, new in pairs])
    return [place.contents() for place in places]


def _carry_on(places: list[Memory], arrays: Sequence[Array]) -> None:
    """All are worked out before any is written, since each may rest on the others' last values."""
    write([*zip(places, [array.stored() for array in arrays], strict=False)])


def _scan(code: Code, operation: Operation, inputs: list[Array]) -> list[Array]:
    body, length = operation.parameters["jaxpr"], operation.parameters["length"]
    # What is scanned over, or stacked, has one more axis outside the loop than within it.
    whole = sum(a.shape == b.shape for a, b in zip(inputs, body.inputs, strict=True))
    count = sum(a.shape == b.shape for a, b in zip(operation.outputs, body.outputs, strict=True))
    fixed = [array.for_uses(length * array.size) for array in inputs[: whole - count]]
    varying = _carried(body, [it.varies for it in inputs], len(fixed), count)
    carried = _places(code, operation.outputs[:count], varying[len(fixed) :])
    stacked = _places(code, operation.outputs[count:], body.reached(varying)[count:])
    write([*zip(carried, inputs[len(fixed) :], strict=False)])
    with code.loop(length) as done:
        place = length - 1 - done if operation.parameters["reverse"] else done
        rows = [it.viewed(it.shape[1:], lambda at: [place, *at]) for it in inputs[whole:]]
        rows = [row.stored() if row.size == 1 else row for row in rows]
        results = lower(code, body, [*fixed, *(it.contents() for it in carried), *rows])
        write([(it[place], row) for it, row in zip(stacked, results[count:], strict=True)])
        _carry_on(carried, results[:count])
    return [place.contents() for place in (*carried, *stacked)]


def _while(code: Code, operation: Operation, inputs: list[Array]) -> list[Array]:
    """A lane that has finished waits for the others."""
    test, body = (operation.parameters[name] for name in ("cond_jaxpr", "body_jaxpr"))
    count = len(operation.outputs)
    for_test = inputs[: len(test.inputs) - count]
    for_body = inputs[len(test.inputs) - count : -count]
    given = [it.varies for it in inputs[len(for_test) :]]
    varying = _carried(body, given, len(for_body), count)[len(for_body) :]
    (ends_apart,) = test.reached([*(it.varies for it in for_test), *varying])
    carried = _places(code, operation.outputs, [it or ends_apart for it in varying])
    write([*zip(carried, inputs[-count:], strict=True)])
    with code.repeat() as again:
        now = [place.contents() for place in carried]
        goes_on = lower(code, test, [*for_test, *now])[0].value
        again.append(code.across_lanes("or", goes_on))
        with code.when(again[0]):
            pairs = zip(lower(code, body, [*for_body, *now]), carried, strict=True)
            _carry_on(carried, [_where(goes_on, new, place) for new, place in pairs])
    return [place.contents() for place in carried]


_CONTROL = {"cond": _cond, "scan": _scan, "while": _while}
