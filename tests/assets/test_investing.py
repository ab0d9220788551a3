"""Reinvestment, borrowing and tax, against a ledger of single bonds kept in plain Python."""

import jax
import numpy as np
import pytest

from vagpu.assets.bonds import RunOff
from vagpu.assets.cash_flows import CashFlows
from vagpu.assets.deficiency import accumulate, portfolio_rates

STEPS, SCENARIOS = 11, 3
RANDOM = np.random.default_rng(4)
RATES = RANDOM.uniform(0.0, 0.08, (STEPS, SCENARIOS))
BONDS = RunOff(
    np.array([60.0, 60, 60, 20, 20] + [0] * 7), np.array([[3.0, 3, 43, 1, 21] + [0] * 6]).T
)


def balances(opening, spread):
    return np.vstack([np.full(SCENARIOS, opening), opening + spread * RANDOM.random(RATES.shape)])


FLOWS = CashFlows(
    *RANDOM.normal(0, 25, (2, STEPS, SCENARIOS)),
    balances(100.0, -80),
    balances(10.0, -10),
    balances(5.0, 10),
)


def reference(k, flows, surplus, tax, term, extra_cost, holds_bonds):
    """The surplus at each time, from a cash account and a list of (redemption, par, coupon)."""
    mid, end, liability, charge, hedge = (np.asarray(series)[:, k] for series in flows)
    cash = surplus + liability[0] - charge[0] - hedge[0]
    share = min(max(cash / 60, 0), 1) if holds_bonds else 0
    cash -= share * 60
    held, surpluses = [], [surplus]
    for t, rate in enumerate(RATES[:, k]):
        if term and cash > 0:
            held, cash = [*held, (t + term, cash, cash * rate)], 0.0
        cash = cash * (1 + rate + extra_cost * (cash < 0)) ** 0.5 + mid[t]
        cash = cash * (1 + rate + extra_cost * (cash < 0)) ** 0.5 + end[t]
        cash += liability[t + 1] - liability[t] + share * BONDS.cash[t, 0]
        cash += sum(coupon + par * (due == t + 1) for due, par, coupon in held)
        held = [bond for bond in held if bond[0] > t + 1]
        assets = cash + sum(bond[1] for bond in held) + share * BONDS.value[t + 1] + hedge[t + 1]
        gain = assets - (liability[t + 1] - charge[t + 1]) - surpluses[-1]
        cash -= tax * gain
        surpluses.append(surpluses[-1] + (1 - tax) * gain)
    return np.array(surpluses)


@pytest.mark.parametrize("term", [0, 3])
@pytest.mark.parametrize(("surplus", "tax"), [(0.0, 0.0), (-50.0, 0.21), (-120.0, 0.0)])
def test_deficiencies_and_discounts_match_a_ledger_of_single_bonds(term, surplus, tax):
    with jax.enable_x64(True):
        found = jax.device_get(accumulate(FLOWS, RATES, tax, surplus, BONDS, RATES + 0.02, term))
    nothing = CashFlows(*(0 * series for series in FLOWS))
    for k in range(SCENARIOS):
        expected = reference(k, FLOWS, surplus, tax, term, 0.02, True)
        assert found.accumulated[:, k] == pytest.approx(-expected, abs=1e-10)
        growth = reference(k, nothing, 1.0, tax, term, 0.0, False)
        assert found.discount[:, k] == pytest.approx(1 / growth, rel=1e-12)


def test_the_gradient_by_cash_flow_matches_a_difference_of_the_reference():
    def last(mid_step):
        flows = FLOWS._replace(mid_step=mid_step)
        return accumulate(flows, RATES, 0.0, 0.0, BONDS, RATES + 0.02, 3).accumulated[-1, 0]

    with jax.enable_x64(True):
        gradient = np.asarray(jax.grad(last)(FLOWS.mid_step))
    for step in (0, 4, 9):
        bump = 1e-5 * (np.arange(STEPS) == step)[:, None]
        up, down = (
            reference(0, FLOWS.plus(mid_step=sign * bump), 0.0, 0.0, 3, 0.02, True)[-1]
            for sign in (1, -1)
        )
        assert gradient[step, 0] == pytest.approx((down - up) / 2e-5, rel=1e-6)


def test_the_portfolio_rate_moves_to_new_money_as_bonds_mature():
    with jax.enable_x64(True):
        found = np.asarray(portfolio_rates(RATES, BONDS, 30))[:, 0]
    first, second = RATES[3, 0], RATES[5, 0]
    expected = [0.05] * 3 + [(1 + 40 * first) / 60] * 2 + [(40 * first + 20 * second) / 60] * 6
    assert found == pytest.approx(expected, rel=1e-12)
