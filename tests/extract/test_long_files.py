"""Holdings, the fund map and the premium history."""

import datetime
from pathlib import Path

import numpy as np
import pytest

from tests.extract.cases import DATES, HEAD, LIFE, accounts, faults, loaded, run
from vagpu.contracts.extract.reading import read_extract
from vagpu.contracts.extract.settings import InforceSettings

LONG = {"file": "a.csv", "holdings": "held.csv", "fund_map": "map.csv", "keep": {"status": "A"}}
HELD = "contract_id,fund,amount\nB,G1,40\nA,F1,1000\nC,closed,x\nC,F1,5\nA,F2,200\nB,bond,7\n"
MAP = "code,fund,weight\nF1,equity,60%\nF1,bond,40%\nF2,equity,\nG1,fixed,\n"


@pytest.fixture(autouse=True)
def files(save):
    rows = f"A,{LIFE},,A\nB,death,M,{DATES},50,A\nC,{LIFE},,T\n"
    save("a.csv", f"{HEAD},gmdb_base,status\n{rows}")
    save("held.csv", HELD)
    save("map.csv", MAP)


def test_holdings_are_split_by_the_map_and_leave_with_their_contract():
    inputs, _ = loaded(run(**LONG))
    assert accounts(inputs) == {"A": [800, 400, 0], "B": [0, 7, 40]}
    assert list(inputs.reconciliation.tables["left_out"]["account_value"]) == [5]
    assert {path.name for path in inputs.files} == {"a.csv", "held.csv", "map.csv"}


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("A,F9,1", "held.csv, row 8, column fund: 'F9' is not in inforce.fund_map"),
        ("Z,F1,1", "held.csv, row 8, column contract_id: 'Z' is not in the inforce"),
        (",F1,1", "held.csv, row 8, column contract_id: is blank"),
        ("B,F1,", "held.csv, row 8, column amount: is blank"),
        ("B,F1,-1", "held.csv, row 8, column amount: "),
        ("A,G1,1", "a.csv, row 2, column av_fixed: product plan has no fixed account"),
    ],
)
def test_money_never_vanishes(save, row, fault):
    save("held.csv", f"{HELD}{row}\n")
    assert faults(run(**LONG))[0].startswith(fault)


def test_weights_add_up_to_one_and_their_rounding_loses_nothing(save):
    save("map.csv", MAP.replace("40%", "30%"))
    assert "row 2, column weight: the weights of 'F1' add up to 0.9" in faults(run(**LONG))[0]
    save("map.csv", MAP.replace("40%", "39.9%"))
    assert sum(accounts(loaded(run(**LONG))[0])["A"]) == pytest.approx(1200, abs=1e-5)


def test_holdings_add_to_columns_but_not_in_the_same_fund(save):
    save("held.csv", "contract_id,fund,amount\nB,F2,10\nB,F2,1\n")
    save("a.csv", f"{HEAD},gmdb_base,status,av_fixed\nA,{LIFE},,A,0\nB,death,M,{DATES},50,A,3\n")
    inputs, warnings = loaded(run(**LONG))
    assert accounts(inputs) == {"A": [0, 0, 0], "B": [11, 0, 3]}
    assert "has no row for the contract" in warnings and "The amounts are added" in warnings
    save("held.csv", "contract_id,fund,amount\nB,G1,3\n")
    assert "would count twice" in faults(run(**LONG))[0]


@pytest.mark.parametrize(("prefix", "patterns"), [("av_", ()), ("Val ", "val *"), ("", "F?")])
def test_the_map_serves_columns(save, prefix, patterns):
    keys = {"file": "a.csv", "fund_map": "map.csv", "fund_columns": patterns}
    head = ",".join([HEAD, *(f"{prefix}F{n}" for n in (1, 2, 9))])
    save("a.csv", f"{head}\nA,{LIFE},1000,200,0\nB,{LIFE},,5,\n")
    assert accounts(loaded(run(**keys))[0]) == {"A": [800, 400, 0], "B": [5, 0, 0]}
    save("a.csv", f"{head}\nA,{LIFE},1000,200,1\n")
    assert "the fund 'F9' is not in inforce.fund_map" in faults(run(**keys))[0]


def test_columns_named_by_bare_codes_must_be_declared(save):
    save("a.csv", f"{HEAD},av_bond,F1,F9\nA,{LIFE},1,1000,200\n")
    assert "inforce.fund_columns" in faults(run(file="a.csv", fund_map="map.csv"))[0]


PAID = """
contract_id,date,amount
B,2024-06-30,500
A,2025-03-31,100
A,2020-01-31,-130
A,2018-12-31,100
A,2019-12-31,50
A,2025-06-30,-5
"""


def paid(save, history=PAID, premiums=("", "", "70")):
    rows = "".join(f"{id},{LIFE},90,0,{it}\n" for id, it in zip("ABC", premiums, strict=True))
    save("a.csv", f"{HEAD},av_equity,av_bond,premium\n{rows}")
    return {"file": "a.csv", "premiums": save("paid.csv", history)}


def test_the_oldest_premium_is_withdrawn_first(save):
    settings = InforceSettings.model_validate(paid(save))
    extract = read_extract(None, settings, ["equity", "bond"], datetime.date(2025, 12, 31))
    # A's 135 withdrawn takes all of 2018 and 35 of 2019. C has no history.
    layers = [[0, 72, 15], [0, 9, 100], [1, 18, 500], [2, 84, 70]]
    assert np.transpose(extract.premiums.history).tolist() == layers
    assert list(extract.table.numbers("premium")) == [115, 500, 70]


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("B,2024-05-31,-20", "amount: withdraws 20.00 more premium than had been paid"),
        ("B,2026-01-01,20", "date: 2026-01-01 is after the valuation date"),
        ("Z,2024-05-31,20", "contract_id: 'Z' is not in the inforce"),
    ],
)
def test_faults_in_a_history(save, row, fault):
    (found,) = faults(run(**paid(save, f"{PAID}{row}\n")))
    assert found.startswith(f"paid.csv, row 8, column {fault}")


def test_a_history_is_used_or_named_and_a_premium_that_differs_is_doubted(save):
    source = run(**paid(save, premiums=("115", "450", "70")))
    _, warnings = loaded(source)
    assert "row 3: premium differs" in warnings and "450.00 and 500.00" in warnings
    assert f"history {Path.cwd()}/paid.csv has no effect" in warnings
    source = run(**paid(save))
    source["products"]["plan"]["surrender_charge"] = {"rates": [0.1] * 10, "basis": "premium"}
    inputs, warnings = loaded(source)
    assert "has no effect" not in warnings
    assert inputs.model().opening.surrender_charge == pytest.approx([11.5, 50, 7])


def test_each_premium_of_a_history_bears_its_own_charge(save):
    """100,000 paid in 2018 is past the scale, and 100,000 paid nine months ago bears 8.5%."""
    save("a.csv", f"{HEAD},av_equity,av_bond,cash_surrender_value\nA,{LIFE},200000,0,191500\n")
    save("paid.csv", "contract_id,date,amount\nA,2025-03-31,100000\nA,2018-12-31,100000\n")
    source = run(file="a.csv", premiums="paid.csv")
    rates = [0.085, 0.075, 0.065, 0.055, 0.05, 0.04, 0.02]
    source["products"]["plan"]["surrender_charge"] = {"rates": rates, "basis": "premium_layers"}
    inputs, warnings = loaded(source)
    assert inputs.model().opening.cash_surrender_value == pytest.approx([191_500])
    assert "differs" not in warnings and "has no effect" not in warnings
    save("a.csv", f"{HEAD},av_equity,av_bond\nA,{LIFE},200000,0\nB,{LIFE},1,0\n")
    assert "row 3, column premium: is not given, and paid.csv has no row" in faults(source)[0]
    save("a.csv", f"{HEAD},av_equity,av_bond,premium\nA,plan,M,1960-12-31,2024-12-31,50,0,100\n")
    save("paid.csv", "contract_id,date,amount\nA,2024-12-31,100\nA,2025-06-30,-100\n")
    assert loaded(source)[0].model().opening.surrender_charge == pytest.approx([0])


def test_a_map_is_one_file():
    assert "should be one path" in faults(run(file="a.csv", fund_map=["a", "b"]))[0]
