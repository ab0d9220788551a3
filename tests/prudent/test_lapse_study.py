import datetime

import numpy as np
import pytest

import vagpu
from tests.cases import bare_run, contracts
from vagpu.cli import main
from vagpu.core.parameters import Tenor

PRODUCT = {
    "surrender_charge": {"rates": [0.05, 0.04, 0.03]},
    "riders": {"gmab": {"term_years": 10}},
}
# Issued at the end of 2019, to a man born at the end of 1960; accounts of 100,000.
HISTORY = {
    2020: [(90, 200, "no"), (90, 10, "yes"), (160, 100, "no"), (160, 1, "yes")],
    2022: [(90, 100, "no"), (90, 20, "yes")],
    2024: [(110, 50, "no"), (160, 96, "no"), (160, 4, "yes")],
}


def inforce(*rows):
    return contracts(*rows, issue_date="2019-12-31", gmab_base=1e5)


@pytest.fixture
def past(tmp_path):
    extracts = []
    for year, cells in HISTORY.items():
        rows = ({"gmab_base": 1e3 * base, "weight": n, "lapsed": gone} for base, n, gone in cells)
        inforce(*rows).to_csv(file := tmp_path / f"{year}.csv", index=False)
        extracts.append({"date": datetime.date(year, 12, 31), "file": file})
    return bare_run(
        PRODUCT,
        assumptions={"lapse": {"rate": [0.02, 0.04, 0.06, 0.1], "slope": 1.0, "floor": 0.5}},
        ag43={"discount_rate": 0.04},
        prudent={"lapses": {"extracts": extracts}},
    )


def cells(results, period, living=True):
    table = results.tables["lapses"].set_index(["period", "living_benefit", "block", "by", "cell"])
    return table.sort_index().loc[period, living, "(all)"]


def test_both_bases_in_each_period(past, tmp_path):
    vagpu.lapse_study(past, inforce=inforce(), out=tmp_path / "out")
    results = vagpu.read_results(tmp_path / "out")
    # The rule: 4% in year 2 and 10% from year 4, times 0.9 at 110% and the floor of 0.5 at 160%.
    prudent = {2020: 210 * 0.04 + 101 * 0.02, 2022: 120 * 0.1, 2024: 50 * 0.09 + 100 * 0.05}
    # Table II. With 70% of MGDB mortality and 4%, a base of 160,000 is worth about 102,000 in 2020
    # and 124,000 in 2024. The others are out of the money.
    standard = {2020: 210 * 0.05 + 101 * 0.02, 2022: 120 * 0.1, 2024: 50 * 0.1 + 100 * 0.0}
    actual = {2020: 11, 2022: 20, 2024: 4}
    periods = {"past year": [2024], "past three years": [2022, 2024], "all years": list(HISTORY)}
    for period, years in periods.items():
        total = cells(results, period).loc["total", "all"]
        lapses = sum(actual[year] for year in years)
        assert total["actual"] == lapses
        for basis, expected in (("prudent", prudent), ("standard_scenario", standard)):
            ratio = lapses / sum(expected[year] for year in years)
            assert total[f"actual_to_{basis}"] == pytest.approx(ratio)
    whole = cells(results, "all years")
    assert whole["expected_prudent"]["surrender_charge", "during"] == pytest.approx(prudent[2020])
    assert whole["actual_rate"]["duration", "4"] == pytest.approx(20 / 120)
    assert whole["exposure"]["moneyness", "1.1 to under 1.2"] == 50
    assert whole["exposure"]["age", "60 to under 70"] == 581
    deep = whole.loc["surrender_charge_and_moneyness", "after, 1.5 and over"]
    assert deep["actual_to_prudent"] == pytest.approx(0.8)
    assert np.isnan(deep["actual_to_standard_scenario"])
    assert results.warnings == ["The extracts cover 24 of the 36 months of the past three years."]


def test_part_exposure_amounts_a_stress_and_an_ended_benefit(past):
    rows = [
        {"lapsed": "N", "exposure": 0.5},
        {"lapsed": "Y", "exposure": 0.5, "av_equity": 3e5},
        {"lapsed": "N", "av_equity": 0.0},
        {"lapsed": "Y", "issue_date": "2010-12-31"},
    ]
    last = past["prudent"]["lapses"]["extracts"][-1]
    inforce(*rows).assign(weight=1.0).to_csv(last["file"], index=False)
    results = vagpu.lapse_study(past, inforce=inforce(), overrides={"stress.lapse": -0.2})
    total = cells(results, "past year").loc["total", "all"]
    assert total["expected_prudent"] == pytest.approx(1.5 * 0.08)
    assert total["actual_to_prudent_by_amount"] == pytest.approx(3 / (3.5 * 0.08))
    assert cells(results, "past year", living=False)["actual"]["total", "all"] == 1


def test_stale_experience_and_a_margin_left_out_are_warned_of(past):
    del past["prudent"]["lapses"]["extracts"][-1]
    results = vagpu.lapse_study(past, inforce=inforce(), overrides={"prudent.margins.lapse": 0.1})
    stale, left_out = results.warnings[1:]
    assert "ended 24 months before the valuation date" in stale
    assert "no margin or range from [prudent]: lapse" in left_out


def test_a_misspelt_exposure_column_is_warned_of(past):
    last = past["prudent"]["lapses"]["extracts"][-1]
    inforce({"lapsed": "N", "weight": 1, "exposures": 0.5}).to_csv(last["file"], index=False)
    assert "'exposures' is not read" in vagpu.lapse_study(past, inforce=inforce()).warnings[0]


def test_one_file_for_two_periods_is_refused(past):
    first, second, _ = past["prudent"]["lapses"]["extracts"]
    second["file"] = first["file"]
    with pytest.raises(vagpu.InputError, match=r"have one file, 2020\.csv"):
        vagpu.lapse_study(past, inforce=inforce())


class ByYield(vagpu.LapseRule):
    tenor: Tenor = 5

    def yearly_rate(self, situation, now):
        return 2 * situation.yields[self.tenor]


def test_a_rule_of_the_user_s_own_over_a_quarter(past):
    past["assumptions"]["lapse"] = {"class": ByYield}
    settings = past["prudent"]["lapses"]
    settings |= {"months": 3, "extracts": settings["extracts"][1:2]}
    with pytest.raises(vagpu.InputError, match=r"extracts: each needs yields = \{5y = "):
        vagpu.lapse_study(past, inforce=inforce())
    settings["extracts"][0]["yields"] = {"5y": 0.03}
    total = cells(vagpu.lapse_study(past, inforce=inforce()), "past year").loc["total", "all"]
    assert total["exposure"] == 30
    assert total["expected_prudent"] == pytest.approx(120 * (1 - 0.94**0.25))
    assert total["expected_standard_scenario_rate"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"prudent.lapses": None}, "prudent.lapses.extracts: is required"),
        ({"ag43.discount_rate": None}, "ag43.discount_rate: is required"),
        ({"prudent.lapses.columns.lapsed": "Gone"}, "column Gone: is missing"),
        ({"valuation_date": datetime.date(2025, 6, 30)}, "from 2024-12-31 run past 2025-06-30"),
    ],
)
def test_what_is_lacking_is_named(past, overrides, message):
    with pytest.raises(vagpu.InputError, match=message):
        vagpu.lapse_study(past, inforce=inforce(), overrides=overrides)


def test_the_command(past, tmp_path, capsys):
    inforce().to_csv(tmp_path / "inforce.csv", index=False)
    (tmp_path / "run.toml").write_text(
        """standard = "cte"
        valuation_date = 2025-12-31
        inforce.file = "inforce.csv"
        scenarios = {model = "academy", count = 1, interest = "constant", starting_yields = 0.04}
        projection.years = 1
        funds.equity.proxy = "US"
        assumptions.mortality.table = "annuity-2000"
        products.plan.riders.gmab.term_years = 10
        ag43.discount_rate = 0.04
        prudent.lapses.extracts = [{date = 2022-12-31, file = "2022.csv"}]"""
    )
    with pytest.raises(SystemExit, match="0"):
        main(["assumptions", "lapses", str(tmp_path / "run.toml"), "--out", str(tmp_path / "out")])
    assert "1.67" in capsys.readouterr().out
