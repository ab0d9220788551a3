import errno
import json
import os
import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest

import vagpu
from tests.scale.other_work import OTHER_WORK
from vagpu.engine import checkpoints


@pytest.fixture(autouse=True)
def save_after_every_chunk(monkeypatch):
    monkeypatch.setattr(checkpoints.Checkpoints, "is_due", lambda *_: True)


def interrupted(run, block, out, overrides=None):
    def stop_past_half(done, whole):
        if done > 0.6 * whole:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        vagpu.value(run, inforce=block, overrides=overrides, out=out, progress=stop_past_half)


def test_a_killed_run_resumes_to_the_same_summary(case, tmp_path):
    run, block = case
    run["reserve"] = {"group_by": "line"}
    (tmp_path / "case").write_bytes(pickle.dumps((run, block)))
    script = (
        "import os, pickle, vagpu\n"
        "from vagpu.engine.checkpoints import Checkpoints\n"
        "Checkpoints.is_due = lambda *_: True\n"
        "run, block = pickle.load(open('case', 'rb'))\n"
        "die = lambda done, whole: done > 0.6 * whole and os.kill(os.getpid(), 9)\n"
        "vagpu.value(run, inforce=block, out='out', progress=die)\n"
    )
    killed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ)
    assert killed.returncode == -signal.SIGKILL
    resumed = vagpu.value(run, inforce=block, out=tmp_path / "out")
    unbroken = vagpu.value(run, inforce=block, out=tmp_path / "whole")
    assert resumed.manifest["resumed_chunks"] == 24
    assert resumed.manifest["contract_steps"] == 0.4 * unbroken.manifest["contract_steps"]
    summaries = [(tmp_path / name / "summary.json").read_bytes() for name in ("out", "whole")]
    assert summaries[0] == summaries[1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case", "out", "whole"]


@pytest.mark.parametrize(
    "change",
    [{"scenarios.seed": 2}, {"assumptions.mortality.multiplier": 1.1}, {"inforce": "one cent"}],
)
def test_changed_inputs_reuse_nothing(case, tmp_path, change):
    run, block = case
    interrupted(run, block, tmp_path / "out")
    if "inforce" in change:
        block.loc[0, "gmdb_base"] += 0.01
        change = {}
    results = vagpu.value(run, inforce=block, overrides=change, out=tmp_path / "out")
    assert results.manifest["resumed_chunks"] == 0


def test_an_edited_rule_reuses_nothing(case, users_rule, tmp_path):
    run, block = case
    interrupted(run, block, tmp_path / "out", users_rule)
    rule = tmp_path / "rule.py"
    rule.write_text(rule.read_text().replace("return self.rate", "return 2 * self.rate"))
    results = vagpu.value(run, inforce=block, overrides=users_rule, out=tmp_path / "out")
    assert results.manifest["resumed_chunks"] == 0


def test_a_damaged_checkpoint_is_projected_again(case, tmp_path):
    run, block = case
    interrupted(run, block, tmp_path / "out")
    (saved,) = tmp_path.glob(".*/*.npz")
    content = bytearray(saved.read_bytes())
    content[len(content) // 2] ^= 0xFF
    saved.write_bytes(content)
    results = vagpu.value(run, inforce=block, out=tmp_path / "out")
    assert results.manifest["resumed_chunks"] == 0
    assert results.summary == vagpu.value(run, inforce=block).summary


def test_an_interruption_or_a_second_run_leaves_earlier_results(case, tmp_path):
    run, block = case
    earlier = vagpu.value(run, inforce=block[:4], out=tmp_path / "out").summary
    interrupted(run, block, tmp_path / "out")

    def start_another(done, whole):
        vagpu.value(run, inforce=block, out=tmp_path / "out")

    with pytest.raises(vagpu.InputError, match="another run is writing"):
        vagpu.value(run, inforce=block, out=tmp_path / "out", progress=start_another)
    assert json.loads((tmp_path / "out" / "summary.json").read_text()) == earlier


def test_a_full_disk_stops_the_checkpoints_and_not_the_run(case, tmp_path, monkeypatch):
    def no_space(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run, block = case
    monkeypatch.setattr(np, "savez", no_space)
    with pytest.warns(RuntimeWarning, match="No space left"):
        results = vagpu.value(run, inforce=block, out=tmp_path / "out")
    assert results.summary == vagpu.value(run, inforce=block).summary


def stopped_after(pieces, monkeypatch, command, *arguments, **options):
    add = checkpoints.Stage.add

    def add_and_stop(stage, *given):
        add(stage, *given)
        if stage.done == pieces:
            raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(checkpoints.Stage, "add", add_and_stop)
        command(*arguments, **options)


@pytest.mark.parametrize("name", OTHER_WORK)
def test_greeks_training_paths_and_the_standard_scenario_resume(name, tmp_path, monkeypatch):
    command, run, options = OTHER_WORK[name]
    unbroken = command(run, **options)
    stopped_after(1, monkeypatch, command, run, **options, out=tmp_path / "out")
    resumed = command(run, **options, out=tmp_path / "out")
    assert resumed.manifest["resumed_chunks"] >= 1
    assert resumed.summary == unbroken.summary
    assert resumed.contracts.equals(unbroken.contracts)
