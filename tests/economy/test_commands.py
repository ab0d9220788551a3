import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from vagpu.cli.scenarios import app
from vagpu.core.errors import InputError
from vagpu.economy import annuity_rate_adjustment
from vagpu.economy.pick import fund_significance, pick, rate_significance
from vagpu.files import atomic_folder
from vagpu.run.scenario_tasks import check_scenarios, generate_scenarios, pick_scenarios

READY = Path(__file__).parents[2] / "scenarios"
ACADEMY = READY / "academy.toml"
SMALL = {"scenarios.count": 20, "projection.years": 1}


def command(*arguments):
    small = [f"--set={key}={value}" for key, value in SMALL.items()]
    result = CliRunner().invoke(app, [*map(str, arguments), *small], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def stored(path):
    run = {"scenarios": {"model": "files", "path": str(path)}, "projection": {"years": 1}}
    return generate_scenarios(run)


@pytest.mark.parametrize("run", sorted(READY.glob("*.toml")), ids=lambda path: path.stem)
def test_ready_settings_generate_and_read_back(run, tmp_path):
    command("generate", run, "--out", tmp_path)
    made, back = generate_scenarios(run, overrides=SMALL), stored(tmp_path)
    np.testing.assert_equal(dict(back.growth), dict(made.growth))
    np.testing.assert_equal(dict(back.yields), dict(made.yields))
    assert np.loadtxt(tmp_path / "US.csv", delimiter=",").shape == (20, 13)


def test_check_prints_and_writes_every_point(tmp_path):
    output = command("check", ACADEMY, "--table", "academy-2003", "--out", tmp_path)
    points = pd.read_csv(tmp_path / "calibration.csv")
    assert f"{points['passed'].sum()} of 10 calibration points pass" in output
    assert output.count("FAIL") == (~points["passed"]).sum() > 0
    assert "vagpu scenarios calibrate RUN --table academy-2003 --margin" in output


def test_a_check_never_replaces_a_valuations_results(tmp_path):
    with atomic_folder(tmp_path, marker="manifest.json") as folder:
        for name in ("manifest.json", "calibration.csv"):
            (folder / name).write_text("a valuation's")
    with pytest.raises(InputError, match="choose a new or empty folder"):
        check_scenarios(ACADEMY, tmp_path, overrides=SMALL)
    assert (tmp_path / "manifest.json").exists()


@pytest.mark.parametrize("layout", ["academy", "parquet"])
def test_stored_swap_forwards_keep_their_purchase_rate_adjustment(settings, tmp_path, layout):
    generate_scenarios(READY / "swap-forwards.toml", tmp_path / "a", layout=layout, overrides=SMALL)
    run = {"scenarios": {"model": "files", "path": str(tmp_path / "a")}}
    pick_scenarios(run, tmp_path / "b", size=2, overrides=SMALL)
    files = {"model": "files", "path": "b"}
    assert annuity_rate_adjustment(settings(**files)) == 0.003
    assert annuity_rate_adjustment(settings(interest="cyclic", rate_paths="a")) == 0.003
    assert annuity_rate_adjustment(settings(interest="constant", **files)) == 0


def test_a_margin_makes_every_point_pass_from_no_starting_parameters(tmp_path):
    (tmp_path / "run.toml").write_text('[scenarios]\nmodel = "two-regime"\n')
    output = command("calibrate", tmp_path / "run.toml", "--margin=0.01", "--out", tmp_path / "fit")
    assert "22 of 22 points pass" in output
    text = (tmp_path / "fit/parameters.toml").read_text()
    assert output.endswith(text)
    fitted = tomllib.loads(text)["scenarios"]
    scenarios = generate_scenarios({"scenarios": {"model": "two-regime", **fitted}})
    assert np.quantile(scenarios.growth["US"][:, :12].prod(axis=1), 0.1) == pytest.approx(0.9, 0.04)


@pytest.mark.parametrize("by", ["US", "rates"])
def test_pick_writes_the_scenarios_that_it_lists(tmp_path, by):
    command("pick", ACADEMY, "--size", 4, "--by", by, "--out", tmp_path)
    rows = pd.read_csv(tmp_path / "picked.csv")["source_scenario"] - 1
    whole = generate_scenarios(ACADEMY, overrides=SMALL)
    np.testing.assert_array_equal(stored(tmp_path).growth["AGGR"], whole.growth["AGGR"][rows])
    measure = fund_significance(whole.growth["US"]) if by == "US" else None
    measure = rate_significance(whole.yields[20]) if measure is None else measure
    assert sorted(measure.argsort().argsort()[rows]) == [2, 7, 12, 17]


def test_significance_measures_against_annuities():
    v = 1.01**-2
    assert fund_significance(np.full((1, 360), 1.01))[0] ** 2 == pytest.approx(
        v * (1 - v**180) / (1 - v)
    )
    v = 1.02 ** (-1 / 3)
    assert rate_significance(np.full((1, 361), 0.04))[0] ** 2 == pytest.approx(
        v * (1 - v**360) / (1 - v)
    )
    assert pick(np.array([5.0, 1, 3, 4, 2, 6]), 2)["source_scenario"].tolist() == [1, 5]


def test_significance_of_the_published_sample_path(shared):
    curves = np.loadtxt(shared("data/academy/academy_sample_scenario.csv"), delimiter=",")
    assert rate_significance(curves[None, :, 8])[0] == pytest.approx(12.047280, abs=1e-6)


def test_other_tables_are_passed_over_but_misspelt_ones_are_not(tmp_path):
    overrides = {**SMALL, "funds.equity.proxy": "US", "projection.step": "yearly"}
    assert generate_scenarios(ACADEMY, overrides=overrides).count == 20
    with pytest.raises(
        InputError, match=r"academy.toml, key scenario: .* did you mean 'scenarios'"
    ):
        generate_scenarios(ACADEMY, tmp_path / "out", overrides={"scenario.count": 5})
    with pytest.raises(InputError, match="from 1 to the 20 scenarios"):
        pick_scenarios(ACADEMY, tmp_path / "out", size=21, overrides=SMALL)
    assert not list(tmp_path.iterdir())


def test_a_subset_never_replaces_its_source(tmp_path):
    generate_scenarios(ACADEMY, tmp_path, overrides=SMALL)
    run = {"scenarios": {"model": "files", "path": str(tmp_path)}}
    with pytest.raises(InputError, match="holds the set being read"):
        pick_scenarios(run, tmp_path, size=2, overrides=SMALL)
    assert stored(tmp_path).count == 20


def test_the_commands_load_without_jax():
    code = "import sys, vagpu.cli.scenarios; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
