"""Users' own classes, among them the manual's example exactly as printed."""

import re
import tomllib
import warnings
from pathlib import Path

import jax.numpy as jnp
import pytest

import vagpu
from tests.cases import above_cash_value, bare_run, contracts, level_returns
from vagpu.core.settings import merged

MANUAL = (Path(__file__).parents[2] / "docs" / "extending.md").read_text(encoding="utf-8")
SOURCE, KEYS = (re.search(rf"```{kind}\n(.*?)```", MANUAL, re.S)[1] for kind in ("python", "toml"))
BLOCK = contracts(product="classic", highest_value=150_000, gmdb_base=150_000)
COMMON = bare_run(
    scenarios=level_returns(0.0, 0.05, 50),
    assumptions={"mortality": {"multiplier": 1.0}, "withdrawals": {"rate": 0.04}},
)


@pytest.fixture
def own_rules(tmp_path, monkeypatch):
    (tmp_path / "my_rules.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)
    return merged(COMMON, tomllib.loads(KEYS))


def test_a_users_rider_matches_the_built_in_one_that_it_restates(own_rules):
    overrides = {"products.classic.riders.high_water.share": 1.0}
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)  # a fall back from the fused kernel
        own = vagpu.value(own_rules, inforce=BLOCK, overrides=overrides)
    built_in = {"products.classic.riders": {"gmdb": {"design": "ratchet", "charge": 0.002}}}
    expected = vagpu.value(own_rules, inforce=BLOCK, overrides=built_in)
    assert above_cash_value(expected) > 1000
    assert above_cash_value(own) == pytest.approx(above_cash_value(expected), rel=1e-12)
    assert any(path.endswith("my_rules.py") for path in own.manifest["input_hashes"])


def test_a_users_lapse_rule_sets_the_lapses(own_rules):
    flows = vagpu.explain(own_rules, inforce=BLOCK, scenario=1)
    assert flows["lapses"][1] == pytest.approx((1 - 0.018191) * 0.10 * 100 / 135)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("class", "my_rules.py:FadingLaps", "did you mean 'FadingLapse'"),
        ("class", "absent.py:Rule", "cannot be read"),
        ("class", "my_rules.py:HighWaterDeathBenefit", "should subclass vagpu.LapseRule"),
        ("first_yaer", 0.1, "did you mean 'first_year'"),
    ],
)
def test_a_wrong_reference_is_named(own_rules, key, value, message):
    with pytest.raises(vagpu.InputError, match=message):
        vagpu.check(own_rules, inforce=BLOCK, overrides={f"assumptions.lapse.{key}": value})


class Undefined(vagpu.LapseRule):
    def yearly_rate(self, situation, now):
        return jnp.log(-situation.account_value)


def test_a_rule_that_gives_nan_stops_the_run():
    run = bare_run({"asset_charge": 0.01}, assumptions={"lapse": {"class": Undefined}})
    with pytest.raises(vagpu.InputError, match="not a finite number"):
        vagpu.value(run, inforce=contracts())


def test_a_misspelt_method_draws_a_warning(own_rules, tmp_path):
    with pytest.warns(UserWarning) as given:
        vagpu.check(own_rules, inforce=BLOCK)
    assert not any("did you mean" in str(it.message) for it in given)
    (tmp_path / "my_rules.py").write_text(SOURCE.replace("death_claim", "death_claims"))
    with pytest.warns(UserWarning, match="death_claims; did you mean death_claim"):
        vagpu.check(own_rules, inforce=BLOCK)


def test_a_fault_in_a_users_code_is_named_with_its_line(own_rules, tmp_path):
    (tmp_path / "my_rules.py").write_text(SOURCE.replace("completed_years", "duration"))
    line = SOURCE[: SOURCE.index("completed_years")].count("\n") + 1
    with pytest.raises(vagpu.InputError, match=rf"my_rules.py, line {line}: schedule raised Attr"):
        vagpu.value(own_rules, inforce=BLOCK)
