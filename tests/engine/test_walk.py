"""The one walk, on both of its back ends."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vagpu
from tests.cases import DEMO, SMALL_DEMO, bare_run, contracts, demo_inforce, if_thorough
from vagpu.engine import programs
from vagpu.engine.observers import Decrements, FinalState, LedgerLines, PresentValues, Together
from vagpu.projection.flows import RESERVE_LINES
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

LINES = (*RESERVE_LINES, "account_value", "in_force", "living_claims", "death_claims")


def model_of(run, block, **overrides):
    return load_inputs(read_run_file(run, overrides), block).model()


class FailsWhenDeep(vagpu.LapseRule):
    """Its NaN passes through both sides of a maximum and a minimum."""

    limit: float

    def yearly_rate(self, situation, now):
        room = jnp.sqrt(self.limit - situation.moneyness)
        return jnp.minimum(0.1 * jnp.maximum(situation.moneyness, room), 0.5)


def random_product(random):
    def pick(*options):
        return options[random.integers(len(options))]

    def base():
        design = pick("return_of_premium", "roll_up", "ratchet", "greater_of")
        terms = {
            "design": design,
            "charge": 0.01,
            "charge_basis": pick("account_value", "benefit_base"),
        }
        terms["withdrawal_adjustment"] = pick("pro_rata", "dollar_for_dollar")
        rolls_up = design in ("roll_up", "greater_of")
        return terms | ({"rollup_rate": 0.05, "rollup_cap": 1.2} if rolls_up else {})

    living = {
        "gmab": {"term_years": 2, "renews": True},
        "gmib": {"income_rate": 0.06, "certain_years": 5},
        "gmwb": {"withdrawal_rate": 0.2, "for_life": pick(True, False)},
    }
    name = pick(*living)
    return {
        "asset_charge": 0.01,
        "policy_fee": 30,
        "policy_fee_waived_from": 100_000,
        "maturity_age": 70,
        "rebalances": pick(True, False),
        "fixed_account": {"guaranteed_rate": 0.02, "spread": 0.01},
        "surrender_charge": {"rates": [0.05, 0.02], "free_amount": 0.1},
        "riders": {"gmdb": base(), name: base() | living[name]},
    }


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("seed", [0, 1, 2, 3, *map(if_thorough, range(4, 24))])
def test_the_back_ends_agree_on_random_products(seed):
    random = np.random.default_rng(seed)
    assumptions = {
        "mortality": {"multiplier": 1.0},
        "lapse": {"class": FailsWhenDeep, "limit": 3.0} if seed % 2 else {"rate": 0.1, "slope": 1},
        "withdrawals": {"rate": 0.05},
        "election": {"rate": 0.2},
        "annuity_purchase": {"mortality": {"table": "2012-iam-basic"}},
    }
    step = ("monthly", "quarterly", "yearly")[seed % 3]
    run = bare_run(
        random_product(random), assumptions=assumptions, projection={"step": step, "years": 6}
    )
    bases = dict.fromkeys(("gmdb_base", "gmab_base", "gmib_base", "gmwb_base", "gmwb_balance"), 1e5)
    # The first is at the money and at the fee's threshold. The others are empty, and nearly so.
    rows = [{"av_equity": amount, "av_fixed": amount / 4} for amount in (8e4, 0.0, 1.0, 2e5)]
    block, found = contracts(*rows, **bases, issue_date="2024-06-30"), []
    for layout in ("fused", "wide"):
        model = model_of(run, block, **{"engine.layout": layout, "scenarios.count": 19})
        shocks = np.random.default_rng(seed).normal(0, 0.15, model.market.funds.shape)
        market = model.market._replace(funds=np.exp(shocks * (np.arange(19) > 0)))
        given = {"fees": {"charges": np.ones_like(market.earned_rate)}}
        observer = Together((LedgerLines(LINES), PresentValues(("fees",)), Decrements()))
        found += [it for _, it in model.projector.walk(model.block, market, observer, given)]
    fees = found[0].by_contract["fees"]
    assert np.nanmax(fees) > 100 and np.isnan(fees).any() == bool(seed % 2)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-10, atol=1e-7), *found)


@pytest.mark.parametrize("layout", ["fused", "wide"])
def test_a_walk_goes_on_from_its_state_at_a_date(layout):
    block = demo_inforce().query("product == 'lifetime'")[:5]
    keys = SMALL_DEMO | {"engine.precision": "float64", "engine.layout": layout}
    model = model_of(DEMO, block, **keys | {"scenarios.count": 130})
    walk, market = model.projector.walk, model.market
    ((chunk, until),) = walk(
        model.block, jax.tree.map(lambda it: it[..., :7, :], market), FinalState()
    )
    state = jax.tree.map(lambda it: it[np.argsort(chunk.positions)], until.by_contract["state"])
    ((_, later),) = walk(model.block, market, LedgerLines(LINES), start=state, first_step=7)
    whole = next(model.projector.ledgers(model.block, market, LINES))
    assert state.in_force.sum(axis=0) == pytest.approx(whole["in_force"][6])
    for line, amounts in later.by_step.items():
        np.testing.assert_allclose(amounts[7:], whole[line][7:], rtol=1e-12, atol=1e-8)
        assert not amounts[:7].any()


class Seasonal(vagpu.LapseRule):
    def yearly_rate(self, situation, now):
        return 0.1 * jnp.cos(situation.moneyness)


def test_a_rule_that_cannot_be_lowered_runs_wide_and_every_run_says_why():
    run = bare_run(assumptions={"lapse": {"class": Seasonal}, "expenses": {"per_contract": 100}})
    expected = vagpu.value(
        run | {"assumptions": run["assumptions"] | {"lapse": {"rate": 0.1}}}, inforce=contracts()
    )
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="slower layout.*`cos`"):
            found = vagpu.value(run, inforce=contracts())
        assert any("`cos`" in warning for warning in found.warnings)
    assert found.summary["cte"] == pytest.approx(expected.summary["cte"], rel=1e-12)


def test_products_that_differ_in_values_and_in_their_number_of_funds_share_a_kernel(monkeypatch):
    funds = {f"f{n}": {"proxy": "US", "fee": n / 1000} for n in range(14)}
    products = {f"p{n}": {"asset_charge": n / 1000} for n in range(9, 15)}
    rows = [
        {"product": f"p{n}"} | {f"av_f{k}": 1e4 * (k < n) for k in range(14)} for n in range(9, 15)
    ]
    run = bare_run() | {"funds": funds, "products": products}
    model = model_of(run, contracts(*rows).drop(columns="av_equity"))
    monkeypatch.setattr(programs, "_compiled", {})
    ledger = next(model.projector.ledgers(model.block, model.market, ("account_value",)))
    expected = sum(1e4 * np.exp(-(n + k) / 1000) for n in range(9, 15) for k in range(n))
    assert ledger["account_value"][0] == pytest.approx(expected)
    assert len(programs._compiled) == 1
