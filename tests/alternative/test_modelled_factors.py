import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cases import bare_run, level_returns
from vagpu import InputError
from vagpu.assumptions.mortality_tables import load_table
from vagpu.cli import main
from vagpu.economy import ScenarioSettings, load_scenarios
from vagpu.files import ReadOptions
from vagpu.reserves.alternative.factor_file import cautions, read_factors
from vagpu.reserves.alternative.grid import KEYS, nodes_of
from vagpu.studies.factors.build import build_factors
from vagpu.studies.factors.node_contracts import representatives

ROOT = Path(__file__).parents[2]
SCENARIOS = level_returns(0.006, 0.05, count=90)
RUN = {"scenarios": SCENARIOS, "engine": {"chunk_size": 8}}


@functools.cache
def equity_growth():
    growth = load_scenarios(ScenarioSettings(**SCENARIOS), months=360, tenors=()).growth["US"]
    return growth.reshape(90, 120, 3).prod(axis=2)


def independent(key, level=0.65, rate=None):
    """F and G from the text of A4.5, quarter by quarter."""
    design, by_dollar, fund, age, duration, ratio, charges = map(int, str(key)[1:])
    age, duration = [35, 45, 55, 60, 65, 70, 75, 80][age], 0.5 + 3 * duration
    rate = rate or [0, 0.03, 0.05, 0, 0.05, 0][design]
    growth = equity_growth() if fund else np.full((90, 120), 1.04**0.25)
    charges = max((0.025 if fund else 0) + 0.01 * (charges - 1), 0)
    guaranteed = (1 + rate) ** duration
    opening = guaranteed * [0.25, 0.5, 0.75, 1, 1.25, 1.5, 2][ratio]
    value, rolled, level_base, cap = (
        np.full(90, x) for x in (opening, guaranteed, guaranteed, 2.5)
    )
    q, lives, cost, margin = load_table("1994-mgdb-alb").rates[0], 1.0, 0.0, 0.0
    for t in range(4 * min(30, 95 - age)):
        base = np.maximum(rolled, level_base) if design > 2 else rolled
        dynamic = np.clip(1 - 1.25 * (base / value - 1.1), 0.5, 1)
        deaths = lives * (1 - (1 - q[age + t // 4]) ** 0.25)
        staying = (lives - deaths) * (1 - (0.02 if by_dollar else 0.1 * dynamic)) ** 0.25
        grown, before = value * growth[:, t] * np.exp(-charges / 4), rolled
        if age + t / 4 < 80:
            rolled = np.minimum(rolled * (1 + rate) ** 0.25, np.maximum(cap, rolled))
        middle, base = (value + grown) / 2, (before + rolled) / 2
        base = np.maximum(base, level_base) if design in (3, 4) else base
        gain = np.clip(middle - base, 0, base)
        claim = 0.4 * gain if design == 5 else np.maximum(base - middle, 0)
        discount = 1.0575 ** -((t + 0.5) / 4)
        cost += discount * deaths * claim
        margin += discount * (lives + staying) / 2 * 0.0025 * middle
        taken = 0.02 * grown * by_dollar
        value, lives, cap = grown - taken, staying, np.maximum(cap - 2.5 * taken, 0)
        rolled, level_base = np.maximum(rolled - taken, 0), np.maximum(level_base - taken, 0)
        if design in (3, 4) and t % 4 == 1 and age + (t + 1) / 4 <= 80:
            level_base = np.maximum(level_base, value)
    size = (1 - level) * 90
    weights = np.clip(size - np.argsort(np.argsort(margin - cost)), 0, 1) / size
    return weights @ cost / guaranteed, weights @ margin / opening


def assert_as_independent(table):
    expected = np.array([independent(key) for key in table["key"]])
    assert table[["cost_factor", "margin_factor"]].to_numpy() == pytest.approx(expected, rel=2e-4)


def test_nodes_against_an_independent_projection():
    """Among them are nodes that borrow another's projection, and their neighbours that may not."""
    keys = [
        11040421,
        11042331,
        12044121,
        12044221,
        12045421,
        12004110,
        14145220,
        14142042,
        15043341,
    ]
    table = build_factors(RUN, keys=keys)
    assert table["key"].tolist() == sorted(keys)
    assert_as_independent(table)


def test_the_wide_layout_agrees():
    assert_as_independent(build_factors(RUN, keys=[12044221], overrides={"engine.layout": "wide"}))


def test_nodes_that_share_a_projection_are_alike():
    shared = KEYS[representatives(np.arange(len(KEYS)))]
    pairs = np.column_stack([KEYS, shared])[(shared != KEYS) & np.isin(KEYS // 10**4 % 10, (0, 4))]
    for place in np.random.default_rng(1).choice(len(pairs), 25):
        key, representative = pairs[place]
        assert independent(key) == pytest.approx(independent(representative), abs=1e-12), key


@pytest.mark.parametrize(
    ("year", "run", "mortality"),
    [(2004, ROOT / "scenarios" / "two-regime-2003.toml", 0.65), (2005, None, 1.0)],
)
def test_published_nodes(year, run, mortality):
    published = pd.read_csv(ROOT / "benchmarks" / "published_factors.csv", skiprows=1)
    keys = [12043222, 12044121, 12044131, 12044141]
    published = published[(published["year"] == year) & published["key"].isin(keys)]
    basis = {"cte_level": 0.9, "tax_rate": 0.35, "mortality_multiplier": mortality}
    table = build_factors(run, keys=keys, overrides={"engine.chunk_size": 8}, **basis)
    assert table.to_numpy() == pytest.approx(published[table.columns].to_numpy(), rel=0.06)


def test_the_command_writes_a_file_that_says_it_is_modelled(tmp_path, capsys):
    out, run = tmp_path / "grid.csv", ROOT / "scenarios" / "two-regime-2003.toml"
    overrides = {"scenarios.count": 90, "engine.chunk_size": 8}
    options = [f"--set={key}={value}" for key, value in overrides.items()]
    with pytest.raises(SystemExit, match="0"):
        main(["factors", str(run), f"--out={out}", "--key=120441", "--cte-level=0.7", *options])
    assert "Wrote 21 nodes" in capsys.readouterr().out
    table = build_factors(run, keys=["120441"], cte_level=0.7, overrides=overrides)
    assert "not the official" in out.read_text().splitlines()[0]
    grid = read_factors(out, ReadOptions())
    assert len(table) == 21
    assert grid.cost[nodes_of(table["key"])] == pytest.approx(table["cost_factor"], abs=5e-7)
    modelled, level, scaling = cautions(grid)
    assert "modelled, not the official" in modelled
    assert "cte_level = 0.7; a reserve needs 0.65" in level
    assert "no scaling terms" in scaling


def test_factors_adjusted_to_a_products_design(printed_factors, tmp_path):
    """A4.3 H), for a 6% roll-up."""
    rider = {"design": "roll_up", "rollup_rate": 0.06, "rollup_cap": 2.5, "freeze_age": 80}
    method = {"factors": printed_factors, "products": {"plan": {"design": "roll5"}}}
    run = bare_run({"riders": {"gmdb": {**rider, "charge": 0.01}}}, alternative_methodology=method)
    out = tmp_path / "plan.csv"
    (row,) = build_factors(run | RUN, out, keys=[12044121], product="plan").to_numpy()
    ratios = np.divide(independent(12044121, rate=0.06), independent(12044121))
    expected = [12044121, *(ratios * [0.113006, 0.054302]), 0.835091, 0.029742]
    assert row == pytest.approx(expected, rel=2e-4)
    assert "for the product plan" in cautions(read_factors(out, ReadOptions()))[0]
    again = {"alternative_methodology.factors": out}
    with pytest.raises(InputError, match=r"cte_level: is 0\.9, but .* were built with 0\.65"):
        build_factors(run | RUN, product="plan", cte_level=0.9, overrides=again)
    with pytest.raises(InputError, match="holds the factors being adjusted"):
        build_factors(run, printed_factors, product="plan")
    by_column = {"products.plan.riders.gmdb.rollup_rate": {"column": "rate"}}
    with pytest.raises(InputError, match="takes a term from the column rate"):
        build_factors(run, product="plan", overrides=by_column)


def test_fund_classes_without_scenarios_are_left_out():
    with pytest.warns(UserWarning, match=r"no index BALANCED \(balanced\)"):
        assert build_factors(RUN, keys=[12044121, 12034121])["key"].tolist() == [12044121]


def test_an_override_that_factors_do_not_read_is_pointed_out():
    with pytest.warns(UserWarning, match=r"do not depend on reserve\.cte_level"):
        build_factors(RUN, keys=[12044121], overrides={"reserve.cte_level": 0.9})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"keys": [19]}, "no key .* starts with 19"),
        ({"keys": [1203]}, "no index BALANCED"),
        ({"cte_level": 65}, "cte_level: should be less than 1"),
        ({"product": "plan"}, "product: is unknown"),
    ],
)
def test_bad_requests(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        build_factors(RUN, tmp_path / "grid.csv", **arguments)
    assert not list(tmp_path.iterdir())
