"""Figures from public prospectuses, and from the documentation of lifelib's RILA_US_S."""

import jax
import jax.numpy as jnp
import pytest

import vagpu
from tests.index_linked.cases import holder, linked_run, semi_annual

SHIELD = {"buffer": 0.1, "cap": 0.1}
STEP = {"design": "step", "buffer": 0.1, "step_rate": 0.08}
DUAL = {"design": "dual_direction", "buffer": 0.2, "cap": 0.5}
TIERED = {"design": "tiered", "buffer": 0.1, "tier": 0.2, "upper_participation": 1.4}
SIX_YEAR = {"term_years": 6, "buffer": 0.1, "cap": 1.0, "trading_cost": 0.001}


def cents(amount):
    return pytest.approx(amount, abs=0.005)


@pytest.mark.parametrize(
    ("terms", "index_return", "credit"),
    [
        (SHIELD, -0.15, -0.05),
        (SHIELD, 0.15, 0.10),
        (SHIELD, 0.0, 0.0),
        (STEP, 0.15, 0.08),
        (STEP, 0.0, 0.08),
        (STEP, -0.05, 0.0),
        (STEP | {"design": "dual_step"}, -0.10, 0.08),
        (STEP | {"design": "dual_step"}, -0.15, -0.05),
        (DUAL, -0.2, 0.2),
        (DUAL, -0.2001, -0.0001),
        ({"floor": 0.1, "cap": 0.1}, -0.3, -0.1),
        ({"floor": 0.1, "cap": 0.1}, -0.04, -0.04),
        ({"participation": 1.5, "cap": 0.2}, 0.1, 0.15),
        ({"participation": 1.5, "cap": 0.2}, 0.15, 0.2),
        (TIERED, 0.3, 0.2 + 1.4 * 0.1),
    ],
)
def test_credits(terms, index_return, credit):
    with jax.enable_x64(True):
        found = vagpu.Segment(index="US", term_years=1, **terms).credit(jnp.array(1 + index_return))
    assert 100_000 * float(found) == cents(100_000 * credit)


def test_an_accrued_cap_after_half_a_year():
    run = linked_run(SHIELD | {"interim_value": "accrual"}, level=600.0)
    inforce = holder(1, 50_000.0, term_start_date="2025-06-30", term_start_level=500.0)
    assert vagpu.value(run, inforce=inforce).summary["account_value"] == cents(52_500)


class Once(vagpu.WithdrawalRule):
    taken: float

    def amount(self, situation, now):
        return jnp.where(now.projection_year == 1, self.taken, 0.0)


@pytest.mark.parametrize(
    ("interim", "taken", "base"), [(53_514.77, 20_000.0, 31_313.57), (70_000, 50_000.0, 14_285.71)]
)
def test_a_withdrawal_scales_the_base(interim, taken, base):
    run = linked_run(
        {"term_years": 3, "interim_value": "accrual"},
        yearly_return=interim / 50_000 - 1,
        assumptions={"withdrawals": {"class": Once, "taken": taken}},
    )
    trace = vagpu.explain(run, scenario=1, inforce=holder(base=50_000.0))
    assert trace["term_base"][1] == cents(base)


def test_the_opening_options():
    table = vagpu.value(
        linked_run(SIX_YEAR, standard="vm21-2026", vm21={"disclosures": False}), inforce=holder()
    ).tables["option_positions"]
    assert table[["expiry", "option", "strike", "quantity"]].to_numpy().tolist() == [
        ["2031-12", "call", 100, 1000],
        ["2031-12", "call", 200, -1000],
        ["2031-12", "put", 90, -1000],
    ]
    assert table["option_value"].tolist() == cents([21_567.95, -3_344.55, -8_160.20])


def at_five_percent(level, yearly_return=0.0, **changes):
    yields = {"3y": semi_annual(0.04), "10y": semi_annual(0.05)}
    terms = SIX_YEAR | {"tenor": 3, "adjustment_tenor": 10}
    return linked_run(terms, level, yearly_return, scenarios={"starting_yields": yields}, **changes)


OPENING = {"term_start_yield": semi_annual(0.04), "term_option_cost": 0.1006319}


@pytest.mark.parametrize(("level", "interim"), [(120.0, 116_483.39), (80.0, 84_803.11)])
def test_interim_values_after_three_years(level, interim):
    summary = vagpu.value(at_five_percent(level), inforce=holder(3, **OPENING)).summary
    assert summary["account_value"] == cents(interim)
    # The assets are at book value, so the cash value leaves the adjustment out (VM-21 1.D.1).
    at_book = 100_000 - 10_063.19 / 2
    assert summary["cash_surrender_value"] == pytest.approx(interim + at_book - 92_280.78, abs=0.02)


def test_a_withdrawal_within_the_term_and_the_credit_at_its_end():
    growth = (75 / 80) ** (1 / 3)
    withdrawals = {"withdrawals": {"class": Once, "taken": 8_000.0}}
    run = at_five_percent(80 / growth, growth - 1, assumptions=withdrawals)
    trace = vagpu.explain(run, scenario=1, inforce=holder(2, **OPENING))
    assert trace["term_base"][1] == cents(90_566.38)
    # The published figure is 85% of the base after that was rounded to the cent.
    assert trace["account_value"][4] == pytest.approx(0.85 * trace["term_base"][1], rel=1e-12)
    assert trace["account_value"][4] == pytest.approx(76_981.42, abs=0.01)
