"""Rules and riders that watch the market, and keep state of their own."""

import jax.numpy as jnp
import numpy as np
import pytest

import vagpu
from tests.cases import bare_run, contracts, level_returns
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # the slower layout
MARKET = {"count": 8, "starting_yields": {"1y": 0.04, "20y": 0.045}, "mean_reversion": 0.04}


class Wary(vagpu.LapseRule):
    index: vagpu.Index
    tenor: vagpu.Tenor

    def start(self):
        return 1.0

    def remember(self, situation, now):
        return jnp.maximum(situation.state, situation.market.level(self.index))

    def yearly_rate(self, situation, now):
        market = situation.market
        from_peak = market.level(self.index) / situation.state
        return 0.1 * from_peak + 0.2 * market.volatility(self.index) + market.rate(self.tenor)


@pytest.mark.parametrize(("rebalances", "fall"), [(False, 0.0), (True, 0.0), (False, -0.2)])
def test_a_rule_sees_an_index_that_no_fund_follows(rebalances, fall):
    index = {"name": "SMALL", "volatility": 0.2, "half_life_months": 12}
    lapse = {"class": Wary, "index": index, "tenor": 5}
    run = bare_run(
        {"rebalances": rebalances}, assumptions={"lapse": lapse}, stress={"equity": fall}
    )
    run["scenarios"] = MARKET
    scenarios = load_inputs(read_run_file(run), contracts()).scenarios
    growth = scenarios.growth["SMALL"][2].reshape(10, 12).prod(axis=1)
    level, peak, variance, staying = 1 + fall, 1.0, 0.04, [1.0]
    for year in range(10):
        rate = 0.1 * level / peak + 0.2 * variance**0.5 + scenarios.yields[5][2, 12 * year + 12]
        staying.append(staying[-1] * (1 - rate))
        level *= growth[year]
        peak, variance = max(peak, level), (variance + np.log(growth[year]) ** 2) / 2
    trace = vagpu.explain(run, inforce=contracts(), scenario=3)
    assert trace["in_force"].to_numpy() == pytest.approx(staying, rel=1e-12)
    results = vagpu.value(run, inforce=contracts())
    assert not [it for it in results.warnings if "index SMALL" in it]


class IndexedDeathBenefit(vagpu.DeathBenefit):
    """Pays the base times the index."""

    index: vagpu.Index = "US"

    def observe(self, state, market, account_value, now):
        return state._replace(level=self.base * market.level(self.index))

    def present_value(self, state, terms):
        return 0.0 * state.level


@pytest.mark.parametrize("standard", ["cte", "ag43", "vm21-2026"])
def test_a_built_in_rider_can_be_extended_to_watch_the_market(standard):
    run = bare_run(
        {"riders": {"gmdb": {"class": IndexedDeathBenefit}}},
        standard=standard,
        scenarios=level_returns(0.004),
        assumptions={"mortality": {"multiplier": 1.0}},
        **{"ag43": {"discount_rate": 0.04}} if standard == "ag43" else {},
    )
    inforce = contracts(gmdb_base=150_000.0)
    trace = vagpu.explain(run, inforce=inforce, scenario=1)
    index = np.exp(0.048 * np.arange(11))
    claims = trace["deaths"][1:] * 50_000 * (index[1:] + index[:-1]) / 2
    assert trace["death_claims"][1:].to_numpy() == pytest.approx(claims.to_numpy(), rel=1e-12)
    summary = vagpu.value(run, inforce=inforce).summary
    assert summary["cte"] == pytest.approx(
        100_000 + claims @ 1.04 ** (0.5 - np.arange(1, 11)), 1e-4
    )


@pytest.mark.parametrize(
    ("index", "cause"),
    [("SMAL", "lapse.index: the scenarios have no index"), ("US", "today's value")],
)
def test_a_missing_index_or_volatility_is_named(index, cause):
    run = bare_run(assumptions={"lapse": {"class": Wary, "index": index, "tenor": 5}})
    with pytest.raises(vagpu.InputError, match=cause):
        vagpu.value(run | {"scenarios": MARKET}, inforce=contracts())
