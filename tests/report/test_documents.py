import csv
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import vagpu
from tests.cases import bare_run, contracts
from tests.report.reading import Page, made_up, reported, sheets
from vagpu.cli import main
from vagpu.report import documents

DOCUMENTS = ("report.html", "memorandum.html", "results.xlsx")
HOSTILE = ["<script>alert(1)</script>", "=1+1", "{=1+1}", "<r>&</r>", 'https://a.example/"><img>']


def hostile_run():
    run = bare_run(reserve={"group_by": "desk"})
    run["products"] = {name: {} for name in HOSTILE}
    return run, contracts(*({"contract_id": it, "product": it, "desk": it} for it in HOSTILE))


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder, (run, inforce) = tmp_path_factory.mktemp("hostile"), hostile_run()
    vagpu.value(run, inforce=inforce, out=folder)
    return folder


def has_formula_or_link(path):
    with zipfile.ZipFile(path) as book:
        parts = [book.read(name) for name in book.namelist() if "worksheets/" in name]
    return any(re.search(rb"<f[ >]|<hyperlink", part) for part in parts)


@pytest.mark.parametrize("name", DOCUMENTS[:2])
def test_a_page_keeps_users_text_as_text_and_refers_to_nothing_outside(hostile, name):
    page = Page(hostile / name)
    assert set(HOSTILE) <= set(page.texts)
    assert not page.tags & {"script", "img", "r", "iframe", "object"}
    links = [value for key, value in page.attributes if key in ("href", "src")]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert "url(" not in page.source and "@import" not in page.source


def test_the_workbook_and_csv_files_keep_users_text_as_text(hostile):
    rows = sheets(hostile / "results.xlsx")["Contracts"]
    assert [row[0] for row in rows[-5:]] == HOSTILE
    assert not has_formula_or_link(hostile / "results.xlsx")
    with (hostile / "groups.csv").open(newline="") as file:
        assert "'=1+1" in [row[0] for row in csv.reader(file)]


def test_the_workbook_has_the_figures_as_numbers(hostile):
    book = sheets(hostile / "results.xlsx")
    # Five contracts of 100,000, with no charges and no guarantees.
    assert ["Aggregate reserve ($)", 500_000, "aggregate_reserve"] in book["Summary"]
    assert book["By product"][-1][1:] == [1, 100_000, 100_000, 100_000]


def test_explain_writes_a_workbook(tmp_path):
    run, inforce = hostile_run()
    path = tmp_path / "trace.XLSX"
    table = vagpu.explain(run, scenario=1, contract="=1+1", inforce=inforce, out=path)
    _, note, _, headings, *rows = sheets(path)["Cash flows"]
    assert note[0].startswith("Contract =1+1, scenario 1")
    assert [row[headings.index("Account value")] for row in rows] == [100_000] * 11
    np.testing.assert_allclose(np.array(rows, float), table.to_numpy(float), rtol=1e-15)
    assert not has_formula_or_link(path)


def test_a_large_block_is_cut_short_in_the_workbook_but_not_in_its_totals(tmp_path):
    count = 1_100_000  # more than a sheet has rows
    block = pd.DataFrame({"product": "plan", "account_value": np.ones(count), "reserve": 2.0})
    reported(made_up(contracts=block), tmp_path)
    book = sheets(tmp_path / "results.xlsx")
    assert "of 1,100,000 rows; contracts.parquet has them all" in book["Contracts"][1][0]
    assert book["By product"][-1] == ["plan", count, count, 2 * count]


def test_a_failure_to_draw_loses_nothing_and_can_be_made_good(tmp_path, monkeypatch):
    run, inforce = hostile_run()
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="could not be made"):
        patch.setattr(documents, "report_page", lambda *_: 1 / 0)
        vagpu.value(run, inforce=inforce, out=tmp_path)
    assert vagpu.read_results(tmp_path).summary["aggregate_reserve"] == pytest.approx(500_000)
    assert [(tmp_path / name).exists() for name in DOCUMENTS] == [False, True, True]
    vagpu.write_report(tmp_path)
    assert Page(tmp_path / "report.html").after("Aggregate reserve") == "$500,000"


def test_the_command_makes_the_same_pages_and_changes_nothing_else(hostile, capsys):
    def contents():
        # A workbook holds the time, and the two records hold its hash.
        changing = ("results.xlsx", ".vagpu-report.json", ".vagpu-files.json")
        return {it.name: it.read_bytes() for it in hostile.iterdir() if it.name not in changing}

    (hostile / "notes.txt").write_text("mine")
    before = contents()
    (hostile / "report.html").unlink()
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(hostile)])
    assert contents() == before
    assert "report.html" in capsys.readouterr().out


def test_an_edited_memorandum_outlives_a_new_report_and_a_new_run(tmp_path):
    run, inforce = hostile_run()
    vagpu.value(run, inforce=inforce, out=tmp_path)
    for number, again in enumerate(
        [vagpu.write_report, lambda out: vagpu.value(run, inforce=inforce, out=out)], 1
    ):
        (tmp_path / "memorandum.html").write_text(f"draft {number}")
        with pytest.warns(UserWarning, match="is kept as"):
            again(tmp_path)
    kept = [path.read_text() for path in sorted(tmp_path.glob("*.kept-*"))]
    assert kept == ["draft 1", "draft 2"]


def test_a_folder_without_whole_results_is_refused(tmp_path):
    with pytest.raises(vagpu.InputError, match="is not a whole result folder"):
        vagpu.write_report(tmp_path)
    with pytest.raises(vagpu.InputError, match="not as a run writes them"):
        reported(made_up({"aggregate_reserve": "much"}), tmp_path)
    assert not (tmp_path / "report.html").exists()
