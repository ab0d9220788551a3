import datetime

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import vagpu
from tests.hedging.hedged_option import (
    CONTRACT,
    HELD_PUT,
    PAR,
    RATE,
    RUN,
    closed_form_desk,
    option_model,
    put,
)
from vagpu.cli import app
from vagpu.run.run_file import read_run_file

YEARS = np.arange(5)


def assignments(table):
    for key, it in table.items():
        text = "{" + ", ".join(assignments(it)) + "}" if isinstance(it, dict) else it
        yield f"{key} = {it!r}" if isinstance(it, str) else f"{key} = {text}"


@pytest.fixture(scope="module")
def history():
    """Four years, with the gains of a desk that hedged 80% of the closed-form delta each year."""
    levels = np.exp(np.interp(np.arange(49) / 12, YEARS, [0, -0.2, -0.05, -0.3, -0.4]))
    yearly, gains = levels[::12], np.zeros(49)
    delta = put(75 * yearly[:-1], 10 - YEARS[:-1]).delta
    gains[12::12] = 0.8 * delta * (yearly[1:] / yearly[:-1] - np.exp(RATE))
    dates = pd.date_range("2025-12-31", periods=49, freq="ME").strftime("%Y-%m-%d")
    return pd.DataFrame({"date": dates, "US": 5000 * levels, "10y": PAR, "hedge_gain": gains})


@pytest.fixture(scope="module")
def study(history, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    history[::-1].to_csv(folder / "history.csv", index=False)
    keys = {
        "hedging.alternatives.half": {"hedge_ratio": 0.5},
        "hedging.instruments.future.transaction_cost": 0.0001,
        "hedging.back_test": {"history": "history.csv", "paths": 4096},
        "hedging.nested.paths": 128,
    }
    CONTRACT.to_csv(folder / "inforce.csv", index=False)
    tables = read_run_file(RUN, keys | {"inforce.file": "inforce.csv"}).data
    (folder / "run.toml").write_text("\n".join(assignments(tables)))
    ran = CliRunner().invoke(app, ["hedge", str(folder / "run.toml"), "--out", str(folder / "out")])
    assert ran.exit_code == 0 and "half" in ran.output and "R squared" in ran.output
    return vagpu.read_results(folder / "out")


def test_strategies_stand_side_by_side(study):
    rows = study.tables["strategies"].set_index("strategy")
    assert list(rows.index) == ["unhedged", "strategy", "half"]
    model = option_model()
    desk = closed_form_desk(model)
    gain = desk.quotes.present_value(model.programme.dynamic.trades(desk=desk).gains)
    claim = np.exp(-10 * RATE) * np.maximum(100 - 75 * desk.path.levels["US"][-1], 0)
    expected = [1 - (ratio * gain - claim).var() / claim.var() for ratio in (0, 1, 0.5)]
    np.testing.assert_allclose(rows["variance_reduction"], expected, atol=0.02)
    assert rows["cost"]["half"] == pytest.approx(rows["cost"]["strategy"] / 2)
    unhedged = vagpu.value(RUN, inforce=CONTRACT, overrides={"hedging": None}).summary["cte"]
    assert study.summary["cte_unhedged"] == pytest.approx(unhedged)
    cut = (unhedged - study.summary["cte_best_efforts"]) / (unhedged - 75)
    assert study.summary["cte_reduction"] == pytest.approx(cut)
    assert study.warnings == ['hedging.proxy has no effect with method = "nested".']


def test_each_strategy_has_its_reserve_capital_and_tail_loss(study):
    rows = study.tables["strategies"].set_index("strategy")
    blend = 0.7 * rows["cte"] + 0.3 * rows["cte"]["unhedged"]
    np.testing.assert_allclose(rows["reserve"], blend)
    own = study.tables["scenarios"].query("strategy == 'strategy'")
    worst = np.sort(own["greatest_present_value"])[::-1]
    far_tail = (worst[0] + 0.28 * worst[1]) / 1.28
    assert rows["capital"]["strategy"] == pytest.approx(
        0.25 * 0.79 * (far_tail - rows["cte"]["strategy"])
    )
    losses = np.sort(-own["profit_and_loss"])[::-1]
    assert rows["tail_loss"]["strategy"] == pytest.approx(
        (losses[:3].sum() + 0.2 * losses[3]) / 3.2
    )
    assert rows["turnover"]["half"] == pytest.approx(rows["turnover"]["strategy"] / 2)


def test_the_causes_add_up_to_the_hedge_error(study):
    parts = study.tables["hedge_error"].pivot(index="strategy", columns="cause")["contribution"]
    deviation = study.tables["strategies"].set_index("strategy")["deviation"]
    np.testing.assert_allclose(parts.sum(axis=1), deviation[parts.index])
    assert parts.idxmax(axis=1).to_dict() == {
        "half": "delta_mismatch",
        "strategy": "gamma_and_gaps",
    }


VM21 = {"standard": "vm21-2026", "valuation_date": datetime.date(2026, 1, 1)}
VM21 |= {
    "hedging.error_factor": 0.2,
    "hedging.effectiveness_factor": None,
    "hedging.nested.paths": 8,
}


@pytest.mark.thorough
def test_under_vm21_the_reserve_and_capital_are_those_of_a_run():
    held = {"hedging.positions.put": HELD_PUT}
    rows = vagpu.hedge(RUN, inforce=CONTRACT, overrides=VM21 | held).tables["strategies"]
    for name, keys in {"strategy": held, "unhedged": {"hedging": None}}.items():
        summary = vagpu.value(RUN, inforce=CONTRACT, overrides=VM21 | keys).summary
        row = rows.set_index("strategy").loc[name]
        assert row["reserve"] == pytest.approx(summary["aggregate_reserve"])
        assert row["capital"] == pytest.approx(summary["c3_capital"])


@pytest.mark.parametrize("keys", [{}, pytest.param(VM21, marks=pytest.mark.thorough)])
def test_a_reserve_compares_fair_value_and_lists_the_hedges_costs(keys, tmp_path):
    keys = keys | {"hedging.administration_cost": 0.1, "hedging.nested.paths": 8}
    results = vagpu.value(RUN, inforce=CONTRACT, overrides=keys, out=tmp_path / "out")
    summary = results.summary
    error = summary["contracts_fair_value_standard_error"]
    assert summary["contracts_fair_value"] == pytest.approx(75 + put(75, 10).value, abs=3 * error)
    assert error < 0.4
    assert summary["compared_cte_best_efforts"] == pytest.approx(summary["cte_best_efforts"])
    assert summary["compared_cte_adjusted"] == pytest.approx(summary["cte_adjusted"])
    assert summary["best_efforts_below_both"] is False
    items = results.tables["hedge_imperfections"].set_index("item")
    paid = 0.1 * np.exp(-RATE * np.arange(1, 11)).sum()
    assert items["loss_in_tail"]["administration_costs"] == pytest.approx(paid)
    assert items["loss_deviation"]["gap_risk"] > 1 > 1e-6 > items["loss_deviation"]["mismatch_risk"]
    page = (tmp_path / "out" / "memorandum.html").read_text()
    assert "Fair value of the contracts" in page and "Costs and risks of the hedging" in page


def test_a_fund_strays_from_its_index_by_its_tracking_error():
    keys = {"scenarios.count": 2000, "projection.step": "quarterly"}
    exact, model = (option_model(keys | {"funds.equity.tracking_error": it}) for it in (0, 0.04))
    strayed = model.market.funds[0] / exact.market.funds[0]
    assert np.log(strayed).std() == pytest.approx(0.04 / 2, rel=0.01)
    assert strayed.mean() == pytest.approx(1, abs=3 * 0.02 / strayed.size**0.5)
    np.testing.assert_allclose(model.programme.dynamic.tracking(), strayed - 1, atol=1e-12)


def test_tracking_error_shows_as_basis_risk():
    keys = {"funds.equity.tracking_error": 0.04, "hedging.nested.paths": 32}
    table = vagpu.hedge(RUN, inforce=CONTRACT, overrides=keys).tables["hedge_error"]
    model = option_model(keys)
    accounts = 75 * np.vstack([np.ones(64), model.market.funds[0].cumprod(axis=0)[:-1]])
    years = np.arange(10)[:, None]
    delta = put(accounts, 10 - years).delta * np.exp(-RATE * years)
    expected = 0.04 * np.sqrt((delta**2).sum(axis=0).mean())
    assert table.set_index("cause")["deviation"]["basis"] == pytest.approx(expected, rel=0.25)


def test_the_greeks_explain_the_profit_and_loss(study):
    rows = study.tables["attribution"].query("strategy == 'strategy'").set_index("source")
    assert rows["net_mean"].drop("total").sum() == pytest.approx(rows["net_mean"]["total"])
    assert rows["net_mean"]["total"] == pytest.approx(study.tables["strategies"]["mean"][1])
    spread = study.tables["strategies"]["deviation"][1]
    assert rows["net_deviation"]["total"] == pytest.approx(spread)
    assert rows["net_deviation"]["delta_US"] == pytest.approx(0, abs=1e-6)
    assert rows["hedges_deviation"]["unexplained"] == pytest.approx(0, abs=1e-6)
    assert rows["guarantees_mean"]["gamma"] < 0 < rows["guarantees_mean"]["theta"]
    spread = rows["guarantees_deviation"]
    assert spread["unexplained"] < 0.3 * spread["total"]


def test_the_back_test_finds_that_the_desk_hedged_less_than_the_model(study, history):
    table = study.tables["back_test"]
    np.testing.assert_allclose(table["actual_hedge_gain"], history["hedge_gain"][12::12])
    assert study.summary["back_test_offset_ratio"] == pytest.approx(1 / 0.8, rel=0.03)
    assert study.summary["back_test_r_squared"] > 0.999
    values = put(75 * history["US"].to_numpy()[::12] / 5000, 10 - YEARS).value
    losses = values[1:] - values[:-1] * np.exp(RATE)
    np.testing.assert_allclose(table["guarantee_loss"], losses, atol=0.4)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows.drop(index=7), "row 9.*not one month after"),
        (lambda rows: rows.drop(columns="US"), "column US: is missing"),
        (lambda rows: rows.assign(US=-0.01), "total-return index level"),
        (lambda rows: rows.drop(columns="10y"), "no column named for a tenor"),
        (lambda rows: rows.assign(hedge_gain=None), "hedge_gain: is blank"),
        (lambda rows: rows[:13], "has 13 month ends"),
    ],
)
def test_a_bad_history_is_refused(history, tmp_path, spoil, message):
    spoil(history).to_csv(tmp_path / "history.csv", index=False)
    keys = {"hedging.back_test.history": str(tmp_path / "history.csv")}
    with pytest.raises(vagpu.InputError, match=message):
        vagpu.check(RUN, inforce=CONTRACT, overrides=keys)


def test_a_study_under_a_stress_says_so():
    keys = {"stress.equity": -0.1, "hedging.nested.paths": 2}
    assert "under a stress" in vagpu.hedge(RUN, inforce=CONTRACT, overrides=keys).warnings[-1]


def test_the_study_needs_a_strategy():
    with pytest.raises(vagpu.InputError, match=r"hedging\.strategy: is required"):
        vagpu.hedge(RUN, inforce=CONTRACT, overrides={"hedging": None})
