import numpy as np
import pandas as pd
import pytest

import vagpu
from tests.cases import bare_run, contracts


@pytest.fixture
def folder(tmp_path):
    vagpu.init(tmp_path)
    return tmp_path


def edit_inforce(folder, change):
    table = pd.read_csv(folder / "inforce.csv", dtype=str, keep_default_na=False)
    change(table)
    table.to_csv(folder / "inforce.csv", index=False)


def test_every_fault_in_the_inforce_comes_in_one_message(command, folder):
    def spoil(table):
        table.loc[0, "av_bond"] = "-5"
        table.loc[2, "contract_id"] = table.loc[1, "contract_id"]
        table.loc[3, "product"] = "lifetme"
        table.loc[4, ["birth_date", "issue_date"]] = "2020-01-02", "2020-01-01"
        table.loc[5, "av_growth"] = "NaN"
        table.loc[6, "issue_date"] = "2026-01-01"
        table.loc[7, ["product", "gmdb_base"]] = "classic", ""
        table.loc[8, ["product", "av_fixed"]] = "lifetime", "10"
        table["av_bonds"] = "1"
        del table["sex"]

    edit_inforce(folder, spoil)
    finished = command("run", folder / "valuation.toml", "--out", folder / "out")
    assert finished.status == 2
    for expected in (
        "row 1, column sex: is missing",
        "row 1, column av_bonds: unknown fund; did you mean 'bond'?",
        "row 2, column av_bond: -5 is negative",
        "row 4, column contract_id: 'VA0000002' is also the id in row 3",
        "row 5, column product: ",
        "row 6, column birth_date: birth 2020-01-02 is after issue 2020-01-01",
        "row 7, column av_growth: ",
        "row 8, column issue_date: issue 2026-01-01 is after the valuation date",
        "row 9, column gmdb_base: is blank",
        "row 10, column av_fixed: product lifetime has no fixed account",
    ):
        assert f"inforce.csv, {expected}" in finished.err
    assert "did you mean 'lifetime'" in finished.err
    assert sorted(path.name for path in folder.iterdir()) == ["inforce.csv", "valuation.toml"]


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("scenarios.cuont=5", "key scenarios.cuont: unknown key; did you mean 'count'?"),
        ("engine.precision=half", "key engine.precision: should be 'float32' or 'float64'"),
        ("products.classic.asset_charge=1.15", "1.15 is above 0.2; rates are decimals"),
        ("products.pension.riders.gmib.guaranteed_interest=1", "1 is above 0.2; rates are"),
        ("products.classic.asset_charge=nan", "not a finite number"),
        ("products.classic.riders.gmbd.charge=0.01", "unknown rider; did you mean 'gmdb'?"),
        ("products.classic.riders.gmdb.rollup_rate=0.05", 'need design = "roll_up"'),
        ("funds.bond.proxy=BONDS", "key funds.bond.proxy: the scenarios have no index 'BONDS'"),
        ("funds.growth.proxy.SMALL=0.5", "the weights add up to 0.9, not 1"),
        ("assumptions.mortality.table=2012-iam-basik", "did you mean '2012-iam-basic'?"),
        ("assumptions.election=", "is required by the terms of products.pension"),
        ("assets.bonds=bonds.csv", "key assets.bonds: should be a table of keys, not 'bonds.csv'"),
        ("reserve.cte_level=70", "key reserve.cte_level: should be less than 1"),
        ("reserve.group_by=region", "column region: is missing"),
        ("format_version=2", "this release reads version 1"),
        ("standard.name=x", "standard holds a value"),
        ("no-equals-sign", "expected key=value"),
    ],
)
def test_a_wrong_key_is_named(command, folder, assignment, message):
    finished = command("check", folder / "valuation.toml", "--set", assignment)
    assert finished.status == 2
    assert message in finished.err


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("products.legacy.riders.gmdb.charge=0.15", "is 15% a year. Rates are decimals: 0.15% is"),
        ("assumptions.annuity_purchase.spread=0.35", "is 35% a year"),
        ("products.lifetime.assumptions.withdrawals.rate=0.05", "has no effect"),
    ],
)
def test_a_doubtful_key_is_named_in_a_warning(command, folder, assignment, message):
    few = "--set=scenarios.count=10"
    finished = command("check", folder / "valuation.toml", few, "--set", assignment)
    assert finished.status == 0
    assert f"Warning: {assignment.partition('=')[0]} {message}" in finished.err


@pytest.mark.parametrize(
    ("given", "meant"), [("Weights", "weight"), ("tax_qualifed", "tax_qualified")]
)
def test_a_misspelt_optional_column_draws_a_warning(given, meant):
    with pytest.warns(UserWarning, match=f"'{given}' is not read. Did you mean '{meant}'"):
        vagpu.check(bare_run(), inforce=contracts(**{given: 1}))


def test_a_doubt_stays_with_the_results(tmp_path):
    vagpu.value(bare_run({"asset_charge": 0.1}), inforce=contracts(), out=tmp_path / "out")
    assert "asset_charge is 10% a year" in vagpu.read_results(tmp_path / "out").warnings[0]
    assert "asset_charge is 10% a year" in (tmp_path / "out/report.html").read_text()


def test_a_folder_is_not_a_run_file(command, folder):
    assert f"such as {folder / 'valuation.toml'}" in command("check", folder).err


def test_too_few_scenario_months(command, folder):
    scenarios = folder / "scenarios"
    scenarios.mkdir()
    np.savetxt(scenarios / "US.csv", np.full((3, 61), 1.0), delimiter=",")
    source = {"model": "files", "path": str(scenarios), "factors": "monthly"}
    with pytest.raises(vagpu.InputError, match=r"60 months.*projection\.years"):
        vagpu.check(bare_run(), inforce=contracts(), overrides={"scenarios": source})


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"maturity_date": "2025-12-31"}, "matures on or before the valuation date"),
        ({"birth_date": "1900-01-01"}, "reached the maturity age"),
        ({"valuation_date": "2025-09-30"}, "is not the run file's valuation_date"),
        ({"weight": -1}, "column weight: -1 is negative"),
        ({"av_equity": np.inf}, "column av_equity"),
    ],
)
def test_a_contract_that_cannot_be_valued_is_refused_not_dropped(columns, message):
    with pytest.raises(vagpu.InputError, match=message):
        vagpu.check(bare_run(), inforce=contracts(**columns))


def test_a_failed_run_leaves_the_earlier_result(tmp_path, monkeypatch):
    out = tmp_path / "out"
    vagpu.value(bare_run(), inforce=contracts(), out=out)
    before = {path.name: path.read_bytes() for path in out.iterdir()}

    def interrupted(results, folder):
        (folder / "summary.json").write_text("{")
        raise KeyboardInterrupt

    monkeypatch.setattr("vagpu.api.write_results", interrupted)
    with pytest.raises(KeyboardInterrupt):
        vagpu.value(bare_run(), inforce=contracts(av_equity=5), out=out)
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_run_file_saved_on_windows_reads_the_same(folder, encoding):
    run = folder / "valuation.toml"
    expected = vagpu.check(run, overrides={"scenarios.count": 10})
    run.write_text(run.read_text(), encoding=encoding, newline="\r\n")
    pd.testing.assert_frame_equal(vagpu.check(run, overrides={"scenarios.count": 10}), expected)
