"""Typed accessors: what they accept, what they ask about, and how faults are listed."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vagpu.core.errors import InputError
from vagpu.files import ReadOptions, read_table


def table_of(*cells, **options):
    frame = pd.DataFrame({"n": range(len(cells)), "x": cells})
    return read_table(frame, ReadOptions(**options), key="inforce")


def causes(table):
    return " | ".join(problem.cause for problem in table.problems)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" 1e3 ", 1000),
        ("+.5", 0.5),
        ("1,234.50", 1234.5),
        ("1 234,5", 1234.5),
        ("1'234'567", 1234567),
        ("12,34,567.00", 1234567),
        ("-$5", -5),
        ("$ (5.25)", -5.25),
        ("5.25-", -5.25),
        ("−5", -5),
        ("USD 5", 5),
        ("$ -", 0),
        ("0,125", 0.125),
    ],
)
def test_spellings_of_a_number(text, value):
    assert table_of(text).numbers("x").tolist() == [value]


@pytest.mark.parametrize(
    "text", ["NaN", "inf", "1e999", "#N/A", "-", "1,23,4", "1 2", "(-5)", "5k", "0x1F", "5%", "1$2"]
)
def test_what_is_no_number(text):
    table = table_of("1.5", text)
    np.testing.assert_equal(table.numbers("x", required=False), [1.5, np.nan])
    assert [(p.row, p.column) for p in table.problems] == [(2, "x")]
    assert repr(text) in causes(table)


@given(st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=5), st.booleans())
def test_grouped_amounts_match_plain_ones(values, european):
    marks = str.maketrans(",.", ".,") if european else {}
    table = table_of(*(f"{value:,.2f}".translate(marks) for value in values))
    assert table.numbers("x").tolist() == [float(f"{value:.2f}") for value in values]


@pytest.mark.parametrize(
    ("text", "options", "value"),
    [
        ("x;y\n1.234;0,5\n", {}, 1234),
        ("x;y\n1.234;0.5\n", {}, 1.234),
        ("x;y\n1,234;0,5\n", {}, 1.234),
        ("x;y\n" + "1.234;0\n" * 600 + "1;0,5\n", {}, 1234),
        ("x,y\n1.234,1\n", {}, 1.234),
        ("x;y\n1.234;1\n", {"decimal": ","}, 1234),
        ("x;y\n1.234;1\n", {}, None),
        ('x,y\n"1,234",1\n', {}, None),
        ('x,y\n"1,234",0.5\n"12,34",0.5\n', {}, None),
    ],
    ids=range(9),
)
def test_the_decimal_mark_comes_from_evidence_or_is_asked_for(saved, text, options, value):
    table = read_table(saved(text), ReadOptions(**options), key="inforce")
    np.testing.assert_equal(table.numbers("x")[0], value or np.nan)
    assert ("inforce.decimal" in causes(table)) == (value is None)


def test_rates_that_may_be_in_percent():
    cells = ("0.95", "5", "40%")
    table = table_of(*cells)
    np.testing.assert_equal(table.numbers("x", rate=True), [np.nan, np.nan, 0.4])
    assert len(table.problems) == 1
    assert "inforce.percent_columns" in causes(table)
    in_percent = table_of(*cells, percent_columns=["X"]).numbers("x", rate=True)
    assert in_percent.tolist() == [0.0095, 0.05, 0.4]
    assert table_of(*cells, decimal_columns=["x"]).numbers("x", rate=True).tolist() == [
        0.95,
        5,
        0.4,
    ]
    assert table_of("0.95").numbers("x", rate=True, ceiling=1).tolist() == [0.95]


def test_a_listed_column_is_never_passed_over(saved):
    path, options = saved("Fee,n\n0.04,1\n"), ReadOptions(percent_columns=["fees", "n"])
    table = read_table(path, options)
    assert "has no column 'fees', which percent_columns lists; did you mean 'Fee'?" in causes(table)
    table.numbers("n")
    assert "not rates; take it out of percent_columns" in causes(table)
    assert not read_table(path, options, shared_options=True).problems
    for name in ("fee", "charge"):
        table = read_table(path, ReadOptions(percent_columns=[name]), rename={"charge": "Fee"})
        assert (table.numbers("charge", rate=True)[0], table.problems) == (0.0004, [])


def test_a_header_that_says_percent_raises_the_question(saved):
    table = read_table(saved("Fee (%),n\n0.15,1\n"), rename={"fee": "Fee (%)"})
    assert np.isnan(table.numbers("fee", rate=True)).all()
    assert "percent_columns" in causes(table)


@pytest.mark.parametrize(
    "cell",
    [
        *("2009-03-25", "2009/3/25", "25/03/2009", "3-25-2009", "25.3.2009", "20090325", "39897"),
        *("25-Mar-2009", "25MAR2009:00:00:00", "March 25th, 2009", "Wed, 25 Mar 2009 10:00 GMT"),
        *("2009-03-25T23:59:59.5-05:00", "2009-Mar-25", 39897.75, 20090325),
        datetime.date(2009, 3, 25),
    ],
)
def test_spellings_of_a_date(cell):
    assert table_of(cell).dates("x").tolist() == [datetime.date(2009, 3, 25)]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("25/03/09", "two-digit year"),
        ("25-Mar-09", "two-digit year"),
        ("3/25/2009", "not a date in the order 'dmy'"),
        *((cell, "is not a date") for cell in ("2009-02-30", "1962", "090325", "0062-01-01", "0")),
        ("Mar 2009", "is not a date"),
    ],
)
def test_what_is_no_date(cell, cause):
    table = table_of(cell, date_order="dmy")
    assert np.isnat(table.dates("x")).all()
    assert cause in causes(table)


@pytest.mark.parametrize(
    ("others", "date"),
    [
        (("13/01/2000", "01/01/2000"), "2000-02-01"),
        (("01/13/2000", "01/01/2000"), "2000-01-02"),
        (("03/04/2000", "01/01/2000"), "NaT"),
        (("13/01/2000", "01/13/2000"), "NaT"),
    ],
)
def test_date_order_comes_from_any_column_or_is_asked_for(others, date):
    table = read_table(pd.DataFrame({"x": ["01/02/2000"] * 2, "y": others}), key="inforce")
    assert table.dates("x").astype(str).tolist() == [date] * 2
    assert causes(table).count("inforce.date_order") == (date == "NaT")


@given(st.lists(st.text("0123456789.,-/ :%$()eEmar\n٣", max_size=12), min_size=1, max_size=20))
def test_no_cell_is_lost_without_a_fault(cells):
    for read in (lambda t: np.isnan(t.numbers("x", rate=False)), lambda t: np.isnat(t.dates("x"))):
        table = table_of(*cells, decimal=".", date_order="dmy", totals_row="keep")
        assert table.rows[read(table)].tolist() == sorted(p.row for p in table.problems)


def test_all_faults_come_out_once_by_row_under_the_files_own_headers(saved):
    path = saved("Pol No,Gender,AV\n1,M,x\n,Mael,5\n3,F,-1\n4\n")
    table = read_table(path, rename={"id": "pol_no", "sex": "gender", "account": "AV"})
    for _ in range(2):
        table.text("id")
        assert table.choice("sex", {"m": 0, "male": 0, "f": 1}).tolist() == [0, -1, 1, -1]
        account = table.numbers("account")
        table.report(~(account >= 0), "account", lambda i, av=account: f"{av[i]:g} is negative")
        table.report(np.isnat(table.dates("birth_date")), "birth_date", "is too early")
    with pytest.raises(InputError) as caught:
        table.raise_problems()
    assert [(p.row, p.column, p.cause) for p in caught.value.problems] == [
        (1, "birth_date", "is missing"),
        (2, "AV", "'x' is not a number"),
        (3, "Pol No", "is blank"),
        (3, "Gender", "'Mael' is not known; did you mean 'male'?"),
        (4, "AV", "-1 is negative"),
        (5, None, "has 1 cell, not 3"),
    ]
    assert table.is_renamed("Gender")
    assert not table.has("gender")


def test_a_mapping_to_an_absent_header_is_a_fault_even_if_optional(saved):
    table = read_table(saved("a,Weights\n1,2\n"), rename={"weight": "Wieghts"})
    assert causes(table) == "is missing; did you mean 'Weights'?"


def test_blanks_are_faults_only_where_required():
    table = table_of(None, " ", "1")
    table.numbers("x", required=np.array([False, True, True]))
    assert np.isnan(table.numbers("absent", required=np.zeros(3, dtype=bool))).all()
    assert [(p.row, p.cause) for p in table.problems] == [(2, "is blank")]


def test_a_long_list_of_faults_is_cut_short():
    table = table_of(*["?"] * 50)
    table.numbers("x")
    assert len(table.problems) == 21
    assert table.problems[-1].cause.startswith("and 30 more rows")
