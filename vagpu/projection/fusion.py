"""Has XLA compile a whole loop nest as one native function. All reliance on its internals is here.

By default XLA's CPU runtime dispatches each fused operation of a loop on its own, which swamps a
body as small as the step.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

COMPILER_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_copy_insertion_use_region_analysis": True,
    "xla_cpu_use_fusion_emitters": False,  # the older emitters compile a fifth faster
}
# The entry of a kernel's results that must reach the compiled program's own results.
WITNESS = "witness"


class CannotFuse(Exception):
    pass


def as_one_kernel(function: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Call `function`, which closes over its inputs, while tracing a `jax.jit`.

    Its results gain a witness. XLA aborts the process if it finds an input of such a kernel
    unused, so the witness depends on every one.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()

    @jax.jit
    def kernel(inputs: list[jax.Array]) -> Any:
        # Calls within would inherit the marks, and could then not be fused with one another.
        with set_xla_metadata(xla_cpu_small_call="false", inlineable="true"):
            outputs = core.jaxpr_as_fun(core.ClosedJaxpr(traced.jaxpr, inputs))()
            firsts = [array.ravel()[0].astype("float32") for array in inputs if array.size]
            return outputs, sum(firsts)

    with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
        outputs, witness = kernel(traced.consts)
    return {**jax.tree.unflatten(jax.tree.structure(shapes), outputs), WITNESS: witness}


def apart(function: Callable[[], Any]) -> Any:
    """Call `function`, which closes over its inputs, without XLA fusing it into its users."""
    with set_xla_metadata(inlineable="false"):
        return jax.jit(function)()


def compile_fused(lowered: jax.stages.Lowered, may_give_nan: bool) -> jax.stages.Compiled:
    """Fast min and max would turn NaN into a plausible number, so only trusted code gets them."""
    options: dict[str, Any] = {**COMPILER_OPTIONS, "xla_cpu_enable_fast_min_max": not may_give_nan}
    try:
        compiled = lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        raise CannotFuse(f"XLA refused: {error}") from error
    lines = (compiled.as_text() or "").splitlines()
    if not any(" call(" in line and 'xla_cpu_small_call="true"' in line for line in lines):
        raise CannotFuse("this version of XLA did not keep the loop nest whole")
    return compiled
