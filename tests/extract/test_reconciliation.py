from pathlib import Path

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from typer.testing import CliRunner

import vagpu
from tests.extract.cases import DATES, HEAD, LIFE, faults, loaded, run
from vagpu.cli import app
from vagpu.run.manifest import describe_inputs

TOTALS = {
    "contracts": 4,
    "account_value": 4500.5,
    "cash_surrender_value": 4200,
    "premium": 3300,
    "products": {"death": {"contracts": 2, "gmdb_base": 2000}},
}


@pytest.fixture
def source(save):
    """The plan charges 10% of the account, so our cash values are 2 x 900, 450 and 2,000."""
    save(
        "a.csv",
        f"""
        {HEAD},av_equity,av_bond,weight,gmdb_base,premium,cash_surrender_value,status
        A,{LIFE},1000,0,2,,900,920,A
        B,{LIFE},0,500,1,,500,450.40,A
        =C,death,M,{DATES},2000,0,1,2000,1000,1900,A
        D,{LIFE},0,0,1,,0,0,T
        """,
    )
    source = run(file="a.csv", keep={"status": "A"}, control_totals=TOTALS)
    source["products"]["plan"]["surrender_charge"] = {"rates": [0.1] * 10, "basis": "account_value"}
    return source


@pytest.mark.parametrize("more", [{}, {"stress": {"equity": -0.2}}])
def test_the_extract_is_reconciled_as_it_was_read(source, more):
    inputs, warnings = loaded(source | more)
    tables = inputs.reconciliation.tables
    totals = tables["control_totals"]
    assert list(totals["found"]) == pytest.approx([4, 4500, 4250, 3300, 1, 2000])
    assert list(totals["agrees"]) == [True, True, False, True, False, True]
    assert "for contracts of product death is 2, but the inforce has 1" in warnings
    assert "is 4,200.00, but the inforce has 4,250.00: a difference of +50.00" in warnings
    differences = tables["cash_value_differences"]
    assert list(differences["contract_id"]) == ["=C", "A"]
    assert list(differences["difference"]) == pytest.approx([100, -40])
    assert "of 2 contract(s) differs from the extract's cash_surrender_value, by +60.00" in warnings


def test_tolerances(source):
    source["inforce"]["control_totals"]["relative_tolerance"] = 0.012
    source["inforce"]["cash_value_tolerance"] = 25
    tables = loaded(source)[0].reconciliation.tables
    assert list(tables["control_totals"]["agrees"]) == [True, True, True, True, False, True]
    assert list(tables["cash_value_differences"]["contract_id"]) == ["=C"]


def test_a_misspelt_figure_or_product_is_refused(source):
    source["inforce"]["control_totals"] = {"gmdb_bse": 1, "products": {"deth": {"contracts": 1}}}
    first, second = faults(source)
    assert first.endswith("did you mean 'gmdb_base'?") and second.endswith("mean 'death'?")


def test_a_cash_value_that_is_no_number_is_only_doubted(source):
    Path("a.csv").write_text(Path("a.csv").read_text().replace("1900", "n/a"))
    assert "row 4: cash_surrender_value cannot be read as a number" in loaded(source)[1]


def test_the_results_and_their_documents_have_it_all(source):
    vagpu.value(source, out="out")
    results = vagpu.read_results("out")
    assert list(results.contracts["extract_cash_surrender_value"]) == [1840, 450.4, 1900]
    assert list(results.tables["left_out"].loc[0, ["reason", "rows"]]) == ["status is T", 1]
    assert list(pd.read_csv("out/cash_value_differences.csv")["contract_id"]) == ["'=C", "A"]
    assert sum("control total" in it for it in results.warnings) == 2
    titles = {"Control totals", "Rows left out", "Cash value differences"}
    assert titles <= set(CalamineWorkbook.from_path("out/results.xlsx").sheet_names)
    assert all(title in Path("out/report.html").read_text("utf-8") for title in titles)


def test_check_prints_it(source, save):
    keys = describe_inputs(loaded(source)[0])["run_file"]
    given = {name: keys[name] for name in source}
    save("run.toml", "\n".join(f"{name} = {as_toml(it)}" for name, it in given.items()))
    printed = " ".join(CliRunner().invoke(app, ["check", "run.toml"]).stdout.split())
    assert "a.csv status is T 1 0.00" in printed
    assert "death gmdb_base 2,000.00 2,000.00 0.00 True" in printed
    assert "=C death 2,000.00 2,000.00 1,900.00 100.00" in printed


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {as_toml(it)}' for key, it in value.items()) + "}"
    return repr(value)
