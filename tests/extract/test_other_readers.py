"""Studies and the model office, on an extract of several files."""

import datetime

import pytest

import vagpu
from tests.extract.cases import DATES, HEAD, run


@pytest.fixture
def source(save):
    for name, id in (("a.csv", "A"), ("b.csv", "B")):
        rows = f"{id},P,M,{DATES},1500,A,1000\n{id}0,P,M,{DATES},9,T,0\n"
        save(name, f"{HEAD},gmdb_base,status,cash_surrender_value\n{rows}")
    save("held.csv", "contract_id,fund,amount\nA,equity,1000\nB,bond,1000\n")
    source = run(
        file=["a.csv", "b.csv"],
        holdings="held.csv",
        codes={"product": {"P": "death"}},
        keep={"status": "A"},
        control_totals={"contracts": 2, "account_value": 2000},
    )
    source["assumptions"] |= {"lapse": {"rate": 0.1}, "mortality": {"table": "1994-mgdb-alb"}}
    return source | {"ag43": {"discount_rate": 0.04}}


def test_a_past_extract_has_its_own_holdings_and_need_have_no_status(source, save):
    save("past.csv", f"{HEAD},gmdb_base,lapsed\nA,P,M,{DATES},9,no\nZ,P,M,{DATES},9,yes\n")
    save("then.csv", "contract_id,fund,amount\nA,equity,70\nZ,bond,30\n")
    extract = {"date": datetime.date(2024, 12, 31), "file": "past.csv", "holdings": "then.csv"}
    source["prudent"] = {"lapses": {"extracts": [extract]}}
    results = vagpu.lapse_study(source)
    assert list(results.contracts["account_value"]) == [70, 30]
    assert results.summary["actual"] == 1
    assert results.summary["expected_prudent"] == pytest.approx(0.2)
    rows = f"A,P,M,{DATES},9,no,A\nZ,P,M,{DATES},9,yes,T\n"
    save("past.csv", f"{HEAD},gmdb_base,lapsed,status\n{rows}")
    assert any("1 row(s) that lapsed" in it for it in vagpu.lapse_study(source).warnings)


@pytest.mark.thorough
def test_model_points_are_reconciled_as_the_whole_extract(source, save):
    whole = vagpu.compress(source, points=1, out="out").summary["aggregate_reserve"]
    source["inforce"]["model_points"] = "out/model_points.csv"
    results = vagpu.value(source)
    assert results.summary["aggregate_reserve"] == pytest.approx(whole)
    assert list(results.tables["control_totals"]["found"]) == [2, 2000]
    assert list(results.contracts["extract_cash_surrender_value"]) == pytest.approx([2000])
    assert vagpu.read_results("out").tables["cash_value_differences"].empty


@pytest.mark.thorough
def test_a_model_office_may_be_an_extract_too(source):
    source["standard"] = "ag43"
    seriatim = vagpu.value(source).summary["cte"]
    source["ag43"]["model_office"] = source["inforce"]
    results = vagpu.value(source)
    assert results.summary["cte"] == pytest.approx(seriatim)
    assert any("model_office.control_totals has no effect" in it for it in results.warnings)
