"""The same block reads the same however it was saved, and a broken file says what is wrong."""

import datetime
import decimal
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from vagpu.core.errors import InputError
from vagpu.core.settings import validate
from vagpu.files import ReadOptions, read_table

CLEAN = """contract_id,sex,birth_date,amount,fee
007,M,1950-03-25,1234567.5,0.0035
A8,F,1961-07-04,-980,0.05
"""
EUROPEAN = """Contract ID;SEX;Birth-Date;Amount;Fee
007;Male;25.03.1950;1.234.567,50 €;0,35 %
A8;female;04.07.1961;-980;0,05
"""
AMERICAN = """ContractId,Sex,BirthDate,Amount,Fee
"=""007\""", m ,3/25/1950 12:00:00 AM,"$1,234,567.50",0.35%
A8,f,7/4/1961,($980.00),5%
"""
SAVED_AS = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "crlf and end mark": CLEAN.replace("\n", "\r\n").encode() + b"\x1a",
    "cr": CLEAN.replace("\n", "\r").encode(),
    "declared separator": ("sep=~\n" + CLEAN.replace(",", "~")).encode(),
    "titles": ("Inforce, year end\n\nRun on:,2024-12-31,,,\n" + CLEAN).encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n  \n").encode(),
    "trailing separators": CLEAN.replace("5\n", "5,\n").encode(),
    "space before quotes": CLEAN.replace(",M,", ', "M", ').encode(),
    "wrapped header": CLEAN.replace("contract_id", '"contract\nid"').encode(),
    "european": EUROPEAN.encode(),
    "european code page": EUROPEAN.encode("cp1252"),
    "american": AMERICAN.encode(),
}


def check_block(table):
    assert table.text("contract_id").tolist() == ["007", "A8"]
    assert table.choice("sex", {"m": 0, "male": 0, "f": 1, "female": 1}).tolist() == [0, 1]
    assert table.dates("birth_date").astype(str).tolist() == ["1950-03-25", "1961-07-04"]
    assert table.numbers("amount").tolist() == [1234567.5, -980]
    assert table.numbers("fee", rate=True).tolist() == [0.0035, 0.05]
    table.raise_problems()


@pytest.mark.parametrize("expect", [(), ("contract_id", "sex")])
@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_same_block(saved, way, expect):
    check_block(read_table(saved(SAVED_AS[way]), expect=expect))


def test_parquet_and_dataframe_give_the_same_block(tmp_path):
    cells = {
        "Contract ID": pa.array(["007", "A8"]).dictionary_encode(),
        "sex": ["M", "F"],
        "birth_date": [datetime.datetime(1950, 3, 25, 23), datetime.datetime(1961, 7, 4)],
        "amount": [decimal.Decimal("1234567.50"), decimal.Decimal(-980)],
        "fee": pa.array([0.0035, 0.05], pa.float32()),
    }
    pyarrow.parquet.write_table(pa.table(cells), tmp_path / "block.dat")
    check_block(read_table(tmp_path / "block.dat"))
    frame = pa.table(cells).to_pandas()
    frame["birth_date"] = frame["birth_date"].dt.tz_localize(
        datetime.timezone(datetime.timedelta(hours=-5))
    )
    frame["amount"] = [1234567.5, "(980)"]
    check_block(read_table(frame.set_index("Contract ID")))


def test_stored_whole_numbers_are_text_without_a_fraction():
    table = read_table(pd.DataFrame({"id": [7.0, 123456789012345.0, 1.5, None], "n": [1] * 4}))
    assert table.text("id", required=False).tolist() == ["7", "123456789012345", "1.5", ""]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(("note", "rows"), [("x", [4, 6]), ('"x\ny"', [4, 7])])
def test_rows_count_as_an_editor_does(saved, end, note, rows):
    text = f"Title\n\nid,note\n1,{note}\n\n2,z".replace("\n", end)
    assert read_table(saved(text)).rows.tolist() == rows


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \n\n", "is empty"),
        (b"a,b\n", "no rows beneath"),
        (bytes(range(256)), "binary file"),
        (b"\xd0\xcf\x11\xe0\xa1", "save it as plain .xlsx"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1\0 cut short", "damaged Parquet"),
        (b"Amount,amount \n1,2\n", "row 1, column amount: is a duplicate"),
        (b"a,b\n1,2\n3\n4,5\n", "row 3: has 1 cell, not 2"),
        (b"a,b,c\n1,2,\n3,4,000,\n5,6,\n", "row 3: has 4 cells, not 3; quote"),
        (b'a,b\n1,"x\n2,y\n3,z\n', "row 2: a quote is not closed"),
        (b'a,b\n1,"x\n2,y\n3,"z\n', "row 2: a quote is not closed"),
        (b"a," * 20_000 + b"\n1", "too large: 20,001 columns"),
        (b"a,b\n1,2" + b"\n" * 20_000_002, "the limit is 20,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_gets_its_cause(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_table(saved(content)).raise_problems()


def test_a_missing_file_a_folder_and_an_oversized_file(saved, tmp_path):
    path = saved(CLEAN, "inforce.csv")
    with pytest.raises(InputError, match=r"no such file; did you mean 'inforce\.csv'"):
        read_table(tmp_path / "inforse.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)
    with path.open("r+b") as file:
        file.truncate(4 * 2**30 + 1)
    with pytest.raises(InputError, match="too large"):
        read_table(path)


@pytest.mark.parametrize(
    "footer",
    ["Total,,30", "Grand total:,x,30", ",,30", "2 rows selected", "TOTAL,,30\nMade by SQL"],
)
def test_a_totals_row_is_asked_about(saved, footer):
    path = saved(f"id,sex,amount\na,M,10\nb,F,20\n{footer}\n")
    with pytest.raises(InputError, match=r"row 4: looks like a totals row.*inforce\.totals_row"):
        read_table(path, key="inforce").raise_problems()
    dropped = read_table(path, ReadOptions(totals_row="drop"))
    assert (dropped.numbers("amount").tolist(), dropped.problems) == ([10, 20], [])
    assert len(read_table(path, ReadOptions(totals_row="keep"))) > 2


@pytest.mark.parametrize(
    "last", ["Total Return Bond,x,30", "SUM-1,,30", "c,Total Return,", "c,,30"]
)
def test_dropping_totals_never_drops_a_record(saved, last):
    path = saved(f"id,fund,amount\na,x,10\nb,x,20\n{last}\n")
    assert len(read_table(path, ReadOptions(totals_row="drop"))) == 3


def test_a_code_page_is_asked_about_only_where_it_matters(saved):
    path = saved("id,owner,amount\n1,Zoë,£5\n".encode("cp1252"))
    table = read_table(path, key="inforce")
    assert (table.text("id")[0], table.numbers("amount")[0], table.problems) == ("1", 5, [])
    assert table.text("owner")[0] == ""
    assert "inforce.encoding" in table.problems[0].cause
    assert read_table(path, ReadOptions(encoding="cp1252")).text("owner")[0] == "Zoë"


def test_header_row_overrules_the_search(saved):
    table = read_table(saved("x,y\na,b\n1,2\n"), ReadOptions(header_row=2))
    assert (table.columns, table.titles) == (["a", "b"], ("x y",))


@pytest.mark.parametrize("options", [{"encoding": "rot13"}, {"separator": ";;"}, {"header_row": 0}])
def test_bad_options_are_input_errors(options, tmp_path):
    with pytest.raises(InputError, match=f"key inforce.{next(iter(options))}"):
        validate(ReadOptions, options, tmp_path, "inforce")


@pytest.mark.parametrize(("name", "count"), [("inforce_38.csv", 38), ("inforce_3800.csv", 3800)])
def test_gan_files_need_the_date_order(shared, name, count):
    path = shared(f"data/gan/{name}")
    table = read_table(path, key="inforce")
    table.dates("issueDate")
    with pytest.raises(InputError, match=r"set inforce\.date_order"):
        table.raise_problems()
    table = read_table(path, ReadOptions(date_order="dmy"))
    assert (table.dates("currentDate") == np.datetime64("2014-06-01")).sum() == count


def test_importing_does_not_import_jax():
    script = "import sys, vagpu.files; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
