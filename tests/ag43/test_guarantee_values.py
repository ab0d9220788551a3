"""Values at earliest exercise, against sums written out from the mortality tables."""

import datetime
from pathlib import Path

import jax
import numpy as np
import pytest

from vagpu.assumptions.mortality import Mortality
from vagpu.assumptions.mortality_tables import load_table
from vagpu.contracts.guarantee_value import ValueBasis
from vagpu.contracts.product import BUILT_IN_RIDERS
from vagpu.core.parameters import Context
from vagpu.core.parts import build
from vagpu.core.period import Calendar, Period
from vagpu.engine.programs import run_compiled

CONTEXT = Context(Path(), datetime.date(2025, 12, 31))
MGDB, ANNUITY_2000 = (load_table(name).rates[0] for name in ("1994-mgdb-alb", "annuity-2000"))
V = 1 / 1.05


def survival(rates, age, years):
    return np.prod(1 - rates[age : age + years])


def annuity(rates, age, certain=0):
    return sum(V**n * (1 if n < certain else survival(rates, age, n)) for n in range(121 - age))


def _value(rider, basis, calendar, start_age, account_value):
    later = {} if start_age is None else {"start_age": start_age}
    terms = rider.exercise_terms(Period(calendar, 0.0, 12), basis, **later)
    return rider.value(rider.start(), terms, account_value)


def value(kind, start_age=None, account_value=0.0, **keys):
    """For a man of exactly 60, two years after issue, with a base of 100."""
    rider = build(BUILT_IN_RIDERS[kind], {"base": 100, **keys}, CONTEXT, kind)
    tables = (
        build(Mortality, {"table": n}, CONTEXT, "") for n in ("1994-mgdb-alb", "annuity-2000")
    )
    basis = ValueBasis(np.array(0.05), *tables)
    calendar = Calendar(*map(np.array, (720.0, 24.0, 420.0, 24312.0, False)))
    with jax.enable_x64(True):
        given = start_age and np.array(start_age), np.array(account_value)
        return float(run_compiled(_value, rider, basis, calendar, *given))


@pytest.mark.parametrize(
    ("freeze_age", "cap", "base"), [(90, 9, 100 * 1.06**8), (63, 9, 100 * 1.06**3), (90, 1.5, 150)]
)
def test_gmab_rolls_up_to_its_freeze_or_cap(freeze_age, cap, base):
    keys = {"design": "roll_up", "rollup_rate": 0.06, "premium": 100, "term_years": 10}
    found = value("gmab", freeze_age=freeze_age, rollup_cap=cap, **keys)
    assert found == pytest.approx(base * V**8 * survival(MGDB, 60, 8), rel=1e-12)


@pytest.mark.parametrize(
    ("waiting", "latest_age", "years"), [(1, 85, 0), (10, 85, 8), (10, 65, None)]
)
def test_gmib_is_exercised_at_the_first_chance(waiting, latest_age, years):
    keys = {"income_rate": 0.06, "certain_years": 10, "waiting_years": waiting}
    expected = 0
    if years is not None:
        expected = 6 * V**years * survival(MGDB, 60, years) * annuity(ANNUITY_2000, 60 + years, 10)
    assert value("gmib", latest_age=latest_age, **keys) == pytest.approx(expected, rel=1e-12)


def test_lifetime_gmwb_before_and_after_it_begins():
    keys = {"withdrawal_rate": {55: 0.04, 65: 0.05}, "bonus_rate": 0.07, "bonus_years": 5}
    keys |= {"design": "ratchet", "locked_rate": 0.0}
    assert value("gmwb", **keys) == pytest.approx(4 * annuity(MGDB, 60), rel=1e-12)
    deferred = 0.05 * 1.07**3 * V**6 * survival(MGDB, 60, 6) * annuity(MGDB, 66)
    assert value("gmwb", start_age=66.0, **keys) == pytest.approx(100 * deferred, rel=1e-12)
    assert value("gmwb", 66.0, 120.0, **keys) == pytest.approx(120 * deferred, rel=1e-12)
    begun = value("gmwb", start_age=66.0, **keys | {"locked_rate": 0.045})
    assert begun == pytest.approx(4.5 * annuity(ANNUITY_2000, 60), rel=1e-12)


def test_term_gmwb_pays_out_its_balance():
    keys = {"for_life": False, "withdrawal_rate": 0.07, "balance": 80, "locked_rate": 0.0}
    alive = sum(paid * V**n * survival(MGDB, 60, n) for n, paid in enumerate([7] * 11 + [3]))
    assert value("gmwb", **keys) == pytest.approx(alive, rel=1e-12)
    keys["balance_paid_on_death"] = True
    certain = sum(7 * V**n for n in range(11)) + 3 * V**11
    assert value("gmwb", **keys) == pytest.approx(certain, rel=1e-12)
    later = certain * V**2 * survival(MGDB, 60, 2)
    assert value("gmwb", earliest_age=62, **keys) == pytest.approx(later, rel=1e-12)
