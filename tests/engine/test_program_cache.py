import jax
import numpy as np

from vagpu.core import disk_cache


def test_programs_that_differ_only_in_a_large_constant_are_kept_apart():
    def scaled(table):
        def program(x):
            return jax.lax.cond(x[0] > 0, lambda: x * table, lambda: x)

        return disk_cache.kept(None, lambda: jax.jit(program).trace(ones))(ones)

    ones = np.ones(5000, np.float32)
    for multiple in (1, 2):
        table = multiple * np.arange(5000, dtype=np.float32)
        assert np.array_equal(scaled(table), table)
