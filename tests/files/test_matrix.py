import numpy as np
import pytest

from vagpu.core.errors import InputError
from vagpu.files import ReadOptions, read_batches, read_header, read_matrix

CLEAN = "1,1.092469,0.98\n1,0.919721,1.004\n"
GRID = [[1, 1.092469, 0.98], [1, 0.919721, 1.004]]
SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "titles": f"Scénarios, US\n\n2024-12-31\nCount,2\n{CLEAN}".encode("cp1252"),
    "blank lines": CLEAN.replace("\n", "\n\n,,\n").encode(),
    "trailing separators": CLEAN.replace("\n", ",\n").encode(),
    "quoted and padded": b'"1", 1.092469 ,0.98\n"1", "0.919721", 1.004\n',
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_same_grid(saved, way):
    path = saved(SAVED_AS[way])
    assert read_matrix(path).tolist() == GRID
    assert read_matrix(path, max_rows=1, max_columns=2).tolist() == [GRID[0][:2]]
    assert read_matrix(path, max_rows=9, max_columns=9).tolist() == GRID


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "1,2,3\n1,x,3\n1,2,\n",
            "row 2, column 2: 'x' is not a number\n.*row 3, column 3: is blank",
        ),
        ("oops,2.5,3\n1,2,3\n", "row 1, column 1"),
        ("NaN,NaN,NaN\n1,2,3\n", "row 1, column 1"),
        ("1,2\n1,2,3\n1,2,3\n", "row 1: has 2 cells, not 3"),
        ("1,2,3\n1,2,3\n1,2", "row 3: has 2 cells, not 3"),
        ("0,1,2,3\n1,1.1,1.2,1.3\n", "row 1: numbers the columns"),
        ("1,002;1,013\n", "set scenarios.decimal"),
        ("0,002\n0,003\n", "set scenarios.separator"),
        ("only,words\n", "no rows of numbers"),
        ("1,x,1\n" * 99, "row 21: and more"),
    ],
    ids=range(10),
)
def test_faults_name_their_place(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_matrix(saved(text), key="scenarios")


def test_one_column_with_decimal_commas(saved):
    matrix = read_matrix(saved("0,002\n0,003\n"), options=ReadOptions(separator=";"))
    assert matrix.tolist() == [[0.002], [0.003]]


def test_a_late_irregularity_neither_repeats_nor_loses_rows(saved):
    expected = np.arange(180_000).reshape(-1, 3) + 0.25
    lines = [",".join(map(str, row)) for row in expected.tolist()]
    lines.insert(59_000, ",,")
    text = "Title\n\n" + "\n\n".join(lines)
    np.testing.assert_array_equal(read_matrix(saved(text)), expected)
    path = saved(text.replace("Title", "Title\nA,B b,C"))
    assert read_header(path) == ["A", "B b", "C"]
    batches = list(read_batches(path, ["c", "b_b"]))
    assert len(batches) > 1
    np.testing.assert_array_equal(np.concatenate(batches), expected[:, [2, 1]])


def test_batches_check_only_the_chosen_columns(saved):
    path = saved("scen,note,yield\n1,a,0.02\n2,b,\n")
    assert np.concatenate(list(read_batches(path, ["scen"]))).tolist() == [[1], [2]]
    with pytest.raises(InputError, match="row 3, column yield: is blank"):
        list(read_batches(path, ["scen", "yield"]))
    with pytest.raises(InputError, match="is missing; did you mean 'yield'"):
        read_batches(path, ["yeild"])
    assert list(read_batches(saved("scen,yield\n"), ["scen"])) == []


def test_real_scenario_files(shared):
    for name in ("academy/US_10x10.csv", "gan/risk-neutral/Money.csv"):
        path = shared(f"data/{name}")
        np.testing.assert_array_equal(read_matrix(path), np.loadtxt(path, delimiter=","))
    assert read_header(shared("data/goes/header_123121.csv"))[:2] == ["Scen", "TIME"]
