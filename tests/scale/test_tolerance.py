"""Expected values are those of the exact run, or sums that a deal must keep."""

import jax
import numpy as np
import pandas as pd
import pytest

import vagpu
from vagpu.engine import checkpoints
from vagpu.engine.deal import WHOLE, Deal, deal_contracts
from vagpu.engine.dealt import dealt_ledgers
from vagpu.report.labels import known_label
from vagpu.reserves.statutory.sampling_error import first_shares
from vagpu.run.examples import EXAMPLES
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

DEMO = EXAMPLES / "demo" / "valuation.toml"
SMALL = {
    "standard": "cte",
    "projection.step": "yearly",
    "projection.years": 20,
    "scenarios.count": 512,
}
DEALT = SMALL | {"projection.tolerance": 0.01}
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def block():
    demo = pd.read_csv(DEMO.with_name("inforce.csv")).query("product == 'lifetime'")
    random = np.random.default_rng(0)
    drawn = demo.sample(1500, replace=True, random_state=0).reset_index(drop=True)
    funds = drawn.filter(like="av_").columns
    drawn[funds] = drawn[funds].mul(random.uniform(0.5, 1.1, len(drawn)), axis=0)
    return drawn.assign(contract_id=drawn.index, line=random.choice(["a", "b"], len(drawn)))


def value(block, overrides, **more):
    return vagpu.value(DEMO, inforce=block, overrides=overrides, **more)


def assert_as_stated(dealt, exact):
    """Four standard errors, so that only a fault fails."""
    for row in dealt.tables["sampling_errors"].itertuples():
        error = dealt.summary[row.figure] - exact.summary[row.figure]
        assert abs(error - row.sampling_bias) <= 4 * row.sampling_error + 1, row.figure
    last = dealt.tables["dealing"].iloc[-1]
    assert 0 < last["error_bound"] <= last["error_allowed"]
    assert dealt.contracts["reserve"].sum() == pytest.approx(dealt.summary["aggregate_reserve"])


def test_the_reserve_is_as_near_as_stated_for_less_work(block, tmp_path):
    exact, dealt = value(block, SMALL), value(block, DEALT, out=tmp_path / "out")
    assert_as_stated(dealt, exact)
    steps = dealt.manifest["contract_steps"]
    assert steps == dealt.tables["dealing"]["contract_steps"].sum()
    assert steps < 0.6 * exact.manifest["contract_steps"]
    assert "sampling_error" not in exact.summary
    checked = dealt.tables["exact_check"]
    expected = exact.scenarios["greatest_present_value"].to_numpy()[checked["scenario"] - 1]
    np.testing.assert_allclose(checked["exact"], expected, rtol=1e-6)
    own = dealt.summary["scenario_error"]
    assert own == pytest.approx(exact.summary["cte_standard_error"], rel=0.2)
    assert [key for key in dealt.summary if not known_label(key)] == []
    assert "Check against exact projection" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.thorough
def test_a_tight_tolerance_brings_more_work_in_the_tail(block):
    exact, dealt = value(block, SMALL), value(block, SMALL | {"projection.tolerance": 0.001})
    assert_as_stated(dealt, exact)
    first, *_, last = dealt.tables["dealing"][1:].itertuples()
    assert first.error_bound > first.error_allowed
    assert last.tail_depth > last.other_depth >= first.other_depth


def test_the_shares_add_up_to_the_block_and_a_giant_is_on_every_scenario(block):
    block = block.copy()
    block.loc[7, block.filter(regex="^av_|_base$|^premium").columns] *= 300
    model = load_inputs(read_run_file(DEMO, SMALL), block).model()
    random, count = np.random.default_rng(0), model.market.scenarios
    shares = deal_contracts(model.block, model.opening, count, random)
    share = shares.of(model.block)
    assert share[7] == WHOLE
    assert np.ptp(np.bincount(share[share != WHOLE])) <= 1
    # On copies of one scenario, a run of scenarios takes each share equally often.
    market = jax.tree.map(lambda it: it[..., np.full(count, 3)], model.market)
    first = first_shares(np.arange(count), shares.size, random)
    deal = Deal(shares, first, np.full(count, 3), np.array([5]))
    (dealt,) = dealt_ledgers(model.projector, model.block, market, model.lines, deal)
    (exact,) = model.projector.ledgers(model.block, market, model.lines)
    for line, amounts in exact.items():
        mean = dealt.ledger[line][:, : shares.size].mean(axis=1)
        np.testing.assert_allclose(mean, amounts[:, 0], atol=1e-5 * abs(amounts).max())


def test_the_same_bits_on_any_threads_and_after_a_resume(block, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints.Checkpoints, "is_due", lambda *_: True)
    unbroken = value(block, DEALT | {"engine.threads": 1})

    def stop(done, whole):
        if whole > unbroken.tables["dealing"]["contract_steps"][0] and done > whole / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        value(block, DEALT, out=tmp_path / "out", progress=stop)
    resumed = value(block, DEALT | {"engine.threads": 3}, out=tmp_path / "out")
    assert resumed.summary == unbroken.summary
    assert resumed.manifest["contract_steps"] < unbroken.manifest["contract_steps"]
    assert value(block, DEALT | {"projection.seed": 2}).summary != unbroken.summary


def test_a_small_block_is_exact_and_says_so(block):
    exact, dealt = value(block[:50], SMALL), value(block[:50], DEALT)
    assert dealt.summary == exact.summary | {"tolerance": 0.01, "sampling_error": 0.0}
    assert any("is exact in spite of projection.tolerance" in it for it in dealt.warnings)


LIMITED = {"covers": "living", "share": 0.5, "aggregate": {"cap": 1e6, "premium_floor": 1e5}}
PUT = {"type": "put", "index": "US", "notional": 5e7, "strike": 0.9, "expiry": "2030-12-31"}
TAXED = {"method": "specific_tax_recognition", "tax_reserve": 1e8}
OTHER_RUNS = {
    "vm21": {"standard": "vm21-2026", "vm21.c3": TAXED},
    "csmp": {"standard": "vm21-2024", "vm21.standard_projection": "csmp"},
    "ag43": {"standard": "ag43"},
    "groups": {"reserve.group_by": "line"},
    "limits": {"reinsurance.layer": LIMITED},
    "coinsurance": {"reinsurance.half": {"form": "coinsurance", "share": 0.5}},
    "hedged": {"hedging.positions.put": PUT | {"volatility": 0.2}},
    "wide": {"engine.layout": "wide"},
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", OTHER_RUNS)
def test_other_runs_are_as_near_as_stated(block, name):
    assert_as_stated(*(value(block, it | OTHER_RUNS[name]) for it in (DEALT, SMALL)))


@pytest.mark.thorough
def test_a_sweep_keeps_its_deal_so_that_differences_are_sharp(block):
    vary = {"products.lifetime.asset_charge": [0.012, 0.0125]}
    exact, dealt = (
        vagpu.sweep(DEMO, inforce=block, overrides=it, vary=vary).tables["sweep"]
        for it in (SMALL, DEALT)
    )
    expected, found = (it["aggregate_reserve"].diff()[1] for it in (exact, dealt))
    assert abs(found - expected) < 0.2 * dealt["sampling_error"][0]


@pytest.mark.thorough
def test_slopes_are_near_the_exact_ones(block):
    keys = "products.lifetime.asset_charge", "assets.spread"

    def slopes(overrides):
        model = vagpu.load(DEMO, inforce=block, overrides=overrides)
        given = {key: model.parameters[key] for key in keys}
        return jax.grad(lambda it: model.evaluate(it)["aggregate_reserve"])(given)

    exact, dealt = slopes(SMALL), slopes(DEALT)
    for key in keys:
        assert dealt[key] != exact[key]
        np.testing.assert_allclose(dealt[key], exact[key], rtol=0.02)


@pytest.mark.thorough
def test_check_counts_the_work_that_a_run_then_does(block, command, tmp_path):
    cost = vagpu.reconcile(DEMO, inforce=block, overrides=DEALT)["cost"]["contract_steps"]
    assert cost[0] == value(block, SMALL).manifest["contract_steps"]
    first_deal = value(block, DEALT).tables["dealing"]["contract_steps"][:2].sum()
    assert cost[1] == pytest.approx(first_deal, rel=0.02)
    block.to_csv(tmp_path / "block.csv", index=False)
    settings = [f"--set={key}={it}" for key, it in DEALT.items()]
    printed = command("check", DEMO, "--inforce", tmp_path / "block.csv", *settings).out
    assert f"projects {cost[1]:,} contract-steps: roughly" in printed


@pytest.mark.thorough
@pytest.mark.parametrize("by_contract", [True, False])
def test_greeks_are_as_near_as_stated(block, by_contract):
    market = {"volatility": {"US": 0.2}}
    funds = {f"funds.{it}.proxy": "US" for it in ("international", "growth", "bond")}
    pricing = {"model": "risk-neutral", "count": 1000, "starting_yields": {"10y": 0.02}}
    fair_value = {
        "scenarios": pricing | {"risk_neutral": market},
        "measures": ["delta", "rho"],
        "contract_greeks": by_contract,
    }
    exact, dealt = (
        vagpu.greeks(DEMO, inforce=block, overrides=it | funds | {"fair_value": fair_value})
        for it in (SMALL, DEALT)
    )
    ours, theirs = dealt.summary, exact.summary
    assert dealt.manifest["contract_steps"] < 0.5 * exact.manifest["contract_steps"]
    assert 0 < abs(ours["fair_value"] - theirs["fair_value"]) < 4 * ours["sampling_error"]
    for greek in ("delta", "rho"):
        error = np.hypot(*(it[f"{greek}_standard_error"] for it in (ours, theirs)))
        assert abs(ours[greek] - theirs[greek]) < 3 * error
    if by_contract:
        deltas = dealt.contracts["delta"] / exact.contracts["delta"]
        assert deltas.median() == pytest.approx(1, abs=0.02)
    assert dealt.contracts["fair_value"].sum() == pytest.approx(ours["fair_value"])
    # A standard error grows as the root of the scenarios left out.
    errors = [it.contracts["fair_value_standard_error"] for it in (dealt, exact)]
    ratio = errors[0] / errors[1]
    assert ratio.median() == pytest.approx(np.sqrt(ours["shares"]), rel=0.15)
