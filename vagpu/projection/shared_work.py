"""Stops XLA from computing the same vector many times over in one step.

On a CPU each result of the step gets a loop of its own, and XLA copies into each loop all the cheap
arithmetic that leads up to it. In a step, where everything feeds everything, that triples the work.
Here a value that is both costly and used twice is computed apart, stored once and read back.
"""

from collections import ChainMap, Counter
from collections.abc import Callable, Hashable, MutableMapping
from typing import Any, NamedTuple

import jax
from jax.extend import core

from vagpu.projection.fusion import apart

# Storing a vector and reading it back costs about this many operations on it.
WORTH_STORING = 7
_COST = {"broadcast_in_dim": 0, "reshape": 0, "div": 8, "sqrt": 8, "exp": 20, "log": 20, "pow": 40}
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


class _Operation(NamedTuple):
    equation: core.JaxprEqn
    inputs: tuple[Hashable, ...]
    outputs: tuple[Hashable, ...]


def with_shared_work(function: Callable[[], Any], width: int) -> Any:
    """What `function`, which closes over its inputs, returns. Vectors have `width` entries."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    values: dict[Hashable, Any] = {}
    distinct: dict[Hashable, _Operation] = {}
    results = _flatten(traced, [], values, distinct)
    needed, uses = _needed(list(distinct.values()), results)
    # For each vector that is not stored: the operations that make it from those that are.
    recipes: dict[Hashable, dict[Hashable, _Operation]] = {}
    for operation in needed:
        _evaluate(operation, values)
        name, result = operation.outputs[0], values[operation.outputs[0]]
        if operation.equation.primitive.multiple_results or result.size != width:
            continue
        recipe: dict[Hashable, _Operation] = {}
        for source in operation.inputs:
            recipe |= recipes.get(source, {})
        recipe[name] = operation
        cost = sum(_COST.get(part.equation.primitive.name, 1) for part in recipe.values())
        if uses[name] > 1 and cost >= WORTH_STORING and result.dtype != bool:
            values[name] = _computed_apart(recipe, values)
        else:
            recipes[name] = recipe
    return jax.tree.unflatten(jax.tree.structure(shapes), [values[name] for name in results])


def _evaluate(operation: _Operation, values: MutableMapping[Hashable, Any]) -> None:
    primitive, parameters = operation.equation.primitive, operation.equation.params
    inputs = (values[name] for name in operation.inputs)
    results = primitive.bind(*inputs, **primitive.get_bind_params(parameters))
    values.update(
        zip(operation.outputs, results if primitive.multiple_results else [results], strict=True)
    )


def _computed_apart(recipe: dict[Hashable, _Operation], values: dict[Hashable, Any]) -> Any:
    def follow_recipe() -> Any:
        known = ChainMap({}, values)
        for operation in recipe.values():
            _evaluate(operation, known)
        return known[operation.outputs[0]]

    return apart(follow_recipe)


def _flatten(
    traced: core.ClosedJaxpr,
    arguments: list[Hashable],
    values: dict[Hashable, Any],
    distinct: dict[Hashable, _Operation],
) -> list[Hashable]:
    """The results' names, with inner calls opened up and an operation's repeats named alike."""
    jaxpr = traced.jaxpr
    names: dict[Any, Hashable] = dict(zip(jaxpr.invars, arguments, strict=True))
    for variable, constant in zip(jaxpr.constvars, traced.consts, strict=True):
        names[variable] = "constant", id(constant)
        values[names[variable]] = constant

    def name_of(atom: Any) -> Hashable:
        if not isinstance(atom, core.Literal):
            return names[atom]
        name = "literal", atom.aval, repr(atom.val)
        values[name] = atom.val
        return name

    for equation in jaxpr.eqns:
        inputs = tuple(map(name_of, equation.invars))
        if body := _CALLS.get(equation.primitive.name):
            outputs = tuple(_flatten(equation.params[body], list(inputs), values, distinct))
        else:
            key = equation.primitive, inputs, tuple(equation.params.items())
            fresh = tuple((len(distinct), place) for place in range(len(equation.outvars)))
            outputs = distinct.setdefault(key, _Operation(equation, inputs, fresh)).outputs
        names.update(zip(equation.outvars, outputs, strict=True))
    return [name_of(atom) for atom in jaxpr.outvars]


def _needed(
    operations: list[_Operation], results: list[Hashable]
) -> tuple[list[_Operation], Counter[Hashable]]:
    """The operations that the results rest on, and how often each value is used by them."""
    uses, needed = Counter(results), []
    for operation in reversed(operations):
        if any(uses[name] for name in operation.outputs):
            needed.append(operation)
            uses.update(set(operation.inputs))
    return needed[::-1], uses
