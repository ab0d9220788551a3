"""Each operation of the native back end against XLA's, on awkward numbers."""

import jax
import jax.numpy as jnp
import llvmlite.binding as llvm
import numpy as np
import pytest
from jax import lax
from jax.scipy import special

from vagpu.engine.native import by_contract, machine
from vagpu.engine.native.graph import CannotLower
from vagpu.engine.rows import Rows

RANDOM = np.random.default_rng(7)
AWKWARD = [0.0, -0.0, 1.0, -1.0, 0.5, 1.5, 2.5, -2.5, 1e-20, 1e20, np.inf, -np.inf, np.nan]
X = np.concatenate([AWKWARD, RANDOM.normal(0, 3, 80), np.exp(RANDOM.normal(0, 9, 40))])
Y = np.concatenate([X[:20], RANDOM.permutation(X[20:]).clip(-9, 9)])
TABLE, ROWS = RANDOM.normal(size=70), RANDOM.normal(size=(len(X), 3, 5))


def assert_as_under_xla(function, dtype, *each, rtol=None, atol=0.0):
    with jax.enable_x64(dtype == np.float64):
        rows = Rows.of(each, dtype)
        found = by_contract.run(function, rows, ())
        expected = jax.jit(jax.vmap(function))(*rows.whole(rows.size))
    for name, wanted in expected.items():
        assert found[name].dtype == wanted.dtype, name
        tolerance = rtol or 16 * np.finfo(dtype).eps
        np.testing.assert_allclose(found[name], wanted, tolerance, atol, err_msg=name)


def of_numbers(x, y):
    unary = "exp expm1 log log1p tanh sqrt abs sign floor ceil round isfinite square negative"
    binary = "add subtract divide maximum minimum equal not_equal less greater_equal"
    whole = jnp.nan_to_num(y).clip(-9, 9).astype(jnp.int32)
    return {
        **{name: getattr(jnp, name)(x) for name in unary.split()},
        **{name: getattr(jnp, name)(x, y) for name in binary.split()},
        "clip": jnp.clip(x, 0, y),
        "cube": x**3,
        "inverse": y**-2,
        "sigmoid": jax.nn.sigmoid(y),
        "erf": special.erf(x),
        "quotient": whole // 4,
        "remainder": 7 % whole,
        "flags": (x > 0) ^ ~(y > 0),
    }


def through_exponents(x, y):
    return {"power": jnp.clip(x, -50, 50) ** y, "normal": special.ndtr(y), "modulo": y % 2}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_arithmetic(dtype):
    assert_as_under_xla(of_numbers, dtype, X, Y)
    usable = np.isfinite(Y) & (np.abs(Y) < 10)
    assert_as_under_xla(
        through_exponents, dtype, X[usable], Y[usable], rtol=300 * np.finfo(dtype).eps
    )


def of_arrays(x, rows):
    table, place = jnp.asarray(TABLE), jnp.nan_to_num(x).clip(-99, 99).astype(jnp.int32)

    def doubled(carried):
        return carried[0] + 1, 2 * carried[1][::-1]

    def smooth(rows):
        picked = rows[:, place % 5].sum() + rows[1][jnp.array([0, 0, 4])].prod()
        return picked + lax.scan(lambda it, row: (it * row[0] + row[1:].max(), None), 1.0, rows)[0]

    return {
        "looked up": table[place],
        "taken": jnp.take(table, place + jnp.arange(3)),
        "window": lax.dynamic_slice_in_dim(table, place, 4),
        "interpolated": jnp.interp(rows[0], np.sort(TABLE), table),
        "set": rows.at[place % 3, 1:3].set(0.0),
        "reshaped": rows.T.reshape(3, 5)[::2, ::-1],
        "joined": jnp.concatenate([rows[0], jnp.stack(list(rows[1, :2])), jnp.pad(rows[2], 2)]),
        "spaced": lax.pad(rows[0], 0.0, [(1, 0, 2)]),
        "running": jnp.cumsum(rows, axis=1) + lax.cummax(rows, reverse=True) + rows.cumprod(0),
        "best": jnp.argmax(jnp.round(rows), axis=1),
        "product": rows @ rows.T,
        "any": (rows > 1).any(axis=0),
        "branch": lax.switch(place, [jnp.exp, jnp.negative, lambda it: it[::-1]], rows),
        "loop": lax.while_loop(lambda it: it[0] < place % 4, doubled, (0, rows[0]))[1],
        "gradient": jax.grad(smooth)(rows),
    }


def test_arrays_branches_and_loops():
    assert_as_under_xla(of_arrays, np.float64, X, ROWS, atol=1e-13)


def sorts(rows):
    return jnp.sort(rows)


def test_an_operation_that_it_lacks_is_named():
    with pytest.raises(CannotLower, match="sort"):
        by_contract.run(sorts, Rows.of((ROWS,), np.float32), ())


@pytest.mark.parametrize("features", ["+sse4.2", "+avx2,+fma"])
def test_narrower_vectors_give_the_same_numbers(monkeypatch, features):
    if not set(features.split(",")) <= set(machine.host().features.split(",")):
        pytest.skip("not on this processor")
    narrower = machine.host()._replace(name="generic", features=features)
    monkeypatch.setattr(machine, "host", lambda: narrower)
    assert_as_under_xla(lambda x, y: of_numbers(x, y), np.float32, X, Y)


def test_it_compiles_for_arm(monkeypatch):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    arm = machine.Processor("aarch64-unknown-linux-gnu", "neoverse-n1", "+neon")
    monkeypatch.setattr(machine, "host", lambda: arm)
    with jax.enable_x64(True):
        program, _ = by_contract._build(of_arrays, Rows.of((X, ROWS), np.float64).form, ())
    assert program.layout.lanes == 2
    assert program.function.object_code[18] == 183  # ELF's number for AArch64
