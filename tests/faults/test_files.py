"""No command loses a file, and input past a limit gets one line."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import vagpu
from tests.cases import bare_run, contracts


def contents(folder):
    return {path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_run_keeps_the_model_points_that_it_read(case):
    run = case("out-destroys-input")
    vagpu.compress(run, points=4, out="r")
    before, changes = contents("r"), {"inforce.model_points": "r/model_points.csv"}
    with pytest.warns(UserWarning, match="kept in .*earlier.kept-1"):
        first = vagpu.value(run, overrides=changes, out="r")
    assert vagpu.value(run, overrides=changes, out="r").summary == first.summary
    assert before <= contents("r")


@pytest.mark.parametrize("name", ["inforce.csv", "notes.csv"])
def test_an_explanation_sets_aside_what_stood_in_its_place(case, command, name):
    run = case("out-destroys-input")
    Path("notes.csv").write_text("mine")
    before = Path(name).read_bytes()
    finished = command("explain", run, "--scenario", 1, "--out", name)
    kept = name.replace(".csv", ".kept-1.csv")
    assert finished.status == 0 and kept in finished.err
    assert Path(kept).read_bytes() == before


def test_another_commands_results_are_set_aside(case, command):
    run = case("out-replaces-other-command")
    valuation = vagpu.value(run, out="r")
    finished = command("sweep", run, "--out", "r", "--stress", "equity_down")
    assert finished.status == 0 and "earlier.kept-1" in finished.out + finished.err
    assert vagpu.read_results("r/earlier.kept-1").summary == valuation.summary
    assert any("earlier.kept-1" in warning for warning in vagpu.read_results("r").warnings)


def test_a_result_file_that_the_user_changed_is_kept(tmp_path):
    vagpu.value(bare_run(), inforce=contracts(), out=tmp_path / "r")
    (tmp_path / "r/results.xlsx").write_bytes(b"with my notes")
    with pytest.warns(UserWarning, match="results.xlsx was not as vagpu wrote it"):
        vagpu.value(bare_run(), inforce=contracts(), out=tmp_path / "r")
    assert (tmp_path / "r/results.kept-1.xlsx").read_bytes() == b"with my notes"


def test_finished_results_outlive_a_workbook_held_open(tmp_path, monkeypatch):
    first = vagpu.value(bare_run(), inforce=contracts(), out=tmp_path / "r")
    rename = Path.rename

    def as_on_windows(source, destination):
        if source == tmp_path / "r/results.xlsx":
            raise PermissionError(13, "is being used by another process")
        return rename(source, destination)

    monkeypatch.setattr(Path, "rename", as_on_windows)
    monkeypatch.delattr(Path, "is_mount")
    with pytest.raises(vagpu.InputError, match=r"finished results are in .*r\.new-1"):
        vagpu.value(bare_run(), inforce=contracts(av_equity=5e4), out=tmp_path / "r")
    assert vagpu.read_results(tmp_path / "r").summary == first.summary
    assert vagpu.read_results(tmp_path / "r.new-1").summary["account_value"] == 5e4


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on memory")
@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("tracebacks", "valuation.toml --set scenarios.count=1000000", "GB of monthly values"),
        ("tracebacks", "deep.toml", "more than 40 deep"),
        ("million-point-sweep", "valuation.toml", "1,000,000 points"),
    ],
)
def test_input_past_a_limit_gets_one_line_under_two_gigabytes(case, name, arguments, cause):
    case(name)
    line = f'ulimit -v 2000000; "{sys.executable}" -m vagpu check {arguments}'
    finished = subprocess.run(["bash", "-c", line], capture_output=True, text=True, check=False)
    (error,) = finished.stderr.splitlines()
    assert finished.returncode == 2 and cause in error


@pytest.mark.parametrize("date", ["9999-12-31", "0001-01-01"])
def test_a_date_out_of_all_reason_is_refused(case, command, date):
    finished = command("check", case("tracebacks"), "--set", f"valuation_date={date}")
    assert finished.status == 2 and "from 1900 to 2200" in finished.err
