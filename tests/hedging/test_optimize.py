import numpy as np
import pytest
from typer.testing import CliRunner

import vagpu
from tests.hedging.hedged_option import CONTRACT, RUN, put
from vagpu.cli import app

KEY = "hedging.optimize"
OVERLAY = {"index": "US", "tenor": 10, "strike": [0.8, 1.6], "notional": [0, 150]}
WITH_PUT = {f"{KEY}.choose": [], f"{KEY}.overlay.put": OVERLAY}


class Idle(vagpu.Strategy):
    def notionals(self, date):
        return {}


STATIC = WITH_PUT | {"hedging.strategy": {"class": Idle}}


def optimized(keys, **more):
    study = vagpu.hedge(RUN, inforce=CONTRACT, overrides=keys, optimize=True, **more)
    chosen = study.tables["optimum"]
    return study, dict(zip(chosen["key"].str.rpartition(".")[2], chosen["chosen"], strict=True))


@pytest.mark.thorough
def test_it_finds_the_put_that_is_the_guarantee_and_writes_its_run_file(tmp_path):
    keys = WITH_PUT | {f"{KEY}.objective": "earnings_variance", "hedging.nested.paths": 256}
    study, chosen = optimized(keys, out=tmp_path / "out")
    assert chosen == pytest.approx({"notional": 75, "strike": 100 / 75}, rel=0.05)
    row = study.tables["strategies"].set_index("strategy").loc["optimized"]
    assert row["variance_reduction"] > 0.98
    summary = vagpu.value(tmp_path / "out" / "optimized.toml").summary
    assert summary["cte_best_efforts"] == pytest.approx(row["cte"])
    assert summary["aggregate_reserve"] == pytest.approx(row["reserve"])


@pytest.mark.thorough
def test_without_costs_it_finds_the_full_delta_hedge_and_no_band():
    keys = {"hedging.strategy": {"greeks": ["delta"], "hedge_ratio": 0.3, "tolerance": 0.4}}
    keys |= {f"{KEY}.objective": "earnings_variance"}
    _, chosen = optimized(keys | {"scenarios.count": 128, "hedging.nested.paths": 64})
    assert chosen["delta"] == pytest.approx(1, abs=0.05)
    assert chosen["tolerance"] < 0.1


def test_a_budget_of_half_the_price_buys_half_the_put():
    budget, fixed = put(75, 10).value / 2, {f"{KEY}.overlay.put.strike": [4 / 3, 4 / 3]}
    keys = {f"{KEY}.objective": "earnings_variance", f"{KEY}.budget": float(budget)}
    study, chosen = optimized(STATIC | fixed | keys)
    assert chosen["notional"] == pytest.approx(37.5, rel=0.01)
    assert study.summary["optimized_spending"] <= budget


@pytest.mark.thorough
def test_the_least_capital_is_with_the_guarantees_own_put():
    """Every scenario then needs the same assets."""
    keys = {f"{KEY}.objective": "capital", "scenarios.count": 256, "hedging.nested.paths": 2}
    study, chosen = optimized(STATIC | keys)
    assert chosen == pytest.approx({"notional": 75, "strike": 100 / 75}, rel=0.002)
    assert study.summary["objective_optimized"] == pytest.approx(75 + put(75, 10).value, rel=1e-4)
    assert any("no optimized.toml" in it for it in study.warnings)


@pytest.mark.thorough
def test_under_vm21_it_lowers_the_total_asset_requirement():
    keys = {"standard": "vm21-2024", "hedging.error_factor": 0.05, f"{KEY}.objective": "capital"}
    study, _ = optimized(STATIC | keys | {"scenarios.count": 256, "hedging.nested.paths": 2})
    rows = study.tables["strategies"].set_index("strategy")
    assert rows["capital"]["optimized"] < 0.1 * rows["capital"]["strategy"]
    assert rows["reserve"]["optimized"] < rows["reserve"]["strategy"]


@pytest.mark.thorough
def test_on_the_example_it_beats_the_plain_delta_hedge_out_of_sample(tmp_path):
    run, out = vagpu.init(tmp_path / "block", "hedged"), tmp_path / "best"
    small = ["projection.step=yearly", "scenarios.count=256", "hedging.proxy.paths=8192"]
    arguments = ["hedge", str(run), "--optimize", "--out", str(out)]
    ran = CliRunner().invoke(app, [*arguments, *(f"--set={it}" for it in small)])
    assert ran.exit_code == 0 and "five_year_put" in ran.output
    study = vagpu.read_results(out)
    ctes = study.tables["strategies"].set_index("strategy")["cte"]
    assert ctes.idxmin() == "optimized" and ctes["optimized"] < ctes["plain_delta"]
    assert (np.diff(study.tables["optimizer_rounds"]["objective"]) <= 0).all()
    summary = vagpu.value(out / "optimized.toml").summary
    assert summary["cte_best_efforts"] == pytest.approx(ctes["optimized"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({f"{KEY}.choose": []}, "nothing to choose"),
        ({f"{KEY}.scenarios": RUN["scenarios"]}, "would know their future"),
        ({f"{KEY}.overlay.put": OVERLAY | {"strike": [1.2, 0.8]}}, "the least and then the most"),
        ({f"{KEY}.overlay.put": OVERLAY | {"index": "MARS"}}, "no index 'MARS'"),
        ({"hedging.alternatives.optimized": {}}, "choose another"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(vagpu.InputError, match=message):
        optimized(keys)
