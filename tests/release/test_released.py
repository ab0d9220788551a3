"""stored/ was written by the released commit 8e603e7. It must open in every later release."""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import vagpu
from vagpu.assumptions.mortality_tables import load_table
from vagpu.cli import app
from vagpu.engine.checkpoints import Checkpoints
from vagpu.files import ReadOptions
from vagpu.reserves.alternative.factor_file import factor_table, read_factors

STORED = Path(__file__).parent / "stored"
SUMMARY = json.loads((STORED / "results/summary.json").read_text())
INTERFACE = json.loads((STORED / "interface.json").read_text())


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


def test_a_result_folder_opens_whole_and_is_reported_again():
    results = vagpu.read_results("results")
    assert results.summary == SUMMARY and len(results.contracts) == 6
    assert set(results.tables) == {path.stem for path in Path("results").glob("*.csv")}
    Path("results/report.html").unlink()
    vagpu.write_report("results")
    assert "1,538,473" in Path("results/report.html").read_text(encoding="utf-8")


def test_a_run_file_gives_every_result_that_it_gave_and_replaces_its_folder():
    before = vagpu.read_results("results")
    now = vagpu.value("valuation.toml", out="results")
    for key, was in SUMMARY.items():
        assert now.summary[key] == (was if isinstance(was, str) else pytest.approx(was, 1e-5, 1e-6))
    assert set(before.contracts) <= set(now.contracts)
    assert set(before.manifest) <= set(now.manifest)
    for name, table in before.tables.items():
        assert set(table) <= set(now.tables[name]), name
    assert not list(Path("results").glob("*kept*"))


@pytest.mark.parametrize("layout", ["academy", "parquet"])
def test_a_scenario_set_gives_what_its_generator_gives(layout):
    stored = {"standard": "cte", "scenarios": {"model": "files", "path": f"scenarios-{layout}"}}
    paths = [
        vagpu.explain("valuation.toml", scenario=7, overrides=keys)["account_value"]
        for keys in (stored, {"standard": "cte"})
    ]
    np.testing.assert_allclose(*paths, rtol=1e-6)


def test_a_factor_file_and_a_mortality_table_open():
    factors = factor_table(read_factors(Path("factors.csv"), ReadOptions()))
    assert list(factors["cost_factor"]) == [0.005535, 0.008548]
    written = pd.read_csv("mortality.csv", comment="#")
    np.testing.assert_allclose(load_table("mortality.csv").rates, written[["male", "female"]].T)


def test_a_checkpoint_opens_and_is_not_taken_for_another_programs():
    (file,) = Path(".stopped.vagpu-checkpoints").iterdir()
    identity, group = file.stem.split("-")
    sums = Checkpoints(file.parent).load(lambda: identity, int(group))
    assert sums.chunks_done == 1 and np.any(list(sums.lines.values()))
    results = vagpu.value("valuation.toml", overrides={"standard": "cte"}, out="stopped")
    assert results.manifest["resumed_chunks"] == 0
    assert results.summary["cte"] == pytest.approx(SUMMARY["cte"])


@pytest.mark.parametrize(("name", "arguments"), INTERFACE["functions"].items())
def test_functions_keep_their_arguments(name, arguments):
    assert name in vagpu.__all__
    if arguments:
        parameters = inspect.signature(getattr(vagpu, name)).parameters.values()
        now = [f"{it.name}:{it.kind.name.lower()}" for it in parameters]
        in_order = [it for it in arguments if "positional" in it]
        assert set(arguments) <= set(now) and now[: len(in_order)] == in_order


@pytest.mark.parametrize(("words", "flags"), INTERFACE["commands"].items())
def test_commands_keep_their_flags(words, flags):
    command = typer.main.get_command(app)
    for word in words.split():
        command = command.commands[word]
    assert set(flags) <= {flag for parameter in command.params for flag in parameter.opts}
