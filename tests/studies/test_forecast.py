import distributed
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import vagpu
from tests.cases import DEMO, bare_run, contracts, demo_inforce, level_returns
from vagpu.engine import checkpoints, cluster
from vagpu.run.examples import EXAMPLES

PLAN = {"returns": [0.08, -0.2], "yield_changes": [0.005], "tax_rate": 0.2, "discount_rate": 0.1}


def plain_run(**forecast):
    """The reserve is the account value, and the only cash is a fee of 100 at each year's end."""
    return bare_run({"policy_fee": 100}, forecast=PLAN | {"yield_changes": 0.0} | forecast)


def assert_is_the_run(row, run):
    figures = {key: it for key, it in run.summary.items() if isinstance(it, float)}
    assert row[list(figures)].to_dict() == pytest.approx(figures, rel=1e-6, abs=1e-6)
    assert row["valuation_date"] == run.summary["valuation_date"]


def assert_ties(results):
    lines = results.tables["earnings"]
    cash = lines.loc[:, "fees":"hedge_cash"].sum(axis=1)
    gains = lines["investment_income"] + lines["hedge_value_change"]
    tied = cash + gains - lines["increase_in_reserve"]
    np.testing.assert_allclose(lines["earnings_before_tax"], tied, rtol=0, atol=0.005)


def test_each_year_end_is_a_run_on_the_rolled_block(tmp_path):
    run = bare_run(
        {"asset_charge": 0.01, "riders": {"gmdb": {"design": "ratchet"}}},
        scenarios=level_returns(0.0, volatility=0.06, count=20),
        assumptions={"mortality": {"multiplier": 5.0}, "lapse": {"rate": 0.05}},
        forecast=PLAN,
    )
    block = contracts(gmdb_base=130_000.0)
    vagpu.forecast(run, inforce=block, years=2, out=tmp_path / "plan")
    table = pd.read_csv(tmp_path / "plan/forecast.csv")
    assert list(table["year"]) == [0, 1, 2] and table["above_cash_value"].min() > 100
    assert_is_the_run(table.iloc[0], vagpu.value(run, inforce=block))
    vagpu.roll(run, inforce=block, months=12, out=tmp_path / "one")
    vagpu.roll(tmp_path / "one/valuation.toml", months=12, out=tmp_path / "twice")
    vagpu.roll(run, inforce=block, months=24, out=tmp_path / "once")
    for name in ("twice", "once"):
        assert_is_the_run(table.iloc[2], vagpu.value(tmp_path / name / "valuation.toml"))


def test_earnings_are_the_fees_where_nothing_else_happens():
    paths = {"crash": {"returns": -0.5}}
    results = vagpu.forecast(plain_run(paths=paths), inforce=contracts(), years=2)
    lines = results.tables["earnings"]
    np.testing.assert_allclose(lines["earnings_before_tax"], 100, atol=1e-6)
    np.testing.assert_allclose(lines["distributable_earnings"], 80, atol=1e-6)
    assert results.summary["present_value_of_earnings"] == pytest.approx(80 / 1.1 + 80 / 1.21)
    accounts = results.tables["forecast"].set_index(["path", "year"])["account_value"]
    assert accounts["crash", 2] == pytest.approx((50_000 - 100) / 2 - 100)


@pytest.mark.thorough
def test_a_fixed_account_earns_its_spread_and_a_sale_costs_its_commission(tmp_path):
    contracts(av_equity=0.0, av_fixed=10_000.0).to_csv(tmp_path / "sales.csv", index=False)
    sales = {"file": str(tmp_path / "sales.csv"), "volume": [0, 2], "acquisition_cost": 0.05}
    run = bare_run({"fixed_account": {"guaranteed_rate": 0.03}}, forecast=PLAN | {"sales": sales})
    results = vagpu.forecast(run, inforce=contracts(av_fixed=50_000.0), years=2)
    # A point of spread. The sale's cost is paid on the year's first day, and so loses interest.
    expected = [500, 0.01 * (51_500 + 20_000) - 1_000 * 1.04]
    np.testing.assert_allclose(results.tables["earnings"]["earnings_before_tax"], expected)
    assert list(results.tables["forecast"]["contracts"]) == [1, 1, 2]


@pytest.mark.thorough
def test_starting_bonds_earn_their_coupon_until_they_mature(tmp_path):
    bond = {"book_value": 20_000, "coupon_rate": 0.06, "maturity_date": "2027-12-31"}
    pd.DataFrame([bond | {"default_cost": 0.0}]).to_csv(tmp_path / "bonds.csv", index=False)
    assets = {"bonds": {"file": str(tmp_path / "bonds.csv")}}
    run = bare_run({"fixed_account": {"guaranteed_rate": 0.04}}, assets=assets, forecast=PLAN)
    results = vagpu.forecast(run, inforce=contracts(av_fixed=50_000.0), years=3)
    earned = results.tables["earnings"]["earnings_before_tax"]
    np.testing.assert_allclose(earned, [0.02 * 20_000, 0.02 * 20_000, 0], atol=0.005)


@pytest.mark.thorough
def test_a_put_keeps_its_terms_and_pays_its_strike():
    put = {"type": "put", "index": "US", "notional": 100_000, "strike": 1.0, "volatility": 0.2}
    hedging = {"positions": {"put": put | {"expiry": "2027-12-31"}}}
    run = bare_run(hedging=hedging, forecast={"returns": [0.1, -0.3]})
    lines = vagpu.forecast(run, inforce=contracts(), years=2).tables["earnings"]
    np.testing.assert_allclose(lines["hedge_cash"], [0, 100_000 * (1 - 1.1 * 0.7)], atol=0.005)
    # Black and Scholes at 4% a year, paid half-yearly: all of its first value runs off.
    discount, deviation = 1.02**-4, 0.2 * 2**0.5
    high = -np.log(discount) / deviation + deviation / 2
    worth = discount * norm.cdf(deviation - high) - norm.cdf(-high)
    assert lines["hedge_value_change"].sum() == pytest.approx(-100_000 * worth, abs=0.005)


@pytest.mark.thorough
def test_a_cluster_gives_the_same_forecast():
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    given = {"inforce": contracts(), "years": 2}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as running:
        address = running.scheduler_address
        shared = vagpu.forecast(plain_run(), overrides={"engine.scheduler": address}, **given)
        assert next(iter(running.workers.values())).state.executed_count >= 3
        cluster.cluster_at(address).close()
    alone = vagpu.forecast(plain_run(), **given)
    pd.testing.assert_frame_equal(shared.tables["forecast"], alone.tables["forecast"])


@pytest.mark.thorough
def test_a_reserve_is_released_as_its_claim_is_paid():
    """The top-up is certain, so the reserve is its present value and no year earns anything."""
    run = bare_run({"maturity_age": 67, "riders": {"gmab": {}}}, forecast={"returns": 0.0})
    results = vagpu.forecast(run, inforce=contracts(gmab_base=110_000.0), years=3)
    above = results.tables["forecast"]["above_cash_value"]
    np.testing.assert_allclose(above, [10_000 / 1.04**2, 10_000 / 1.04, 0, 0], atol=1e-6)
    lines = results.tables["earnings"]
    np.testing.assert_allclose(lines["living_claims"], [0, -10_000, 0], atol=1e-6)
    np.testing.assert_allclose(lines["earnings_before_tax"], 0, atol=0.005)
    # 7.19% of the reserve above cash value is not deductible until it is released.
    np.testing.assert_allclose(lines["tax"], 0.21 * 0.0719 * np.diff(above), atol=0.005)


@pytest.mark.thorough
def test_a_later_fair_value_is_the_put_on_the_paths_level_and_curve():
    """The example's account of 75 falls 10%, and its flat curve of 5% rises a point."""
    path = {"returns": -0.1, "yield_changes": 0.01}
    overrides = {"scenarios.count": 8192, "projection.step": "yearly", "forecast": path}
    results = vagpu.forecast(
        EXAMPLES / "black-scholes/valuation.toml", years=1, overrides=overrides
    )
    later = results.tables["forecast"].iloc[1]
    strike, deviation = 100 * (np.exp(0.025) + 0.005) ** -18, 0.16 * 3
    high = np.log(67.5 / strike) / deviation + deviation / 2
    put = strike * norm.cdf(deviation - high) - 67.5 * norm.cdf(-high)
    assert later["fair_value"] == pytest.approx(put, abs=3 * later["fair_value_standard_error"])


def test_a_stopped_forecast_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "LEAST_SECONDS", 0.0)
    given = {"inforce": contracts(), "years": 3, "out": tmp_path / "out"}

    def stop(done, whole):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        vagpu.forecast(plain_run(), progress=stop, **given)
    resumed, whole = (vagpu.forecast(plain_run(), **given) for _ in range(2))
    assert [it.manifest["resumed_valuations"] for it in (resumed, whole)] == [3, 0]
    for name, table in whole.tables.items():
        pd.testing.assert_frame_equal(resumed.tables[name], table, check_exact=True)


@pytest.mark.thorough
def test_vm21_along_outer_scenarios_with_sales(tmp_path):
    block = demo_inforce().query("product in ('classic', 'lifetime')")[:12]
    block[:3].assign(gmwb_locked_rate=np.nan).to_csv(tmp_path / "sales.csv", index=False)
    overrides = {
        "projection.step": "yearly",
        "scenarios.count": 64,
        "forecast": PLAN | {"scenarios": {"count": 2}, "sales": {"file": tmp_path / "sales.csv"}},
    }
    given = {"inforce": block, "overrides": overrides}
    results = vagpu.forecast(DEMO, years=2, out=tmp_path / "plan", **given)
    assert_ties(results)
    table, lines = results.tables["forecast"], results.tables["earnings"]
    assert_is_the_run(table.iloc[0], vagpu.value(DEMO, **given))
    vagpu.roll(DEMO, months=24, out=tmp_path / "later", **given)
    assert_is_the_run(table.iloc[2], vagpu.value(tmp_path / "later/valuation.toml"))
    paid = lines["earnings_after_tax"][:2] - 4 * np.diff(table["c3_capital"][:3])
    np.testing.assert_allclose(lines["distributable_earnings"][:2], paid, atol=0.005)
    fan = results.tables["forecast_percentiles"].set_index(["measure", "year"])
    outer = table.query("year == 2 and path != 'plan'")["above_cash_value"]
    assert fan.loc[("above_cash_value", 2), "percentile_50"] == pytest.approx(outer.mean())
    assert "worst year" in (tmp_path / "plan/report.html").read_text().lower()
