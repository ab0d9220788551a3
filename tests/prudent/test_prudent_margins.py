import pytest

import vagpu
from tests.cases import above_cash_value
from tests.prudent.by_formula import claims, published

MALE = published("1994-mgdb-alb")["male"]


def test_each_margin_raises_the_reserve_by_its_closed_form(run, block, tmp_path):
    run["prudent"] = {"margins": {"mortality": 0.1, "lapse": 0.2}}
    vagpu.prudent_margins(run, inforce=block, out=tmp_path / "out")
    results = vagpu.read_results(tmp_path / "out")
    table, base = results.tables["margins"], claims(MALE)
    costs = [claims(1.1 * MALE) - base, claims(MALE, 0.04) - base]
    together = claims(1.1 * MALE, 0.04) - base
    assert list(table["applied"]) == ["up 10%", "down 20%"]
    assert list(table["cost"]) == pytest.approx(costs)
    assert table["other_way"][0] == pytest.approx(claims(0.9 * MALE) - base)
    assert results.summary["cost"] == pytest.approx(together)
    assert results.summary["interaction"] == pytest.approx(together - sum(costs))


def test_segments_take_opposite_directions(run, two_products):
    run["products"]["other"]["asset_charge"] = 0.001
    run["prudent"] = {"margins": {"lapse": 0.2}, "segments": {"a": ["plan"], "b": ["other"]}}
    results = vagpu.prudent_margins(run, inforce=two_products)
    assert list(results.tables["margins"]["applied"]) == ["down 20%", "up 20%"]
    rates = {"products.plan.assumptions.lapse.rate": 0.04, "assumptions.lapse.rate": 0.06}
    typed = vagpu.value(run, inforce=two_products, overrides=rates)
    assert above_cash_value(results) == pytest.approx(above_cash_value(typed))


def test_a_range_gives_its_conservative_end_and_an_idle_one_nothing(run, block):
    ranges = {"assumptions.lapse.rate": [0.02, 0.09], "assumptions": {"lapse": {"floor": [0, 1]}}}
    results = vagpu.prudent_margins(run | {"prudent": {"ranges": ranges}}, inforce=block)
    assert list(results.tables["margins"]["applied"]) == ["set to 0.02", "none"]
    assert above_cash_value(results) == pytest.approx(claims(MALE, 0.02))
    assert any("Neither change in assumptions.lapse.floor" in text for text in results.warnings)


@pytest.mark.parametrize(
    ("prudent", "message"),
    [
        ({}, "prudent.margins: is required"),
        ({"margins": {"lapses": 0.1}}, "did you mean 'lapse'"),
        ({"margins": {"lapse": -0.1}}, "prudent.margins.lapse: should be greater than 0"),
        ({"margins": {"election": 0.1}}, "prudent.margins.election: has nothing to change"),
        ({"margins": {"lapse_floor": 0.1}}, "lapse_floor: has nothing to change"),
        ({"ranges": {"assumptions.lapse.flor": [0, 1]}}, "did you mean 'floor'"),
        ({"segments": {"a": ["plan"]}}, "has no segment for other"),
        ({"segments": {"a": ["plan"], "b": ["plan"]}}, "plan is already in a"),
        ({"segments": {"a": ["plna"]}}, "did you mean 'plan'"),
        ({"segments": {"a/b": ["plan"]}}, "will name a file"),
    ],
)
def test_what_is_lacking_is_named(run, block, prudent, message):
    with pytest.raises(vagpu.InputError, match=message):
        vagpu.prudent_margins(run | {"prudent": prudent}, inforce=block)
