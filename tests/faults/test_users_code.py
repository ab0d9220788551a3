"""A rule file with its neighbours. The reserves are those of level lapse rates of 2% and 20%."""

from pathlib import Path

import pytest

import vagpu

AT_2, AT_20 = pytest.approx(463_838, abs=1), pytest.approx(341_024, abs=1)


def test_two_folders_rules_are_kept_apart(case):
    case("same-rule-two-folders")
    steps = vagpu.attribute("q3/valuation.toml", "q4/valuation.toml").tables["attribution"]
    assert list(steps["aggregate_reserve"].iloc[[0, -1]]) == [AT_2, AT_20]


def test_a_file_that_a_rule_reads_is_read_again_when_it_changes(case):
    case("same-rule-two-folders")
    assert vagpu.value("q3/valuation.toml").summary["aggregate_reserve"] == AT_2
    Path("q3/rate.txt").write_text("0.2")
    assert vagpu.value("q3/valuation.toml").summary["aggregate_reserve"] == AT_20


@pytest.mark.parametrize("neighbour", ["shared.py", "shared/__init__.py"])
def test_a_rule_imports_its_neighbour_and_is_hashed_with_it(case, neighbour):
    run, file = case("rule-imports-sibling"), Path(neighbour)
    file.parent.mkdir(exist_ok=True)
    Path("shared.py").rename(file)
    before = vagpu.value(run)
    file.write_text("RATE = 0.20\n")
    after = vagpu.value(run)
    assert [it.summary["aggregate_reserve"] for it in (before, after)] == [AT_2, AT_20]
    assert before.manifest["input_hashes"] != after.manifest["input_hashes"]
