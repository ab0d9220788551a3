"""The ledger of a hedged segment, and what VM-21 asks of it."""

import math

import numpy as np
import pytest

import vagpu
from tests.cases import contracts, level_returns
from tests.index_linked.cases import MIXED, black_scholes, holder, linked_run, semi_annual
from vagpu import InputError

TERMS = {"term_years": 3, "buffer": 0.1, "cap": 0.3}
MATURING = {"maturity_date": "2028-12-31"}
VM21 = {"standard": "vm21-2026", "vm21": {"disclosures": False}}


def hedged(margin, **index):
    scenarios = level_returns(0.004, 0.06, 24) | {"starting_yields": semi_annual(0.04)}
    return linked_run(
        TERMS,
        product=MATURING,
        scenarios=scenarios,
        assets={"earned_rate": 0.01},
        projection={"years": 3},
        indices={"US": {"hedge_margin": margin} | index},
    )


def shortfall():
    """What is left after buying the options earns 1%, and must repay the base."""
    priced = {"rate": math.log(1.04), "dividends": math.log(1.02)}
    legs = (("call", 1.0, 1), ("call", 1.3, -1), ("put", 0.9, -1))
    cost = sum(amount * black_scholes(kind, strike, 3, **priced) for kind, strike, amount in legs)
    return 100_000 * (1 / 1.01**3 - (1 - cost))


def test_a_perfect_hedge_leaves_the_same_deficiency_on_every_path():
    values = vagpu.value(hedged(0.0), inforce=holder()).tables["scenarios"]
    assert shortfall() > 100
    assert values["greatest_present_value"].to_numpy() == pytest.approx(100_000 + shortfall())


def test_the_margin_costs_its_share_of_each_credit():
    values = vagpu.value(hedged(0.2), inforce=holder()).tables["scenarios"]
    credits = []
    for scenario in range(1, 9):
        paid = vagpu.explain(hedged(0.2), scenario=scenario, inforce=holder())["account_matured"]
        credits.append(paid.sum() - 100_000)
    assert min(credits) < 0 < max(credits)
    expected = 100_000 + shortfall() + 0.2 * np.abs(credits) / 1.01**3
    assert values["greatest_present_value"][:8].to_numpy() == pytest.approx(expected)


def test_a_renewed_cap_spends_the_budget():
    run = linked_run({"buffer": 0.1, "cap": 0.5, "option_budget": 0.02}, yearly_return=0.05)
    cap = vagpu.explain(run, scenario=1, inforce=holder())["term_cap"][1]
    priced = {"years": 1, "rate": math.log(1.04), "dividends": math.log(1.02)}
    cost = black_scholes("call", 1, **priced) - black_scholes("call", 1 + cap, **priced)
    assert cost - black_scholes("put", 0.9, **priced) == pytest.approx(1 - 1 / 1.02, rel=1e-9)


@pytest.mark.parametrize(
    ("margin", "credible", "least"), [(0.1, False, "0.2"), (0.01, True, "0.015")]
)
def test_vm21_refuses_a_margin_below_its_least(margin, credible, least):
    run = hedged(margin, credible_experience=credible) | VM21
    with pytest.raises(InputError, match=rf"indices\.US\.hedge_margin.*at least {least}"):
        vagpu.check(run, inforce=holder())


@pytest.mark.parametrize("standard", ["ag43", "academy-2004", "ag39"])
def test_other_standards_refuse_a_segment(standard):
    with pytest.raises(InputError, match="no rule for index-linked segments"):
        vagpu.check(hedged(0.2) | {"standard": standard}, inforce=holder())


def test_the_flag_alone_warns_that_only_surrender_rates_change():
    flagged = {"vm21": {"prescribed": {"products": {"plan": {"index_linked": True}}}}}
    run = hedged(0.2) | VM21 | flagged
    del run["segments"], run["indices"]
    warnings = vagpu.value(run, inforce=contracts()).manifest["warnings"]
    assert any("index_linked" in it and "surrender" in it for it in warnings)


def test_the_extract_is_reconciled_at_interim_values():
    totals = {"inforce": {"control_totals": {"account_value": 100_000}}}
    found = vagpu.value(hedged(0.2) | totals, inforce=holder()).tables["control_totals"]
    assert found["found"].tolist() == pytest.approx([100_000])


def test_sensitivities_reach_a_segment_s_terms():
    found = vagpu.sensitivities(hedged(0.0), inforce=holder()).tables["sensitivities"]
    slopes = found.set_index("input")["derivative"]
    # The extract gives no cap, so the run file's is this term's too. A higher one buys a digital.
    digital = black_scholes("digital", 1.3, 3, rate=math.log(1.04), dividends=math.log(1.02))
    assert slopes["segments.term.cap"] == pytest.approx(100_000 * digital, rel=1e-4)


@pytest.mark.thorough
def test_the_mixed_example_shows_its_offset(tmp_path):
    small = {"scenarios.count": 128, "projection.step": "quarterly"}
    results = vagpu.value(MIXED, overrides=small, out=tmp_path)
    table = results.tables["index_linked_offset"].set_index("item")
    assert table.loc["Together", "cte"] == pytest.approx(results.summary["stochastic_reserve"])
    assert table.loc["Offset", "cte"] > 0 < results.summary["c3_capital"]
    assert "Offset between the two kinds" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ({"term_base": 0.0}, "holds neither a fund nor a segment"),
        ({"term_step_rate": 0.08}, "does not read term_step_rate"),
        ({"term_locked_credit": 0.08}, "has no annual_lock"),
    ],
)
def test_a_slip_in_the_extract_draws_a_warning(columns, doubt):
    with pytest.warns(UserWarning, match=doubt):
        vagpu.check(hedged(0.2), inforce=holder(**columns))
