"""What can be tested of the GPU path on a CPU."""

import os
import pickle
import subprocess
import sys

import equinox as eqx
import jax
import numpy as np
import pytest

import vagpu
from tests.cases import DEMO, SMALL_DEMO, above_cash_value, demo_inforce
from vagpu.core import disk_cache
from vagpu.core.machine import cache_folder
from vagpu.engine import devices, programs, walk
from vagpu.engine.native import graph
from vagpu.engine.observers import LedgerLines, PresentValues
from vagpu.engine.rows import Rows
from vagpu.engine.wide import wide
from vagpu.projection.flows import RESERVE_LINES
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file


@pytest.mark.parametrize("error", [jax.errors.JaxRuntimeError, ValueError])
def test_tiles_are_sized_from_memory_and_shrink_when_it_runs_out(case, monkeypatch, error):
    run, block = case
    expected, tried = vagpu.value(run, inforce=block), []

    def small_device(function, job, *arguments, **options):
        tried.append(job.tiles_at_once)
        if job.tiles_at_once > 2:
            raise error("RESOURCE_EXHAUSTED: out of memory")
        return programs.run_compiled(function, job, *arguments, **options)

    monkeypatch.setattr(devices, "free_memory", lambda device: 10**9)
    monkeypatch.setattr(devices, "run_compiled", small_device)
    overrides = {"engine.layout": "wide", "engine.threads": 1, "scenarios.count": 600}
    found = vagpu.value(run, inforce=block, overrides=overrides)
    assert tried == [5] + [2] * 40
    assert above_cash_value(expected) > 0
    np.testing.assert_allclose(found.scenarios[:300], expected.scenarios, rtol=1e-7)


def test_several_devices_share_the_chunks_and_give_the_same_bits(case, tmp_path):
    run, block = case
    (tmp_path / "case").write_bytes(pickle.dumps(case))
    script = (
        "import pickle, jax, vagpu\n"
        "from vagpu.engine import programs\n"
        "jax.config.update('jax_num_cpu_devices', 3)\n"
        "run, block = pickle.load(open('case', 'rb'))\n"
        "run['engine']['layout'] = 'wide'\n"
        "print(repr(vagpu.value(run, inforce=block).summary['cte']))\n"
        "print(len({key[-1][1] for key in programs._compiled if len(key) == 4} - {None}))\n"
    )
    command = [sys.executable, "-c", script]
    printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ, text=True).split()
    run["engine"]["layout"] = "wide"
    assert printed == [repr(vagpu.value(run, inforce=block).summary["cte"]), "3"]


def test_valuation_and_derivatives_lower_for_cuda():
    block = demo_inforce().query("product == 'lifetime'")[:2]
    model = load_inputs(read_run_file(DEMO, SMALL_DEMO), block).model()
    contracts = Rows.of(model.block.batches[0].contracts, np.float32).whole(2)
    tiles = model.projector.tiled(model.market)
    weights = {walk.VALUE: dict.fromkeys(RESERVE_LINES, tiles.earned_rate)}
    for job, given in (
        (walk.Job(12, LedgerLines(RESERVE_LINES)), None),
        (walk.Job(12, PresentValues((walk.VALUE,)), by_market=True), weights),
    ):
        arguments = job, contracts, np.full(2, 20), walk.Tiles(tiles, given), None
        arrays, rest = eqx.partition(arguments, eqx.is_array)
        leaves, tree = jax.tree.flatten(arrays)

        def program(inputs, tree=tree, rest=rest):
            return jax.tree.leaves(wide(*eqx.combine(jax.tree.unflatten(tree, inputs), rest)))

        exported = jax.export.export(jax.jit(program), platforms=["cuda"])(leaves)
        assert exported.platforms == ("cuda",)
        assert "custom_call" not in exported.mlir_module()


def test_matrices_are_multiplied_in_full_precision():
    matrix = np.ones((2, 2), np.float32)
    with jax.default_matmul_precision("tensorfloat32"):
        lowered = programs._traced(jax.numpy.matmul, (matrix, matrix), [matrix, matrix]).lower()
    assert "precision = [HIGHEST, HIGHEST]" in lowered.as_text()


def test_a_program_on_disk_is_filed_under_the_settings_that_made_it(tmp_path, monkeypatch):
    monkeypatch.setenv("VAGPU_CACHE", str(tmp_path))
    assert disk_cache.made("a program", lambda: "first") == "first"
    assert disk_cache.made("a program", lambda: "second") == "first"
    with jax.default_matmul_precision("highest"):
        assert disk_cache.made("a program", lambda: "third") == "third"


def test_programs_come_from_disk_whatever_the_block_size_and_values(case, tmp_path, monkeypatch):
    run, block = case
    changes = {"assumptions.mortality.multiplier": 0.7, "products.plan.asset_charge": 0.02}
    monkeypatch.setenv("VAGPU_CACHE", str(tmp_path))
    monkeypatch.setattr(programs, "_compiled", {})
    vagpu.value(run, inforce=block)
    expected = vagpu.value(run, inforce=block[:31], overrides=changes).summary
    monkeypatch.setattr(programs, "_compiled", {})
    with monkeypatch.context() as patched:
        patched.setattr(graph, "graph_of", lambda *_: pytest.fail("traced again"))
        assert vagpu.value(run, inforce=block[:31], overrides=changes).summary == expected

    for path in (tmp_path / "programs").iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    monkeypatch.setattr(programs, "_compiled", {})
    assert vagpu.value(run, inforce=block[:31], overrides=changes).summary == expected


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("VAGPU_CACHE", str(tmp_path))
    assert cache_folder("programs") == tmp_path / "programs"
    (tmp_path / "programs").chmod(0o777)
    assert cache_folder("programs") is None
