import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import vagpu
from tests.cases import SMALL_DEMO, bare_run, contracts, if_thorough
from vagpu.run.examples import EXAMPLES, example_names
from vagpu.run.inputs import load_inputs
from vagpu.run.manifest import describe_inputs
from vagpu.run.run_file import read_run_file

SMALL = [f"--set={key}={value}" for key, value in SMALL_DEMO.items()]


def test_the_demo_writes_a_result_folder_that_adds_up(command, tmp_path):
    finished = command("demo", "--out", tmp_path / "out", *SMALL)
    assert finished.status == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    scenarios = pd.read_csv(tmp_path / "out/scenarios.csv")
    by_contract = pd.read_parquet(tmp_path / "out/contracts.parquet")
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    assert (summary["contracts"], summary["scenarios"], summary["cte_level"]) == (1000, 100, 0.7)
    assert summary["cte"] == pytest.approx(scenarios["greatest_present_value"].nlargest(30).mean())
    assert summary["aggregate_reserve"] == pytest.approx(by_contract["reserve"].sum())
    assert (by_contract["reserve"] >= by_contract["cash_surrender_value"]).all()
    assert manifest["format_version"] == 1
    assert 0.8 * 1000 * 100 * 20 < manifest["contract_steps"] <= 1000 * 100 * 20
    assert len(manifest["input_hashes"]) == 2
    assert f"{summary['aggregate_reserve']:,.0f}" in finished.out
    again = vagpu.value(manifest["run_file"])
    assert again.summary == summary


@pytest.mark.parametrize("example", example_names())
def test_every_example_passes_its_check(command, tmp_path, example):
    assert command("init", tmp_path, "--example", example).status == 0
    finished = command("check", tmp_path / "valuation.toml", "--set=scenarios.count=10")
    if (tmp_path / "inforce.csv").exists():
        rows = len(pd.read_csv(tmp_path / "inforce.csv"))
    else:
        rows = pd.read_csv(tmp_path / "extract" / "holdings.csv")["Policy"].nunique()
    assert (finished.status, finished.err) == (0, "")
    assert f"{rows:,} contracts" in finished.out


@pytest.mark.parametrize(
    ("example", "standard"),
    [
        ("black-scholes", None),
        ("demo", "academy-2003"),
        *(if_thorough(example, None) for example in ("demo", "gan", "hedged", "academy-2004")),
        *(if_thorough("demo", standard) for standard in ("ag43", "ag-mmmm", "ag39")),
    ],
)
def test_the_run_file_in_a_manifest_can_be_run_again(example, standard):
    overrides = {"scenarios.count": 10} | ({"standard": standard} if standard else {})
    run = read_run_file(EXAMPLES / example / "valuation.toml", overrides)
    recorded = json.loads(json.dumps(describe_inputs(load_inputs(run))["run_file"]))
    rows = len(pd.read_csv(EXAMPLES / example / "inforce.csv"))
    assert vagpu.check(recorded)["contracts"].sum() == rows


def test_the_gan_example_reads_the_public_portfolio(shared, tmp_path):
    path = shared("data/gan/inforce_3800.csv")
    run = vagpu.init(tmp_path, "gan")
    totals = vagpu.check(run, inforce=path, overrides={"scenarios.count": 10})
    expected = pd.read_csv(path).filter(like="FundValue").sum().sum()
    assert (len(totals), totals["contracts"].sum()) == (19, 3800)
    assert totals["account_value"].sum() == pytest.approx(expected)


def test_init_overwrites_nothing(command, tmp_path):
    (tmp_path / "inforce.csv").write_text("mine")
    assert command("init", tmp_path).status == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_explain_prints_or_writes_one_contract(command, tmp_path):
    run = vagpu.init(tmp_path)
    arguments = ("explain", run, "--contract", "VA0000004", *SMALL, "--scenario")
    assert "accumulated_deficiency" in command(*arguments, 3).out
    assert command(*arguments, 3, "--out", tmp_path / "trace.csv").status == 0
    opening = pd.read_csv(tmp_path / "inforce.csv").filter(like="av_").sum(axis=1)[3]
    assert pd.read_csv(tmp_path / "trace.csv")["account_value"][0] == pytest.approx(opening)
    assert "from 1 to 100" in command(*arguments, 0).err
    assert "no contract has the id" in command("explain", run, "--contract=4", "--scenario=1").err


def test_results_open_whole_and_users_text_stays_text(tmp_path):
    block = contracts(*({"contract_id": name} for name in ("007", "=1+1", "'=x", "NA")))
    run = bare_run(reserve={"group_by": "contract_id"})
    written = vagpu.value(run, inforce=block, out=tmp_path / "out")
    opened = vagpu.read_results(tmp_path / "out")
    assert (opened.summary, opened.manifest) == (written.summary, written.manifest)
    pd.testing.assert_frame_equal(opened.contracts, written.contracts)
    assert opened.tables.keys() == written.tables.keys()
    for name, table in written.tables.items():
        pd.testing.assert_frame_equal(opened.tables[name], table, check_dtype=False)
    assert "\n=1+1" not in (tmp_path / "out/groups.csv").read_text()


def test_the_version_is_the_projects(command):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    assert command("--version").out == f"vagpu {project['project']['version']}\n"


def test_help_does_not_import_jax():
    script = "import sys, vagpu.cli; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
