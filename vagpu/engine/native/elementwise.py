"""JAX's operations on single numbers, by name."""

import functools
import math
import operator
import platform
from collections.abc import Callable
from typing import Any

import numpy as np

from vagpu.engine.native import maths
from vagpu.engine.native.code import BOOL, Value
from vagpu.engine.native.graph import CannotLower

_HAS_EXACT_MAXIMUM = platform.machine().lower() in ("arm64", "aarch64")


def _extreme(test: str, first: Value, second: Value) -> Value:
    if first.dtype.kind == "f" and _HAS_EXACT_MAXIMUM:
        return first.call("maximum" if test == "gt" else "minimum", second)
    # One instruction, which keeps a NaN in `kept` and drops one in `other`.
    is_second = first.constant is not None or (second.varies and not first.varies)
    kept, other = (second, first) if is_second else (first, second)
    limit = other.code.hidden(other)
    found = limit.compare(test, kept).choose(limit, kept)
    if first.dtype.kind == "f" and first.code.keeps_nan and other.constant is None:
        return other.compare("ne", other).choose(other, found)
    return found


maximum, minimum = (functools.partial(_extreme, test) for test in ("gt", "lt"))


def convert(x: Value, dtype: np.dtype) -> Value:
    if x.dtype == dtype:
        return x
    if x.constant is not None and math.isfinite(x.constant):
        return x.code.constant(x.constant, dtype)
    if dtype == BOOL:
        return x.compare("ne", 0)
    if x.dtype == BOOL:
        return x.choose(x.code.constant(1, dtype), 0)
    widens, is_signed = dtype.itemsize > x.dtype.itemsize, x.dtype.kind == "i"
    if x.dtype.kind != "f" and dtype.kind == "f":
        return x.cast("sitofp" if is_signed else "uitofp", dtype)
    if dtype.kind == "f":
        return x.cast("fpext" if widens else "fptrunc", dtype)
    if x.dtype.kind != "f":
        narrower = "trunc" if dtype.itemsize < x.dtype.itemsize else "bitcast"
        return x.cast(("sext" if is_signed else "zext") if widens else narrower, dtype)
    if dtype.kind == "u":
        raise CannotLower(f"a conversion to {dtype}")
    # Out of range, LLVM's result is undefined, and it may be used as an address.
    limit = float(np.nextafter(x.dtype.type(2.0 ** (8 * dtype.itemsize - 1)), x.dtype.type(0)))
    held = (x > limit).choose(limit, (x < -limit).choose(-limit, x))
    return held.compare("ne", held).choose(0.0, held).cast("fptosi", dtype)


def _add(x: Value, y: Value) -> Value:
    if x.dtype == BOOL:
        return x | y
    return y if x.constant == 0 else x + y


def _multiply(x: Value, y: Value) -> Value:
    if x.dtype == BOOL:
        return x & y
    return y if x.constant == 1 else x * y


def _divisor(y: Value) -> Value:
    """A processor stops at a whole number over 0, and at the least one over -1."""
    return (y.compare("eq", 0) | y.compare("eq", -1)).choose(1, y)


def _divide(x: Value, y: Value) -> Value:
    if x.dtype.kind == "f":
        return x / y
    return y.compare("eq", 0).choose(-1, y.compare("eq", -1).choose(-x, x // _divisor(y)))


def _remainder(x: Value, y: Value) -> Value:
    if x.dtype.kind == "f":
        return x - (x / y).call("trunc") * y
    return y.compare("eq", 0).choose(x, x % _divisor(y))


def _whole_power(x: Value, y: int, **_: Any) -> Value:
    if y <= 0:
        return x.like(1) if y == 0 else 1 / _whole_power(x, -y)
    if y == 1:
        return x
    half = _whole_power(x, y // 2)
    return half * half * x if y % 2 else half * half


def _select(which: Value, *cases: Value) -> Value:
    if which.dtype == BOOL:
        return which.choose(cases[-1], cases[0])
    found = cases[0]
    for number, case in enumerate(cases[1:], 1):
        found = (which >= number).choose(case, found)
    return found


def _sorts_before(x: Value, y: Value) -> Value:
    """NaN sorts last."""
    return (x < y) | (y.compare("ne", y) & x.compare("eq", x))


def _reinterpreted(x: Value, new_dtype: Any) -> Value:
    if np.dtype(new_dtype).itemsize != x.dtype.itemsize:
        raise CannotLower("`bitcast_convert_type` to another size")
    return x.cast("bitcast", new_dtype)


def _round(x: Value, rounding_method: int, **_: Any) -> Value:
    return x.call("rint" if rounding_method else "round")


PLAIN: dict[str, Callable[..., Value]] = {
    "add": _add,
    "add_any": _add,
    "sub": operator.sub,
    "mul": _multiply,
    "div": _divide,
    "rem": _remainder,
    "neg": operator.neg,
    "abs": lambda x: x.call("fabs") if x.dtype.kind == "f" else maximum(x, -x),
    "sign": lambda x: (x > 0).choose(1, (x < 0).choose(-1, x)),
    "max": maximum,
    "min": minimum,
    "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "select_n": _select,
    "and": operator.and_,
    "or": operator.or_,
    "xor": lambda x, y: x.apply("xor", y),
    "not": operator.invert,
    **{
        test: lambda x, y, test=test: x.compare(test, y)
        for test in ("eq", "ne", "lt", "le", "gt", "ge")
    },
    "lt_to": _sorts_before,
    "le_to": lambda x, y: ~_sorts_before(y, x),
    "is_finite": lambda x: x.call("fabs") < math.inf,
    **{name: lambda x, name=name: x.call(name) for name in ("floor", "ceil", "sqrt")},
    "rsqrt": lambda x: 1 / x.call("sqrt"),
    "fmuladd": lambda x, y, z: x * y + z,
    "polynomial": lambda x, *coefficients: maths.polynomial(x, coefficients),
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1 - x) * (1 + x),
    "pow": lambda x, y: maths.power(x, convert(y, x.dtype)),
    "exp2": lambda x: maths.exp(x * math.log(2)),
    "logistic": lambda x: 1 / (1 + maths.exp(-x)),
    **{
        name: lambda x, name=name: x.code.shared(getattr(maths, name), x)
        for name in ("exp", "expm1", "log", "log1p", "tanh", "erf", "erfc")
    },
}
WITH_PARAMETERS: dict[str, Any] = {
    "convert_element_type": lambda x, new_dtype, **_: convert(x, np.dtype(new_dtype)),
    "bitcast_convert_type": _reinterpreted,
    "integer_pow": _whole_power,
    "round": _round,
}
