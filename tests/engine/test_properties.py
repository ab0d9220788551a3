"""What must hold for any block. The cases share a few compiled kernels."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vagpu
from tests.cases import DEMO, SMALL_DEMO, demo_inforce, if_thorough
from vagpu.engine.derivatives import derivatives
from vagpu.projection.flows import RESERVE_LINES
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

BLOCK = demo_inforce().groupby("product").head(6).reset_index(drop=True)
FUNDS = [name for name in BLOCK if name.startswith("av_")]
EXACT = {**SMALL_DEMO, "engine.precision": "float64"}
seeds = st.integers(0, 2**32 - 1)


def model_of(block, **overrides):
    return load_inputs(read_run_file(DEMO, EXACT | overrides), block).model()


def ledger_of(block, **overrides):
    ledger = next(model_of(block, **overrides).ledgers())
    return np.array([ledger[line] for line in RESERVE_LINES])


@pytest.fixture(scope="module")
def whole():
    return ledger_of(BLOCK)


def assert_same(ledger, expected):
    np.testing.assert_allclose(ledger, expected, rtol=0, atol=1e-12 * np.abs(expected).max())


@settings(max_examples=5)
@given(seed=seeds)
def test_reordering_and_splitting_the_block_changes_nothing(whole, seed):
    random = np.random.default_rng(seed)
    shuffled, cut = BLOCK.sample(frac=1, random_state=random), random.integers(1, len(BLOCK))
    assert_same(ledger_of(shuffled[:cut]) + ledger_of(shuffled[cut:]), whole)


@settings(max_examples=5)
@given(seed=seeds)
def test_splitting_each_contract_into_weighted_parts_changes_nothing(whole, seed):
    share = np.random.default_rng(seed).uniform(size=len(BLOCK))
    twins = BLOCK.assign(weight=1 - share, contract_id=BLOCK["contract_id"] + "b")
    assert_same(ledger_of(pd.concat([BLOCK.assign(weight=share), twins])), whole)


@pytest.mark.parametrize("overrides", [{"engine.chunk_size": 4}, {"engine.layout": "wide"}])
def test_chunks_and_layout_change_nothing(overrides):
    block = BLOCK[BLOCK["product"].isin(["pension"])]
    assert_same(ledger_of(block, **overrides), ledger_of(block))


def test_the_number_of_threads_changes_no_bit(whole):
    np.testing.assert_array_equal(ledger_of(BLOCK, **{"engine.threads": 1}), whole)


@settings(max_examples=5)
@given(scenario=st.integers(1, 100), scale=st.sampled_from([0.0, 0.05, 1.0]))
def test_money_is_conserved(scenario, scale):
    # Each product keeps one whole account, so that its kernel keeps its shape.
    scales = np.where(BLOCK["product"].duplicated(), scale, 1.0)
    block = BLOCK.assign(**{fund: BLOCK[fund] * scales for fund in FUNDS})
    flows = vagpu.explain(DEMO, inforce=block, overrides=EXACT, scenario=scenario)
    paid_in = flows[["fund_return", "interest_credited", "top_up_claims"]].sum(axis=1)
    exits = ["paid_on_death", "surrendered", "withdrawn", "annuitized", "matured"]
    paid_out = flows["charges"] + flows[[f"account_{how}" for how in exits]].sum(axis=1)
    left = flows[["deaths", "lapses", "annuitizations", "maturities"]].sum(axis=1)
    riders = [f"{name}_charges" for name in ("gmdb", "gmab", "gmib", "gmwb", "earnings_benefit")]
    parts = flows[["asset_charges", "policy_fees", *riders]].sum(axis=1)
    assert np.allclose(flows["account_value"].diff()[1:], (paid_in - paid_out)[1:], atol=1e-6)
    assert np.allclose(flows["in_force"].diff()[1:], -left[1:], atol=1e-12)
    assert np.allclose(parts, flows["charges"], atol=1e-6)


def test_the_contracts_traces_add_up_to_the_ledger_and_to_the_scenario_result():
    block = BLOCK.groupby("product").head(1)
    traces = (
        vagpu.explain(DEMO, inforce=block, overrides=EXACT, contract=contract, scenario=7)
        for contract in block["contract_id"]
    )
    summed = pd.concat(traces).groupby("month").sum()
    assert_same(summed[list(RESERVE_LINES)][1:].to_numpy().T, ledger_of(block)[:, :, 6])
    results = vagpu.value(DEMO, inforce=block, overrides=EXACT)
    greatest = summed["present_value"].max() + results.summary["cash_surrender_value"]
    assert results.scenarios["greatest_present_value"][6] == pytest.approx(greatest, rel=1e-12)


@pytest.mark.parametrize(
    "product",
    ["lifetime", "classic", *map(if_thorough, ["pension", "legacy", "protector", "term_income"])],
)
def test_an_empty_account_gives_no_nan_in_values_or_gradients(product):
    rows = BLOCK[BLOCK["product"] == product][:2]
    nearly_empty = rows.assign(**{fund: rows[fund] * [0, 1e-3] for fund in FUNDS})
    overrides = {"projection.step": "monthly", "projection.years": 3, "engine.precision": "float32"}
    model = model_of(nearly_empty, **overrides, **{"engine.chunk_size": 2})
    weights = dict.fromkeys(RESERVE_LINES, np.ones_like(model.market.earned_rate))
    (found,) = derivatives(
        model.projector, model.block, model.market, weights, by_market=True, by_contract=True
    )
    results = found.values, found.market, found.contracts
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(results))
    assert found.contracts.separate_account.all()
