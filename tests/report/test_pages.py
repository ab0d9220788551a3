import re

import numpy as np
import pandas as pd
import pytest

from tests.report.reading import Page, made_up, reported, sheets

NO_SCENARIOS = pd.DataFrame({"scenario": [], "greatest_present_value": []})
VM21 = {
    "stochastic_reserve": 1_085_500.0,
    "additional_standard_projection_amount": 20_000.0,
    "reserve_before_phase_in": 1_100_500.0,
    "aggregate_reserve": 1_090_500.0,
}


@pytest.mark.parametrize(
    ("summary", "parts"),
    [
        ({}, ["$1,000,000", "$85,500", "$1,085,500"]),
        (
            {"standard": "ag43", "standard_scenario_amount": 1_060_000.0},
            ["$1,060,000", "$25,500", "$1,085,500"],
        ),
        (
            {"standard": "vm21-2024", **VM21},
            ["$1,085,500", "$20,000", "−$5,000", "−$10,000", "$1,090,500"],
        ),
        (
            {
                "standard": "ag39",
                "separate_account_reserve": 1_010_000.0,
                "death_benefit_reserve": 50_000.0,
                "accumulated_charges": 30_000.0,
                "aggregate_reserve_before_reinsurance": 1_090_000.0,
            },
            ["$1,010,000", "$50,000", "$30,000", "−$4,500", "$1,085,500"],
        ),
    ],
)
def test_the_reserve_comes_first_with_parts_that_add_up(tmp_path, summary, parts):
    page = reported(made_up(summary), tmp_path)
    assert page.after("Aggregate reserve") == parts[-1]
    assert [row[1] for row in page.rows[: len(parts)]] == parts


def test_the_tail_is_marked_from_its_percentile(tmp_path):
    page = reported(made_up(), tmp_path)
    assert "CTE 70: $1,085,500" in page.texts
    assert "reported amount" not in page.text
    curve, tail = (
        np.array(re.split("[ ,]", re.search(f'"{name}" points="(.*?)"', page.source)[1]), float)
        for name in ("main", "tail")
    )
    left, right = curve[0], curve[-2]
    assert (tail[0] - left) / (right - left) == pytest.approx(0.7, abs=0.001)
    assert curve[1] > curve[-1]  # higher on the page


def test_a_chart_says_when_its_cte_is_not_the_reported_one(tmp_path):
    page = reported(made_up({"cte": 1_200_000.0, "cte_by_projection": 1_085_500.0}), tmp_path)
    assert "is $1,200,000. It adds the Alternative Methodology amount." in page.text


def test_convergence_adds_up_the_sub_groupings(tmp_path):
    rising = made_up().scenarios
    falling = rising.assign(greatest_present_value=101_000.0 - 1000 * rising["scenario"])
    groups = pd.concat([rising.assign(group="a"), falling.assign(group="b")])
    page = reported(made_up(tables={"group_scenarios": groups}), tmp_path)
    amounts = {row[1]: row[2] for row in page.rows if row[0] == "70.0%"}
    # Of the first ten, the highest three average 1,009,000 in one group and 99,000 in the other.
    assert (amounts["10"], amounts["100"]) == ("1,108,000", "1,171,000")


@pytest.mark.parametrize(("level", "counts"), [(0.95, ["20", "30"]), (0.995, [])])
def test_convergence_starts_where_the_tail_holds_a_scenario(tmp_path, level, counts):
    page = reported(made_up({"cte_level": level}), tmp_path)
    assert [row[1] for row in page.rows if row[0] == f"{level:.1%}"][:2] == counts


def test_contracts_fall_in_their_bands_of_moneyness(tmp_path):
    contracts = pd.DataFrame(
        {"account_value": [1e4, 2e4, 3e4, 0.0], "guarantee": [0.0, 2e4, 3.6e4, 5e3]}
    )
    rows = {row[0]: row[1:] for row in reported(made_up(contracts=contracts), tmp_path).rows}
    assert rows["No guarantee"] == ["1", "10,000", "0", "0"]
    assert rows["80% to 100%"] == ["1", "20,000", "20,000", "0"]
    assert rows["110% to 125%"] == ["1", "30,000", "36,000", "6,000"]
    assert rows["Over 200%"] == ["1", "0", "5,000", "5,000"]


def test_unknown_keys_and_tables_appear_plainly(tmp_path):
    tables = {
        "scenarios": NO_SCENARIOS,
        "keel_paths": pd.DataFrame({"asset_class": ["bond"], "net_drop": [0.065]}),
        "sweep": pd.DataFrame({"unexpected": [7]}),
    }
    summary = {"standard": "new", "cte": None, "aggregate_reserve": 900.0, "keel_amount": 12_345.6}
    page = reported(made_up(summary, tables), tmp_path)
    assert page.after("Keel amount") == "12,346"
    assert ["Asset class", "Net drop"] in page.rows and ["7"] in page.rows
    assert "Reserve above cash value" not in page.text and "svg" not in page.tags
    assert sheets(tmp_path / "results.xlsx")["Keel paths"][-1] == ["bond", 0.065]
    assert "not a valuation under AG 43 or VM-21" in Page(tmp_path / "memorandum.html").text


def test_a_wide_table_is_cut_into_panels_and_a_long_one_says_where_the_rest_is(tmp_path):
    wide = pd.DataFrame({f"c{n}": np.arange(70) + 1e9 * n for n in range(30)})
    page = reported(made_up(tables={"wide": wide}), tmp_path)
    headings = [row for row in page.rows if row[0] == "C0"]
    assert [name for row in headings for name in row[1:]] == [f"C{n}" for n in range(1, 30)]
    assert max(map(len, headings)) <= 8
    assert "60 of 70 rows are shown; wide.csv has them all." in page.text


def test_a_reserve_that_reads_no_scenarios_shows_none_and_lists_only_its_own_basis(tmp_path):
    summary = {"standard": "ag39", "scenarios": 0, "cte": None, "accumulated_charges": 85_500.0}
    run_file = {
        "assumptions": {"lapse": {"rate": 0.05}},
        "engine": {"precision": "float32"},
        "ag39": {"imputed_charge": 0.006},
        "ag_mmmm": {"method": "keel"},
    }
    results = made_up(summary, {"scenarios": NO_SCENARIOS}, run_file=run_file, contract_steps=9)
    report, memorandum = reported(results, tmp_path), Page(tmp_path / "memorandum.html")
    for text in (report.text, memorandum.text):
        assert not re.search("scenario|float32|lapse|keel", text, re.IGNORECASE)
    assert ["ag39.imputed_charge", "0.006"] in memorandum.rows
    assert "Scenario distribution" not in sheets(tmp_path / "results.xlsx")


def test_the_memorandum_lists_no_setting_that_the_valuation_did_not_apply(tmp_path):
    run_file = {
        "reserve": {"cte_level": 0.7},
        "academy": {"tax_rate": 0.21, "annuitization_rate": 0.05},
        "alternative_methodology": {"factors": "factors.csv"},
        "sweep": {"crash": {"assumptions": {"lapse": {"floor": 0.1}}}},
        "prudent": {"ranges": {"assumptions.lapse.floor": [0.1, 0.3]}},
        "products": {"2015": {"asset_charge": 0.01}},
    }
    summary = {"standard": "academy-2004", "cte_level": 0.65, "annuitization_floor": 1_100_000.0}
    results = made_up(summary | {"aggregate_reserve": 1_100_000.0}, run_file=run_file)
    assert reported(results, tmp_path).after("Added by the annuitization floor") == "$14,500"
    rows = Page(tmp_path / "memorandum.html").rows
    listed = [row[0] for row in rows if re.match(r"[a-z_]+\.", row[0])]
    assert listed == ["products.2015.asset_charge", "academy.annuitization_rate"]


def test_the_cost_of_margins_is_not_that_of_trading_and_is_in_the_memorandum(tmp_path):
    margins = pd.DataFrame({"assumption": ["lapse"], "applied": ["down 10%"], "cost": [5500.0]})
    reported(made_up({"cost": 5500.0}, {"margins": margins}), tmp_path)
    for page in (Page(tmp_path / name) for name in ("report.html", "memorandum.html")):
        assert page.after("Rise in the aggregate reserve") == "$5,500"
        assert ["lapse", "down 10%", "5,500"] in page.rows and "Trading" not in page.text


def test_the_lapse_study_does_not_add_up_its_extracts_as_a_block(tmp_path):
    records = pd.DataFrame({"date": ["2023-12-31", "2024-12-31"], "product": "a", "reserve": 1.0})
    assert "By product" not in reported(made_up(contracts=records), tmp_path).texts


def test_each_greek_has_its_own_unit(tmp_path):
    greeks = pd.DataFrame(
        {"measure": ["delta", "rho", "fair_fee"], "value": [-66_092.0, 66.092, 0.0095]}
    )
    page = reported(made_up(tables={"greeks": greeks}), tmp_path)
    assert page.after("Delta, per 100% return") == "−66,092"
    assert page.after("Rho, per 1.00 of yield") == "66"
    assert page.after("Fair rider fee, a year") == "0.95%"


def test_a_sweep_shows_changes_from_its_first_point_and_has_no_memorandum(tmp_path):
    sweep = pd.DataFrame(
        {
            "point": ["base", "equity_down"],
            "aggregate_reserve": [110_000.0, 105_000.0],
            "cash_surrender_value": [100_000.0, 90_000.0],
        }
    )
    results = made_up({"aggregate_reserve": None}, {"sweep": sweep}, command="sweep")
    page = reported(results, tmp_path)
    assert page.rows[2] == ["equity_down", "105,000", "15,000", "−5,000", "5,000"]
    assert not (tmp_path / "memorandum.html").exists()


@pytest.mark.parametrize(
    ("summary", "clauses"),
    [
        (
            {"standard": "ag43", "standard_scenario_amount": 1e6},
            {"Actuarial certification": "A8.2", "Standard Scenario": "A8.3 E)"},
        ),
        (
            {"standard": "vm21-2024", **VM21},
            {"Scenario generation": "3.F.9", "Closing paragraph": "3.F.17"},
        ),
        (
            {"standard": "vm21-2026", **VM21},
            {"Scenario generation": "3.F.10", "Closing paragraph": "3.F.20"},
        ),
    ],
)
def test_the_memorandum_follows_its_standard_and_leaves_each_section_open(
    tmp_path, summary, clauses
):
    run_file = {"assumptions": {"lapse": {"slope": 1.25}}, "reinsurance": {"quota": {"share": 0.5}}}
    reported(made_up(summary, run_file=run_file), tmp_path)
    page = Page(tmp_path / "memorandum.html")
    assert {title: page.texts[page.texts.index(title) - 1] for title in clauses} == clauses
    assert ["assumptions.lapse.slope", "1.25"] in page.rows
    assert ["reinsurance.quota.share", "0.5"] in page.rows
    assert page.texts.count("Open") == page.source.count("<section")
    assert not re.search(r"\b(I|we) (certify|confirm)|hereby", page.text, re.IGNORECASE)
