"""Blocks on VM-21's prescribed assumptions, and plain arithmetic to check them with."""

import functools
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pandas as pd

import vagpu
from tests.cases import bare_run
from vagpu.core.settings import validate
from vagpu.projection.market import Market
from vagpu.projection.state import opening_state, prepare, rule_in_step
from vagpu.reserves.vm21.prescribed.basis import KEY, PrescribedBasis
from vagpu.reserves.vm21.prescribed.settings import PrescribedSettings
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

INTEREST = 0.04
ACCOUNT = 100_000.0
COMPANY = {
    "withdrawals": {},
    "election": {"rate": 0.0},
    "annuity_purchase": {"mortality": {"table": "2012-iam-basic"}},
}
SEVEN_YEARS = {"rates": [0.07, 0.06, 0.05, 0.04, 0.03, 0.02, 0.01], "free_amount": 0.1}


def dated(age, duration=0):
    """Exactly this old, and this many years from issue, at the end of 2025."""

    def before(years):
        return f"{pd.Timestamp('2025-12-31') - pd.offsets.MonthEnd(1) * round(12 * years):%Y-%m-%d}"

    return {"birth_date": before(age), "issue_date": before(duration)}


def model_of(product, inforce, **changes):
    return load_inputs(
        read_run_file(bare_run(product, assumptions=COMPANY, **changes)), inforce
    ).model()


def settings_of(**keys):
    return validate(PrescribedSettings, keys, Path(), KEY)


def basis_of(model, standard="vm21-2026", facts=None, **keys):
    keys = {"ten_year_yield": INTEREST, "products": {"plan": facts or {}}, **keys}
    return PrescribedBasis(model, standard, settings_of(**keys))


def first_year(basis):
    """What each rule says of each copy's opening state, in a yearly step."""
    (batch,) = basis.block().batches
    with jax.enable_x64(True):
        return pd.DataFrame(jax.device_get(_asked(batch.contracts)), batch.positions).sort_index()


@eqx.filter_jit
@eqx.filter_vmap
def _asked(contract):
    fixture, schedule = prepare(contract, 12, 1)
    now, rules = jax.tree.map(lambda entry: entry[0], schedule), contract.assumptions
    situation = opening_state(fixture).situation(contract, Market(None, None, {}), now, "lapse")
    plans = {name: rule_in_step(fixture, name, now, situation)[1] for name in fixture.unchanging}
    now = now._replace(**plans)
    answers = {
        **rules.lapse.gapv.values(situation, now.lapse.gapv),
        "surrender": rules.lapse.yearly_rate(situation, now.lapse),
        "withdrawal": rules.withdrawals.amount(situation, now.withdrawals),
        "death": now.death_probability,
        "per_contract": now.expense.per_contract,
        "of_account": now.expense.share_of_account,
        "deposit": now.deposit,
        "by_law": now.required_distribution,
    }
    if rules.election is not None:
        option = vagpu.contracts.rider.AnnuityOption(1.0, contract.calendar.female, False)
        answers["election"] = rules.election.probability(situation, option, now.election)
    return {
        name: answer + 0 * contract.weight for name, answer in answers.items() if answer is not None
    }


@functools.cache
def _table(name, sex):
    file = Path(vagpu.__file__).parent / "assumptions" / "tables" / f"{name}.csv"
    by_age = pd.read_csv(file, comment="#", index_col="age")[sex]
    return by_age.reindex(range(121), fill_value=0.0).to_numpy()


def death_rate(age, year, sex="male"):
    return _table("2012-iam-basic", sex)[age] * (1 - _table("g2", sex)[age]) ** (year - 2012)


def alive(age, sex="male", year=2017):
    """After 0, 1, 2... years, ending with the zero after age 120."""
    staying = [1 - death_rate(x, year, sex) for x in range(age, 120)]
    return np.array([1, *np.cumprod(staying), 0])


def annuity(age, interest=INTEREST, sex="male", year=2017):
    return sum(share / (1 + interest) ** k for k, share in enumerate(alive(age, sex, year)))


def endowment(age, years, interest=INTEREST, sex="male"):
    return alive(age, sex)[years] / (1 + interest) ** years


def deferral(age, years):
    """From a birthday, which is half way through a year of age nearest birthday."""
    half_years = (1 - death_rate(age + years, 2017)) / (1 - death_rate(age, 2017))
    return endowment(age, years) * half_years**0.5


def insurance(age, benefit=lambda year: 1.0):
    deaths = enumerate(-np.diff(alive(age)), 1)
    return sum(share * benefit(year) / (1 + INTEREST) ** year for year, share in deaths)
