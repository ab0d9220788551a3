"""A summary key without a label would be shown with no unit, on the pages and the terminal."""

import ast
from pathlib import Path

import pytest

import vagpu
from tests.cases import DEMO, demo_inforce
from vagpu.report.labels import in_words, known_label, wording
from vagpu.reserves.ag43.reserve import Totals
from vagpu.reserves.registry import standard_names
from vagpu.reserves.statutory.cte_amount import CteAmount
from vagpu.reserves.vm21.capital import Capital, ModelledCapital
from vagpu.reserves.vm21.reserve import AggregateReserve, ModelledReserve

STANDARDS = standard_names()
SUMMARIES = {"summary", "figures", "headline", "parts"}


def is_summary(node):
    return getattr(node, "attr", getattr(node, "id", None)) in SUMMARIES


def literal_keys(node):
    if isinstance(node, ast.BinOp):
        return literal_keys(node.left) + literal_keys(node.right)
    return node.keys if isinstance(node, ast.Dict) else []


def summary_keys(source):
    """Those that are spelt out, as in `summary["cte"] = ...` or `summary |= {"cte": ...}`."""
    keys = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.BinOp) and is_summary(node.left):
            keys += literal_keys(node.right)
        elif isinstance(node, ast.Assign | ast.AugAssign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                if is_summary(target):
                    keys += literal_keys(node.value)
                elif isinstance(target, ast.Subscript) and is_summary(target.value):
                    keys.append(target.slice)
    return {key.value for key in keys if isinstance(key, ast.Constant)}


def test_each_summary_key_in_the_source_has_a_label():
    package, keys = Path(vagpu.__file__).parent, set()
    for name in ("reserves", "hedging", "run", "studies"):
        for file in package.glob(f"{name}/**/*.py"):
            prefix = "alternative_methodology_" * (file.parent.name == "alternative")
            if "summary" in (source := file.read_text(encoding="utf-8")):
                keys |= {prefix + key for key in summary_keys(source)}
    for results in (Totals, CteAmount, Capital, ModelledCapital, AggregateReserve, ModelledReserve):
        keys |= {it for it in results._fields if "by_group" not in it and "on_guardrail" not in it}
    assert {"cte", "annuitization_floor", "pimr", "c3_capital", "modelled_cost"} <= keys
    assert {key for key in keys if not known_label(key)} == set()


def test_each_standard_has_a_name_and_no_key_has_two_units():
    assert [name for name in STANDARDS if in_words("standard", name) == name] == []
    keys = [key for texts in wording("labels")["units"].values() for key in texts]
    assert len(keys) == len(set(keys))


@pytest.mark.thorough
@pytest.mark.parametrize("standard", STANDARDS)
def test_each_key_of_a_real_summary_has_a_label(standard):
    """With those that the source builds from parts."""
    inforce = demo_inforce().query("product == 'protector'")[:3]
    overrides = {"standard": standard, "projection.step": "yearly", "scenarios.count": 20}
    overrides["reinsurance.half.share"] = 0.5
    summary = vagpu.value(DEMO, inforce=inforce, overrides=overrides).summary
    assert [key for key in summary if not known_label(key)] == []
