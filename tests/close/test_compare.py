import pandas as pd
import pytest

import vagpu
from tests.cases import if_thorough
from vagpu.core.settings import merged


@pytest.fixture
def saved(run, block, tmp_path):
    def save(name, changes=None, inforce=block):
        inforce.to_csv(file := tmp_path / f"{name}.csv", index=False)
        vagpu.value(merged(run, changes or {}), inforce=file, out=tmp_path / name)
        return tmp_path / name

    return save


def flows_of(run, block, names):
    traces = {it: vagpu.explain(run, inforce=block, contract=it, scenario=3) for it in names}
    table = pd.concat(traces, names=["contract_id"]).reset_index(level=0).reset_index(drop=True)
    return table[["contract_id", "month", "charges", "expenses", "death_claims", "account_value"]]


def test_two_folders_part_at_the_first_period_and_line_that_a_change_reaches(saved, block):
    ours = saved("ours")
    assert vagpu.compare(ours, ours).summary["agrees"]
    theirs = saved("theirs", {"assumptions": {"lapse": {"rate": [0.05] * 7 + [0.2]}}}, block[1:])
    results = vagpu.compare(ours, theirs)
    assert results.tables["unmatched"].values.tolist() == [["C1", "ours"]]
    assert "assumptions.lapse.rate" in list(results.tables["setting_differences"]["key"])
    assert results.tables["differences"]["difference"].abs().is_monotonic_decreasing
    # The eighth contract year begins in March 2028, the third year of the projection.
    assert results.tables["partings"][["month", "line"]].values.tolist() == [[36, "lapses"]] * 4


@pytest.mark.thorough
def test_a_folder_whose_inforce_has_changed_is_compared_but_not_traced(saved, block, tmp_path):
    ours, theirs = saved("ours"), saved("theirs", inforce=block.assign(av_equity=6e4))
    block.to_csv(tmp_path / "theirs.csv", index=False)
    results = vagpu.compare(ours, theirs)
    assert results.summary["contracts_differing"] == 5
    assert "partings" not in results.tables
    assert "theirs.csv is no longer as that run read it" in results.warnings[-1]


def test_a_file_of_contracts_with_a_column_map_and_other_units(saved, command, tmp_path):
    ours = vagpu.read_results(folder := saved("ours")).contracts
    theirs = pd.DataFrame({"Policy": ours["contract_id"], "Res (k)": ours["reserve"] / 1000})
    theirs["Res (k)"] += [0, 0.02, 0, -0.5, 0]
    theirs.loc[5] = "X9", 1.0
    theirs.to_csv(file := tmp_path / "other.csv", sep=";", index=False)
    mapped = "--column", "contract_id=Policy", "--column", "reserve=Res (k)"
    scaled = "--set", "compare.scales.reserve=1000"
    finished = command("compare", folder, file, *mapped, *scaled, "--out", tmp_path / "out")
    assert finished.status == 0, finished.err
    results = vagpu.read_results(tmp_path / "out")
    found = results.tables["differences"]
    assert list(found["contract_id"]) == ["C4", "C2"]
    assert list(found["difference"]) == pytest.approx([500, -20])
    assert results.tables["unmatched"].values.tolist() == [["X9", "theirs"]]
    assert results.warnings == []


def test_a_file_of_cash_flows_names_the_first_period_and_line(run, block):
    theirs = flows_of(run, block, ["C1", "C2", "C3"])
    later = (theirs["contract_id"] == "C2") & (theirs["month"] >= 48)
    theirs.loc[later, "expenses"] += 3
    theirs.loc[later & (theirs["month"] >= 60), "charges"] += 40
    theirs = theirs[(theirs["contract_id"] != "C3") | (theirs["month"] <= 84)]
    results = vagpu.compare(run, theirs, inforce=block, overrides={"compare.scenario": 3})
    found = results.tables["partings"].set_index("contract_id")
    assert found[["month", "line"]].T.to_dict("list") == {
        "C3": [96, "charges"],
        "C2": [48, "expenses"],
    }
    assert found.loc["C2", ["difference", "largest_difference"]].tolist() == pytest.approx([-3, 40])


@pytest.mark.parametrize("finer", [if_thorough("ours"), "theirs"])
def test_periods_of_different_lengths_meet_at_the_longer(run, block, finer):
    quarterly = merged(run, {"projection": {"step": "quarterly"}})
    if finer == "ours":
        own = vagpu.explain(run := quarterly, inforce=block, scenario=1)[1:]
        years = own.groupby((own["month"] + 11) // 12)
        theirs = years.agg({"charges": "sum", "account_value": "last"}).rename_axis("year")
    else:
        own = vagpu.explain(run, inforce=block, scenario=1)[1:]
        early = own.assign(month=own["month"] - 6, charges=10.0, account_value=1.0)
        theirs = pd.concat([early, own.assign(charges=own["charges"] - 10)])
        theirs = theirs[["month", "charges", "account_value"]]
    summary = vagpu.compare(run, theirs.assign(scenario=1), inforce=block).summary
    assert (summary["agrees"], summary["period_months"]) == (True, 12)


@pytest.mark.parametrize(
    ("columns", "mapped", "message"),
    [
        ({"year": [2026], "scenario": 1, "charges": 1}, {}, "years from the valuation date"),
        ({"month": [12], "charges": 1}, {}, "compare.scenario: is required"),
        ({"month": [12, 12], "scenario": 1, "charges": 1}, {}, "given twice"),
        ({"month": [12], "scenario": 21, "charges": 1}, {}, "from 1 to 20"),
        ({"month": [12], "scenario": 1, "x": 1}, {"chargse": "x"}, "did you mean 'charges'"),
        ({"month": [12], "scenario": 1, "contract_id": "Z", "charges": 1}, {}, "none of ours"),
        ({"contract_id": ["C1"], "x": 1}, {}, "has none of our figures"),
    ],
)
def test_faults_in_their_file_are_named(run, block, columns, mapped, message):
    with pytest.raises(vagpu.InputError, match=message):
        vagpu.compare(run, pd.DataFrame(columns), columns=mapped, inforce=block)
