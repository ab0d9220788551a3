import datetime
import zipfile

import numpy as np
import pytest
import xlsxwriter

from vagpu.core.errors import InputError
from vagpu.files import ReadOptions, read_table


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def test_cells_keep_their_types_beneath_titles(path):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yy"}) as book:
        book.add_worksheet("Notes").write(0, 0, "About this extract")
        sheet = book.add_worksheet("Data")
        sheet.write("B2", "Inforce")
        sheet.write_row("B4", ["ID", "Born", "Amount"])
        sheet.write_row("B5", [7, datetime.date(1950, 2, 1), 1.234])
        sheet.write_row("B7", ["008", 18295, "1.234,5"])
    table = read_table(path, expect=["id", "born"])
    assert table.rows.tolist() == [5, 7]
    assert table.text("id").tolist() == ["7", "008"]
    assert table.dates("born").tolist() == [datetime.date(1950, 2, 1)] * 2
    assert table.numbers("amount").tolist() == [1.234, 1234.5]
    assert table.name.endswith("sheet Data")


def test_a_cell_shown_as_a_percentage_is_never_divided_again(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "rate")
        sheet.write("A2", 0.4, book.add_format({"num_format": 9}))
        sheet.write("A3", 0.4, book.add_format({"num_format": "0.000%"}))
        sheet.write("A4", 40, book.add_format({"num_format": '0"%"'}))
    np.testing.assert_equal(read_table(path).numbers("rate", rate=True), [0.4, 0.4, np.nan])
    table = read_table(path, ReadOptions(percent_columns=["rate"]))
    assert table.numbers("rate", rate=True).tolist() == [0.4] * 3


def test_error_cells_are_not_taken_for_blanks(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row("A1", ["id", "amount"])
        sheet.write_column("A2", ["a", "b", "c"])
        sheet.write_formula("B2", "=NA()", value="#N/A")
        sheet.write_formula("B3", "=1+1", value=2)
        sheet.write_formula("B4", "=1+2", value="")
    table = read_table(path)
    np.testing.assert_equal(table.numbers("amount", required=False), [np.nan, 2, np.nan])
    assert [(p.row, p.cause) for p in table.problems] == [
        (2, "'#N/A' is not a number"),
        (4, "'#UNCALCULATED FORMULA' is not a number"),
    ]


def test_two_likely_sheets_need_the_setting(path):
    with xlsxwriter.Workbook(path) as book:
        for year in ("2023", "2024"):
            book.add_worksheet(year).write_column("A1", ["id", year])
    with pytest.raises(InputError, match=r"'2023', '2024'.*inforce\.sheet"):
        read_table(path, expect=["id"], key="inforce")
    for sheet in ("2024", 2024, 2):
        assert read_table(path, ReadOptions(sheet=sheet)).text("id").tolist() == ["2024"]
    with pytest.raises(InputError, match="has no sheet 'Data'"):
        read_table(path, ReadOptions(sheet="Data"))


def test_a_far_cell_is_refused_before_the_sheet_is_laid_out(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "id")
        sheet.write("XFD1048576", 1)
    with pytest.raises(InputError, match="too large: 17,179,869,184 cells"):
        read_table(path)


def test_a_zip_bomb_is_refused(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(20 * 2**20))
    with pytest.raises(InputError, match="bytes once unpacked"):
        read_table(path)
