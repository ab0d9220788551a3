"""Several files, code maps and filters."""

import hashlib
from pathlib import Path

import pandas as pd
import pytest

import vagpu
from tests.extract.cases import DATES, HEAD, LIFE, accounts, faults, loaded, run
from vagpu.run.manifest import describe_inputs

WEST = {
    "file": "west.csv",
    "date_order": "dmy",
    "decimal": ",",
    "columns": {"contract_id": "Police", "av_equity": "Actions"},
    "codes": {"sex": {"1": "M", "2": "F"}},
}
BOTH = {"file": "east.csv", "files": {"west": WEST}}


@pytest.fixture
def two_files(save):
    save("east.csv", f"{HEAD},av_equity,av_bond,weight\nE1,{LIFE},100,50,3\nE2,{LIFE},7,0,1\n")

    def west(row="W1;death;2;01/02/1960;03/04/2018;1.000,5;20;900"):
        head = "Police;product;sex;birth_date;issue_date;Actions;av_fixed;gmdb_base"
        save("west.csv", f"Extrait\n\n{head}\n{row}\n")

    west()
    return west


def test_each_file_has_its_own_layout_and_only_the_columns_that_it_needs(two_files):
    inputs, _ = loaded(run(**BOTH))
    assert accounts(inputs) == {"E1": [100, 50, 0], "E2": [7, 0, 0], "W1": [1000.5, 0, 20]}
    east, west = (batch.contracts for batch in inputs.block.batches)
    assert (list(east.weight), list(west.weight), list(west.calendar.female)) == ([3, 1], [1], [1])
    assert west.calendar.age_months[0] == 65 * 12 + 10
    assert describe_inputs(inputs)["input_hashes"] == {
        str(path.resolve()): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in map(Path, ("east.csv", "west.csv"))
    }


def test_the_manifests_run_file_reads_the_same_block(two_files):
    inputs, _ = loaded(run(**BOTH))
    again, _ = loaded({**run(), "inforce": describe_inputs(inputs)["run_file"]["inforce"]})
    assert accounts(again) == accounts(inputs)


def test_faults_name_their_own_file_row_and_header(two_files):
    two_files("E2;death;3;01/02/1960;03/04/2018;x;0;")
    assert [it.split(": ")[0] for it in faults(run(**BOTH))] == [
        f"west.csv, row 4, column {name}" for name in ("Actions", "Police", "sex", "gmdb_base")
    ]
    assert "'E2' is also the id in row 3 of east.csv" in faults(run(**BOTH))[1]
    assert "'3' is not in inforce.files.west.codes.sex" in faults(run(**BOTH))[2]


def test_a_file_may_not_lack_what_its_own_products_need(two_files, save):
    save("east.csv", f"{HEAD},av_equity,av_bond\nE1,death,M,{DATES},100,50\n")
    assert faults(run(**BOTH)) == ["east.csv, row 1, column gmdb_base: is missing"]
    save("east.csv", f"{HEAD},Stocks,Bonds\nE1,{LIFE},100,50\n")
    assert any("east.csv, row 1: has no column of any fund" in it for it in faults(run(**BOTH)))


def test_a_shared_header_must_be_in_some_file(save):
    save("a.csv", f"{HEAD},av_equity,av_bond\nA,{LIFE},1,2\n")
    save("b.csv", f"{HEAD},av_equity,av_bond,DB\nB,death,M,{DATES},3,4,9\n")
    files = ["a.csv", "b.csv"]
    inputs, _ = loaded(run(file=files, columns={"gmdb_base": "DB"}))
    assert accounts(inputs) == {"A": [1, 2, 0], "B": [3, 4, 0]}
    assert "column Count: is missing" in faults(run(file=files, columns={"weight": "Count"}))[0]
    assert "a second time" in faults(run(file=["a.csv", "a.csv"]))[0]


def test_another_inforce_stands_for_all_the_files(two_files):
    inputs, _ = loaded(run(**BOTH), pd.read_csv("east.csv"))
    assert list(accounts(inputs)) == ["E1", "E2"]
    assert list(describe_inputs(inputs)["input_hashes"]) == ["inforce DataFrame"]


def test_codes_from_a_file_serve_any_column(save):
    save("a.csv", f"{HEAD},av_equity,av_bond,tax_qualified\nA,va 01,M,{DATES},1,2,IRA\n")
    save("plans.csv", "Plan,Ours\nVA 01,plan\nVA 02,death\n")
    plans = {"file": "plans.csv", "columns": {"code": "Plan", "value": "Ours"}}
    codes = {"product": plans, "tax_qualified": {"IRA": True, "NQ": False}}
    inputs, _ = loaded(run(file="a.csv", codes=codes))
    assert list(inputs.table.text("product")) == ["plan"]
    assert list(inputs.block.batches[0].contracts.product.tax_qualified) == [1]
    assert Path("plans.csv").resolve() in inputs.files
    save("plans.csv", "Plan,Ours\nVA 01,plan\nVA 01,death\n")
    assert (
        "row 3, column Plan: 'VA 01' also stands for 'plan'"
        in faults(run(file="a.csv", codes=codes))[0]
    )


def test_a_code_may_stand_for_a_number_whatever_the_decimal_mark(save):
    head = HEAD.replace(",", ";")
    save("a.csv", f"{head};av_equity;av_bond;weight\nA;{LIFE.replace(',', ';')};1,5;2;H\n")
    inputs, _ = loaded(run(file="a.csv", decimal=",", codes={"weight": {"H": 1.125}}))
    assert list(inputs.block.batches[0].contracts.weight) == [1.125]


STATUSES = f"{HEAD},av_equity,av_bond,status\nA,{LIFE},1,2,01\nB,gone,?,,x,40,-,09\n"
CODES = {"status": {"01": "Active", "09": "Dead"}}


def test_rows_left_out_need_not_be_valid_and_money_in_them_is_named(save):
    keys = {"file": save("a.csv", STATUSES), "codes": CODES, "keep": {"status": "active"}}
    inputs, warnings = loaded(run(**keys))
    assert list(accounts(inputs)) == ["A"]
    (row,) = inputs.reconciliation.tables["left_out_rows"].drop(columns="file").to_numpy()
    assert list(row) == [3, "B", "status is Dead", 40]
    assert "because status is Dead hold an account value of 40" in warnings
    assert "left out" not in loaded(run(**keys, leave_out={"status": ["Dead"]}))[1]


def test_a_status_that_the_code_map_lacks_is_not_dropped(save):
    keys = {"file": save("a.csv", STATUSES + f"C,{LIFE},5,5,02\n"), "codes": CODES}
    assert faults(run(**keys, keep={"status": ["Active"]})) == [
        "a.csv, row 4, column status: '02' is not in inforce.codes.status"
    ]


def test_a_filter_needs_its_column_and_must_leave_a_contract(save):
    save("a.csv", STATUSES)
    assert "column state: is missing" in faults(run(file="a.csv", keep={"state": [1]}))[0]
    assert "has no contracts left" in faults(run(file="a.csv", keep={"status": ["x"]}))[0]


def test_one_of_the_files_may_be_left_out_whole(save):
    save("a.csv", STATUSES)
    save("b.csv", f"{HEAD},av_equity,status\nC,{LIFE},0,09\n")
    inputs, _ = loaded(run(file=["b.csv", "a.csv"], keep={"status": ["01"]}))
    assert accounts(inputs) == {"A": [1, 2, 0]}


def test_a_surrendered_row_with_a_stale_base_is_counted_until_it_is_filtered(save):
    rows = f"1,death,M,{DATES},100,0,90,Active\n2,death,M,{DATES},0,0,140,Surrendered\n"
    save("a.csv", f"{HEAD},av_equity,av_bond,gmdb_base,status\n{rows}")
    with pytest.warns(UserWarning) as given:
        tables = vagpu.reconcile(run(file="a.csv"))
    assert tables["empty_accounts"].to_numpy().tolist() == [["death", 1, 140]]
    assert any("Active (1), Surrendered (1)" in str(it.message) for it in given)
    inputs, warnings = loaded(run(file="a.csv", keep={"status": ["Active"]}))
    assert list(accounts(inputs)) == ["1"] and "status" not in warnings
    assert "status" not in loaded(run(file="a.csv", unused_columns=["status"]))[1]


def test_an_empty_account_is_not_dropped_in_silence_by_a_slip(save):
    save("a.csv", f"{HEAD},av_equity,av_bond,status\nA,{LIFE},1,2,Active\nB,{LIFE},0,0,Payout\n")
    _, warnings = loaded(run(file="a.csv", keep={"status": ["Active", "Payuot"]}))
    assert "No row's status is 'Payuot'" in warnings and "status is Payout" in warnings
    save("a.csv", f"{HEAD},av_equity,av_bond,status\nA,{LIFE},1,2,Active\nB,{LIFE},0,0,\n")
    assert "because status is blank" in loaded(run(file="a.csv", keep={"status": "Active"}))[1]
