"""docs/worked-example.md: its files are run as printed, and each cell is held to the engine."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import vagpu

PAGE = (Path(__file__).parents[1] / "docs" / "worked-example.md").read_text(encoding="utf-8")
FILES = ("valuation.toml", "inforce.csv", "STOCK.csv")
TIMES = ("Time 0", "Year 1", "Year 2", "Year 3")
NOT_CALIBRATED = "calibration was not checked"

pytestmark = pytest.mark.filterwarnings(f"ignore:.*{NOT_CALIBRATED}")


def table_rows():
    for table in re.findall(r"(?:^\|.*\n)+", PAGE, re.M):
        header, _, *rows = (
            [cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()
        )
        yield from (dict(zip(header, row, strict=True)) for row in rows)


QUANTITIES = [row for row in table_rows() if "Quantity" in row]
SCENARIOS = [row for row in table_rows() if "Scenario" in row]


def printed(cell):
    """Equal to any number that rounds to the cell."""
    decimals = len(cell.partition(".")[2])
    return pytest.approx(float(cell.replace(",", "").replace("−", "-")), abs=0.501 * 10**-decimals)


@pytest.fixture(scope="module")
def run_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("worked-example")
    blocks = re.findall(r"```(?:toml|csv)\n(.*?)```", PAGE, re.S)
    for name, text in zip(FILES, blocks, strict=True):
        (folder / name).write_text(text, encoding="utf-8")
    return folder / FILES[0]


@pytest.fixture(scope="module")
def results(run_file):
    return vagpu.value(run_file)


@pytest.fixture(scope="module")
def traces(run_file):
    return {it: vagpu.explain(run_file, contract="A1", scenario=it) for it in (1, 2, 3)}


def implied_by(trace):
    """The page's rows that the trace has no column for, from the columns that it has."""
    years = trace.iloc[1:].reset_index(drop=True)
    opening_count = trace["in_force"].to_numpy()[:-1]
    average_count = opening_count - (years["deaths"] + years["lapses"]) / 2
    staying = years["in_force"] + years["maturities"]
    closing = (years["account_value"] + years["account_matured"]) / staying
    opening = np.append(trace["account_value"].iloc[0], closing.iloc[:-1])
    grown = opening + years["fund_return"] / average_count
    working_reserve = trace["account_value"] - trace["unamortized_surrender_charge"]
    assets = working_reserve - trace["accumulated_deficiency"]
    return {
        "f": grown / opening * np.exp(0.01),
        "A": opening,
        "G": grown,
        "C": years["asset_charges"] / average_count,
        "E": closing,
        "M": years["account_paid_on_death"] / years["deaths"],
        "q": years["deaths"] / opening_count,
        "N": opening_count,
        "X": average_count,
        "WR": working_reserve,
        "GA": assets - trace["separate_account"],
    }


def test_every_table_row_is_checked():
    assert len(QUANTITIES) + len(SCENARIOS) == len(list(table_rows()))
    assert QUANTITIES
    assert [row["Scenario"] for row in SCENARIOS] == ["1", "2", "3"]


@pytest.mark.parametrize("row", QUANTITIES, ids=lambda row: row["Quantity"])
def test_a_row_of_scenario_2(row, traces):
    if column := row.get("In the trace", "").strip("`"):
        found = traces[2][column].iloc[0 if "Time 0" in row else 1 :]
    else:
        found = implied_by(traces[2])[row["Quantity"].rpartition(", ")[2]]
    assert list(found) == [printed(row[time]) for time in TIMES if time in row]


@pytest.mark.parametrize("row", SCENARIOS, ids=lambda row: row["Scenario"])
def test_a_scenarios_greatest_present_value(row, traces, results):
    scenario = int(row["Scenario"])
    assert list(traces[scenario]["present_value"]) == [printed(row[time]) for time in TIMES]
    found = results.tables["scenarios"].set_index("scenario").loc[scenario]
    assert found["year"] == int(row["Year of the greatest"])
    assert found["greatest_present_value"] == printed(row["Greatest + starting assets"])


def test_the_cte(results):
    worst, next_worst, cte = re.search(
        r"CTE = \((\S+) \+ 0.5 × (\S+)\) / 1.5 = (\S+)", PAGE
    ).groups()
    largest = results.tables["scenarios"]["greatest_present_value"].nlargest(2)
    assert list(largest) == [printed(worst), printed(next_worst)]
    assert results.summary["cte"] == printed(cte)
    assert results.summary["aggregate_reserve"] == printed(cte)


def test_the_only_warning_is_the_one_that_the_page_announces(results):
    assert [NOT_CALIBRATED in warning for warning in results.warnings] == [True]


def test_the_commands_run_as_printed(run_file, command, monkeypatch):
    monkeypatch.chdir(run_file.parent)
    for line in re.search(r"```sh\n(.*?)```", PAGE, re.S)[1].splitlines():
        finished = command(*shlex.split(line)[1:])
        assert finished.status == 0, finished.err
    for row in QUANTITIES:
        assert row.get("In the trace", "").strip("`") in finished.out
