import pytest

import vagpu
from vagpu.core.settings import merged


def test_each_step_is_the_run_made_by_hand_and_they_add_up(run, block):
    steps = [
        {"products": {"plan": {"asset_charge": 0.014}}},
        {"scenarios": {"starting_yields": 0.03}},
        {"products": {"plan": {"assumptions": {"lapse": {"floor": 0.1}}}}},
        {"reserve": {"cte_level": 0.8}},
    ]
    later, after = block[2:].assign(av_equity=50_000.0), run
    expected = [vagpu.value(run, inforce=block).summary["aggregate_reserve"]]
    for changes in steps:
        after = merged(after, changes)
        expected.append(vagpu.value(after, inforce=later).summary["aggregate_reserve"])
    results = vagpu.attribute(run, after, inforce_before=block, inforce=later)
    table = results.tables["attribution"]
    assert list(table["step"]) == ["before", "inforce", "market", "assumptions", "method"]
    assert list(table["aggregate_reserve"]) == expected
    assert len(set(expected)) == 5
    assert table["change"].sum() == pytest.approx(expected[-1] - expected[0])
