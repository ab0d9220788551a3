"""The CSMP method: its market paths, its search and its interpolation."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.cases import DEMO, demo_inforce
from tests.cases import contracts as inforce
from tests.vm21.prescribed_cases import basis_of, model_of, settings_of
from vagpu.core.errors import InputError
from vagpu.economy.prescribed import ACADEMY
from vagpu.reserves.vm21.prescribed.csmp import MarketPaths, search
from vagpu.reserves.vm21.prescribed.market_paths import Path, PathMaker
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file
from vagpu.run.stress import StressSettings, stressed_scenarios

PAST = [0.01] * 40 + [0.02] * 19


@pytest.fixture(scope="module")
def model():
    changes = {
        "scenarios.count": 2,
        "projection.years": 10,
        "assumptions.annuity_purchase.tenor": 20,
        "funds.international.proxy": {"BALANCED": 0.5, "MONEY": 0.5},
        "products.classic.fixed_account.market_value_adjustment.locked_yield": 0.03,
        "products.classic.fixed_account.market_value_adjustment.end_date": "never",
        "assets.tenor": 0.25,
    }
    return load_inputs(read_run_file(DEMO, changes), demo_inforce().head(5)).model()


def made(model, *paths):
    settings = settings_of(market_paths={"past_five_year_yields": PAST})
    return PathMaker(model, settings.market_paths).scenarios(paths)


def test_equity_moves_in_a_line_and_then_earns_three_percent(model):
    scenarios = made(model, Path(-5, 0), Path(2, 0))
    levels = scenarios.growth["US"].cumprod(axis=1)[:, [2, 11, 35]]
    assert_allclose(levels, [[0.9375, 0.75, 0.75 * 1.03**2], [1.025, 1.1, 1.1 * 1.03**2]])
    assert (scenarios.growth["SMALL"] == scenarios.growth["US"]).all()


@pytest.mark.parametrize("steps", [-3, 0, 1])
def test_yields_follow_the_generator_without_noise_from_a_shocked_curve(model, steps):
    p = ACADEMY["rates"]
    long, short = (rate + 0.25 * steps * (rate - 0.0001) for rate in (0.048, 0.035))
    spread, expected = long - short, [0.048]
    for _ in range(120):
        gap, narrow = np.log(0.035 / long), p["tau2"] - spread
        long = max(long * np.exp(p["beta1"] * gap + p["psi"] * narrow), p["long_floor"])
        spread += p["beta2"] * narrow - p["phi"] * gap
        expected.append(long)
    assert_allclose(made(model, Path(0, steps)).yields[20][0], expected, rtol=1e-12)


def test_a_curve_that_is_not_the_scenarios_own_is_warned_of(model):
    settings = settings_of(market_paths={"past_five_year_yields": PAST}).market_paths
    assert not PathMaker(model, settings).warnings
    stressed = stressed_scenarios(model.scenarios, StressSettings(rates=0.01))
    (warning,) = PathMaker(replace(model, scenarios=stressed), settings).warnings
    assert "start up to 1.00% from the scenarios' yields" in warning


def test_bond_money_market_and_balanced_funds(model):
    scenarios = made(model, Path(-4, -2))
    growth = {index: paths[0] for index, paths in scenarios.growth.items()}
    history = [*PAST, *scenarios.yields[5][0]]
    bond = np.array([(1.01 + np.mean(history[m : m + 60])) ** (1 / 12) for m in range(120)])
    assert_allclose(growth["FIXED"][:6].prod(), bond[:6].prod() - 0.2 * 0.20 / 2)
    assert_allclose(growth["FIXED"][:12].prod(), bond[:12].prod() - 0.2 * 0.20)
    assert_allclose(growth["FIXED"][12:], bond[12:])
    assert_allclose(growth["MONEY"] ** 12, 1 + scenarios.yields[0.25][0, :-1])
    assert_allclose(growth["BALANCED"], 0.6 * growth["US"] + 0.4 * growth["FIXED"])


def sloping(paths):
    return np.array([1000 - 100 * path.equity - 13 * path.interest for path in paths])


@pytest.mark.parametrize(
    ("target", "count", "expected"),
    [
        (1216, 40, [Path(-2, -1), Path(-2, -2)]),
        (1210, 40, [Path(-2, -1), Path(-2, 0)]),
        (1245, 40, [Path(-2, -3), Path(-3, -3)]),
        (1200, 40, [Path(-2, 0)]),
        (1700, 12 * 8, [Path(-7, 0)]),
        (1560, 10 * 7, [Path(-5, -4), Path(-6, -4)]),
    ],
)
def test_paths_a_and_b(target, count, expected):
    amounts, chosen = search(target, sloping)
    assert (len(amounts), chosen) == (count, expected)


def test_a_path_without_a_neighbour_across_the_target_is_discarded():
    special = {Path(0, 0): 99.0, Path(-4, -1): 90.0, Path(-5, -1): 130.0, Path(-4, -2): 120.0}
    _, chosen = search(100.0, lambda paths: np.array([special.get(path, 50.0) for path in paths]))
    assert chosen == [Path(-4, -1), Path(-4, -2)]


def test_a_target_that_no_path_reaches_is_refused():
    with pytest.raises(InputError, match="no two market paths enclose"):
        search(1e6, sloping)


def test_interpolation(model):
    def reserves(block, scenarios):
        fall = 1 - scenarios.growth["US"][:, :12].prod(axis=1)
        return 100 + 200 * fall if block == "company" else 150 + 1000 * fall**2

    paths = MarketPaths(model, settings_of())
    result = paths.prescribed_projections(123.0, "company", "prescribed", reserves)
    assert result.amount == pytest.approx(160 + (123 - 120) * (172.5 - 160) / (130 - 120))
    chosen = result.table[result.table.path != ""].set_index("path")
    assert dict(chosen.equity_return) == {"A": -0.10, "B": -0.15}
    assert len(result.table) == 40
    assert "past_five_year_yields" in paths.warnings[0]


def test_missing_inputs_are_named():
    model = model_of({}, inforce())
    with pytest.raises(InputError, match=r"market_paths\.mean_reversion: is required"):
        MarketPaths(model, basis_of(model).settings)
    unknown = {"mean_reversion": 0.035, "indices": {"SU": "equity"}}
    with pytest.raises(InputError, match=r"indices\.SU: the scenarios have no such index"):
        MarketPaths(model, settings_of(market_paths=unknown))
