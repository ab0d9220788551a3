import pytest

import vagpu


def test_check_reads_every_study_s_inputs_and_names_all_their_faults(run, block, tmp_path):
    deaths, extract = tmp_path / "deaths.csv", tmp_path / "2024.csv"
    deaths.write_text("year,sex,age,exposure,deaths\n2024,X,65,1000,10\n")
    block.assign(issue_date="2020-01-01").to_csv(extract, index=False)
    run["sweep"] = {"crash": {"stress": {"equty": -0.3}}, "vary": {"assets.spread": [0, 0.01]}}
    run["prudent"] = {
        "mortality": {"file": deaths, "age_basis": "last_birthday"},
        "margins": {"election": 0.1},
        "lapses": {"extracts": [{"date": "2024-12-31", "file": extract}]},
    }
    with pytest.raises(vagpu.InputError) as raised:
        vagpu.check(run, inforce=block)
    places = [problem.key or problem.column for problem in raised.value.problems]
    assert places == ["stress.equty", "prudent.margins.election", "sex", "lapsed"]
