"""Elementary functions as vector arithmetic, so that no lane leaves for a library.

Each is within a few units of the last place.
"""

import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from vagpu.engine.native.code import INDEX, Value

# ln 2 in two parts, the first so short that its product with an exponent is exact.
_LN2_HIGH = 355 / 512
_LN2_LOW = -2.1219444005469057e-4


def polynomial(x: Value, coefficients: Iterable[Any]) -> Value:
    """The constant term comes first."""
    *lower, highest = coefficients
    return functools.reduce(lambda value, term: value * x + term, lower[::-1], x.like(highest))


def _is_single(x: Value) -> bool:
    return x.dtype.itemsize == 4


def _bits(x: Value) -> Value:
    return x.cast("bitcast", f"i{x.dtype.itemsize}")


def _exponential(x: Value) -> tuple[Value, Value]:
    """A power of two, and the share by which exp(x) exceeds it."""
    form = np.finfo(x.dtype)
    low, high = form.minexp * math.log(2), (form.maxexp - 0.51) * math.log(2)
    held = (x < low).choose(low, (x > high).choose(high, x))
    # Adding this rounds to a whole number, and leaves the biased exponent in the last bits.
    shifter = 1.5 * 2.0**form.nmant + form.maxexp - 1
    shifted = held * (1 / math.log(2)) + shifter
    power = _bits(shifted).apply("shl", form.nmant).cast("bitcast", x.dtype)
    whole = shifted - shifter
    rest = held - whole * _LN2_HIGH - whole * _LN2_LOW
    series = (1 / math.factorial(n) for n in range(2, 8 if _is_single(x) else 14))
    share = rest + rest * rest * polynomial(rest, series)
    return (x < low).choose(0.0, power), (x > high).choose(math.inf, share)


def exp(x: Value) -> Value:
    power, share = _exponential(x)
    return power * share + power


def expm1(x: Value) -> Value:
    power, share = _exponential(x)
    return power * share + (power - 1)


def log(x: Value) -> Value:
    """x is a power of two times m, near 1, and log m is twice artanh((m - 1) / (m + 1))."""
    form, bits = np.finfo(x.dtype), _bits(x)
    least = int(np.array(0.5**0.5, x.dtype).view(bits.dtype))
    exponent = (bits - least).apply("ashr", form.nmant)
    near_one = (bits - exponent.apply("shl", form.nmant)).cast("bitcast", x.dtype)
    whole = (exponent if _is_single(x) else exponent.cast("trunc", INDEX)).cast("sitofp", x.dtype)
    ratio = (near_one - 1) / (near_one + 1)
    series = (2 / (2 * n + 1) for n in range(5 if _is_single(x) else 11))
    found = whole * _LN2_HIGH + (ratio * polynomial(ratio * ratio, series) + whole * _LN2_LOW)
    unusual = x.compare("eq", 0).choose(-math.inf, (x < 0).choose(math.nan, x))
    return ((x > 0) & (x < math.inf)).choose(found, unusual)


def log1p(x: Value) -> Value:
    """The second term puts back what rounding took from 1 + x."""
    whole = 1 + x
    is_usual = (whole > 0) & (whole < math.inf)
    return log(whole) + is_usual.choose((x - (whole - 1)) / whole, 0.0)


def power(base: Value, exponent: Value) -> Value:
    x, y = (it.cast("fpext", np.float64) if _is_single(it) else it for it in (base, exponent))
    size = exp(y * log(x.call("fabs")))
    is_whole, is_even = (it.call("floor").compare("eq", it) for it in (y, y * 0.5))
    found = (x < 0).choose(is_even.choose(size, is_whole.choose(-size, math.nan)), size)
    found = (y.compare("eq", 0) | x.compare("eq", 1)).choose(1.0, found)
    return found.cast("fptrunc", base.dtype) if _is_single(base) else found


def tanh(x: Value) -> Value:
    less = expm1(x.call("fabs") * -2)
    return (less / (less + 2)).call("copysign", x)


@functools.cache
def _scaled_erfc_series(degree: int) -> list[float]:
    """Of erfcx(x) (1 + 2 x), in (x - 3) / (x + 3)."""
    from scipy.special import erfcx

    def scaled(t: Any) -> Any:
        x = 3 * (1 + t) / (1 - t)
        return erfcx(x) * (1 + 2 * x)

    chebyshev = np.polynomial.chebyshev
    return list(chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, degree)))


def erfc(x: Value) -> Value:
    size = (x.call("fabs") > 30).choose(30.0, x.call("fabs"))
    series = _scaled_erfc_series(10 if _is_single(x) else 24)
    tail = exp(-(size * size)) * polynomial((size - 3) / (size + 3), series) / (1 + 2 * size)
    return (x < 0).choose(2 - tail, tail)


def erf(x: Value) -> Value:
    """Near zero, 1 - erfc would lose its digits."""
    terms = range(7 if _is_single(x) else 13)
    series = (2 / math.pi**0.5 * (-1) ** n / math.factorial(n) / (2 * n + 1) for n in terms)
    return (x.call("fabs") < 0.5).choose(x * polynomial(x * x, series), 1 - erfc(x))
