"""Input that can be valued, but is unlikely to be what was meant."""

import dataclasses
import importlib
import pkgutil
import typing
from pathlib import Path

import equinox as eqx
import pandas as pd
import pytest

import vagpu
from tests.cases import bare_run, contracts
from vagpu.core.parameters import Bounded, ByAge, ByYear, YesOrNo
from vagpu.core.parts import Nested, kind_of
from vagpu.core.settings import Settings
from vagpu.core.usual import usual_of


def doubts(run, inforce=None, **changes):
    with pytest.warns(UserWarning) as given:
        vagpu.check(run, inforce=inforce, overrides=changes)
    return "\n".join(str(it.message) for it in given)


@pytest.mark.parametrize(
    ("key", "typed"),
    [
        ("assumptions.lapse.threshold", 110),
        ("assumptions.lapse.rate", 1),
        ("products.death.riders.gmdb.rollup_cap", 200),
        ("assets.default_cost", 0.1),
        ("assets.spread", 0.1),
        ("assumptions.mortality.multiplier", 10),
        ("assumptions.expenses.inflation", 0.25),
    ],
)
def test_a_percentage_typed_for_a_decimal_is_named(case, key, typed):
    run = case("percent-in-run-file")
    assert f"{key} is " not in doubts(run)
    assert f"{key} is " in doubts(run, **{key: typed})


def test_a_floor_above_its_cap_is_refused(case):
    with pytest.raises(vagpu.InputError, match=r"assumptions\.lapse.*floor"):
        vagpu.check(case("percent-in-run-file"), overrides={"assumptions.lapse.floor": 20})


def subclasses(cls):
    for module in pkgutil.walk_packages(vagpu.__path__, "vagpu."):
        if "__main__" not in module.name:
            importlib.import_module(module.name)
    found = cls.__subclasses__()
    for each in found:
        found += each.__subclasses__()
    return [it for it in found if it.__module__.startswith("vagpu.")]


def is_numeric(hint):
    if typing.get_origin(hint) is typing.Literal:
        return False
    return hint in (int, float) or any(map(is_numeric, typing.get_args(hint)))


def test_every_numeric_key_declares_its_usual_range():
    keys = {
        f"{cls.__name__}.{name}": usual_of(field.annotation, *field.metadata)
        for cls in subclasses(Settings)
        for name, field in cls.model_fields.items()
        if is_numeric(field.annotation)
    }
    for cls in subclasses(eqx.Module):
        hints = typing.get_type_hints(cls, include_extras=True)
        for field in dataclasses.fields(cls):
            kind = kind_of(hints[field.name])
            kind = kind.entry if isinstance(kind, ByAge | ByYear) else kind
            is_key = typing.get_origin(hints[field.name]) is not None
            if is_key and isinstance(kind, Bounded) and not isinstance(kind, YesOrNo | Nested):
                keys[f"{cls.__name__}.{field.name}"] = kind.usual
    assert len(keys) > 300
    assert [key for key, usual in keys.items() if usual is None] == []


@pytest.mark.parametrize("header", ["policy_count", "count", "wieght", "Weight (n)"])
def test_a_column_that_is_not_read_is_named(case, header):
    run = case("weight-header")
    pd.read_csv("inforce.csv", dtype=str).rename(columns={"policy_count": header}).to_csv(
        "inforce.csv", index=False
    )
    assert repr(header) in doubts(run)
    results = vagpu.value(run, overrides={"inforce.unused_columns": ["region"]})
    (warning,) = (it for it in results.warnings if "not read" in it)
    assert repr(header) in warning and "region" not in warning


def test_the_column_is_read_once_it_is_mapped(case):
    results = vagpu.value(
        case("weight-header"), overrides={"inforce.columns.weight": "policy_count"}
    )
    assert results.summary["aggregate_reserve"] == pytest.approx(1_811_289, abs=1)


def test_a_base_in_cents_is_named_and_shows_in_the_control_totals(case, command):
    finished = command("check", case("base-in-cents"))
    assert "row 2: gmdb_base is very large" in finished.err
    rows = pd.read_csv("inforce.csv")
    assert f"{(rows['gmdb_base'] * rows['weight']).sum():,.0f}" in finished.out


def test_an_account_in_cents_is_named():
    block = contracts({}, {"av_equity": 1e7}, {})
    assert "row 2: the account value and premium are far apart" in doubts(bare_run(), block)


def test_a_base_without_its_rider_is_named(case):
    assert "gmwb_base has an amount, but no rider of product income" in doubts(
        case("base-without-rider")
    )
    assert "gmab_base has an amount" in doubts(bare_run(), contracts(gmab_base=1e5))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"ag43.discount_rate": 0.04}, "no effect under cte: [ag43]"),
        ({"products.spare.asset_charge": 0.01}, "uses these: products.spare"),
        ({"assumptions.election.rate": 0.1}, "uses these: assumptions.election"),
        ({"hedging.proxy.paths": 2048, "hedging.method": "nested"}, "hedging.proxy has no effect"),
    ],
)
def test_what_has_no_effect_is_named(changes, named):
    assert named in doubts(bare_run(), contracts(), **changes)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_tables_of_other_standards_can_be_declared():
    run = bare_run(other_standards=["ag43"], ag43={"discount_rate": 0.04})
    assert vagpu.check(run, inforce=contracts())["contracts"].sum() == 1


def test_a_table_with_the_sexes_swapped_is_named(tmp_path):
    table = Path(vagpu.__file__).parent / "assumptions/tables/2012-iam-basic.csv"
    text = table.read_text(encoding="utf-8").replace("age,male,female", "age,female,male")
    (tmp_path / "own.csv").write_text(text, encoding="utf-8")
    changes = {"assumptions.mortality.table": tmp_path / "own.csv"}
    assert "are the sexes swapped?" in doubts(bare_run(), contracts(), **changes)
