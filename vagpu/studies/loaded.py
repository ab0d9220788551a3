"""A valuation as a JAX function of its parameters."""

import functools
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vagpu.core.command import command
from vagpu.core.errors import InputError, Problem, suggestion
from vagpu.core.users_code import naming_faults
from vagpu.core.warning import unheard
from vagpu.reserves.standard import Standard
from vagpu.run.inputs import Inputs
from vagpu.run.standards import prepare_standard
from vagpu.run.valuation import value_model
from vagpu.studies.gradient.parameters import parameters_of, with_values
from vagpu.studies.gradient.roughness import rough_slopes
from vagpu.studies.gradient.slopes import Line, Slopes

Arrays = dict[str, Any]


class _Valuation(NamedTuple):
    values: dict[str, Any]
    inputs: Inputs
    standard: Standard
    figures: dict[str, float]


class LoadedModel:
    """What `load` gives. `parameters` maps the dotted key of each continuous input to its value.

    `warnings` has those of the inputs, and of each valuation so far.
    """

    def __init__(self, inputs: Inputs, warnings: list[str]) -> None:
        self._inputs, self._known, self.warnings = inputs, parameters_of(inputs)[0], warnings
        warnings += rough_slopes(inputs.block)
        self.parameters = {key: jnp.asarray(it.value) for key, it in self._known.items()}
        self._last: _Valuation | None = None
        self._lock = threading.RLock()

    def evaluate(self, values: Mapping[str, Any] | None = None) -> dict[str, jax.Array]:
        """The summary's figures, with these parameters changed and the others as they are.

        It works under `jax.jit`, `jax.grad` and `jax.vmap`. The figures are float64 where JAX's
        64-bit mode is on, and are otherwise rounded to float32.
        """
        given = {key: self._checked(key, it) for key, it in (values or {}).items()}
        if _is_known(given):
            return {key: jnp.asarray(it) for key, it in self._valued(given).figures.items()}
        figures = jax.custom_vjp(self._figures)
        figures.defvjp(lambda given: (self._figures(given), given), self._pulled_back)
        return figures(given)

    def _checked(self, key: str, value: Any) -> Any:
        if key not in self._known:
            cause = f"is not a parameter of this run; {suggestion(key, self._known)}"
            raise InputError(Problem(key, cause))
        array = jnp.asarray(value, float) if not _is_known(value) else np.asarray(value)
        if array.shape != (shape := self._known[key].value.shape):
            cause = f"should have the shape {shape}, not {array.shape}; jax.vmap takes many at once"
            raise InputError(Problem(key, cause))
        return array

    def _valued(self, given: Arrays) -> _Valuation:
        values = {key: _exact(it) for key, it in given.items()}
        values = {
            key: it
            for key, it in values.items()
            if not np.array_equal(
                given[key],
                self._known[key].value.astype(np.result_type(np.asarray(given[key]), 1.0)),
            )
        }
        with self._lock:
            if self._last is None or self._last.values != values:
                self._last = None
                with (
                    command(keeps_warnings=True) as heard,
                    naming_faults(),
                    self._inputs.run_file.naming_problems(),
                ):
                    inputs = with_values(self._inputs, self._known, values)
                    standard = prepare_standard(inputs, model := inputs.model())
                    results = value_model(inputs, model, standard, manifest={})
                self.warnings[:] = dict.fromkeys(
                    [*self.warnings, *heard.warnings, *results.warnings]
                )
                figures = {key: float(it) for key, it in results.summary.items() if _is_figure(it)}
                self._last = _Valuation(values, inputs, standard, figures)
            return self._last

    @functools.cached_property
    def _names(self) -> list[str]:
        """JAX must know the figures before it has the parameters, which may cost a valuation."""
        return list((self._last or _apart(self._valued, {})).figures)

    def _figures(self, given: Arrays) -> Arrays:
        def valued(given: Arrays) -> Arrays:
            figures = self._valued(given).figures
            return {name: figures.get(name, np.nan) for name in names}

        if _is_known(given):
            _apart(self._valued, given)
        names = self._names
        return _on_the_host(valued, dict.fromkeys(names, 0.0), given)

    def _pulled_back(self, given: Arrays, weights: Arrays) -> tuple[Arrays]:
        return (_on_the_host(self._gradient, given, given, weights),)

    def _gradient(self, given: Arrays, weights: Arrays) -> Arrays:
        found = {key: np.zeros(np.shape(it)) for key, it in given.items()}
        if not (row := {name: float(it) for name, it in weights.items() if it}):
            return found
        with self._lock, unheard():
            values, inputs, standard, _ = self._valued(given)
            slopes = Slopes(inputs, standard, [row])
            for key, gradient in found.items():
                for place in np.ndindex(gradient.shape):
                    slope = slopes.along(self._line(inputs, values, key, place), may_revalue=True)
                    gradient[place] = np.nan if slope is None else slope.by_row[0]
        return found

    def _line(self, inputs: Inputs, values: Arrays, key: str, place: tuple[int, ...]) -> Line:
        value = np.array(values.get(key, self._known[key].value))
        # Shifts in the market come last, so they must be made again after any other change.
        is_shifted = any(self._known[it].move for it in values)
        start, others = (self._inputs, values) if is_shifted else (inputs, {})

        def moved(step: float) -> Inputs:
            changed = value.copy()
            changed[place] += step
            return with_values(start, self._known, others | {key: changed})

        return Line(key, abs(float(value[place])), moved)


def _is_known(tree: Any) -> bool:
    return not any(isinstance(it, jax.core.Tracer) for it in jax.tree.leaves(tree))


def _is_figure(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _exact(array: Any) -> Any:
    """A float32 stands for its shortest decimal, so that 0.2 stays within a limit of 0.2."""
    return np.asarray(array).astype(str).astype(float).tolist()


def _apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """In a thread of its own, which the caller's tracing and settings of JAX do not reach."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work, *arguments).result()


def _on_the_host(work: Callable[..., Arrays], like: Arrays, *arguments: Arrays) -> Arrays:
    """The engine streams chunks of contracts, which no single XLA program could hold."""
    dtype = jnp.result_type(float)
    shapes = {key: jax.ShapeDtypeStruct(np.shape(it), dtype) for key, it in like.items()}

    def typed(*arguments: Arrays) -> Arrays:
        found = _apart(work, *jax.tree.map(np.asarray, arguments))
        return {key: np.asarray(it, dtype) for key, it in found.items()}

    if _is_known(arguments):
        return jax.tree.map(jnp.asarray, typed(*arguments))
    return jax.pure_callback(typed, shapes, *arguments, vmap_method="sequential")
