"""Margins on Anticipated Experience: AG 43 Section III B)8), A9.2 and A9.4, and VM-21 12.C."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vagpu.contracts.contract import WHOLE_BLOCK
from vagpu.core.errors import setting_error
from vagpu.engine.projector import Progress
from vagpu.reserves.vm21.capital import CapitalTerms
from vagpu.run.inputs import Inforce, Inputs, check_settings
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.stress import has_effect, own_rule
from vagpu.studies.prudent.revaluation import Revaluation, exceeds, modelled, scaled
from vagpu.studies.prudent.segments import business_segments, only
from vagpu.studies.prudent.standards import is_vm21


class Margin(NamedTuple):
    """A relative change in a segment's assumption or, with no products, a run-file key's value."""

    assumption: str
    segment: str
    products: tuple[str, ...]
    value: Any


def prudent_margins(run_file: RunFile, inforce: Inforce, progress: Progress | None) -> Results:
    """Each margin's direction is found with the others at Anticipated Experience: A9.2."""
    with run_file.naming_problems():
        revaluation = Revaluation(run_file, inforce, progress)
        if not (pairs := margins_to_try(revaluation.inputs)):
            cause = "is required: the relative margin on each assumption, such as lapse = 0.1"
            raise setting_error("prudent.margins", cause)
        anticipated = revaluation.value()
        base, rows, chosen, warnings = modelled(anticipated), [], [], []
        for pair in pairs:
            valued = [_valued(revaluation, [margin]) for margin in pair]
            first, second = (_requirement(revaluation.inputs, results) for results in valued)
            margin, results = pair[second > first], valued[second > first]
            other_way = modelled(valued[second <= first]) - base
            if is_applied := exceeds(
                max(first, second), _requirement(revaluation.inputs, anticipated)
            ):
                chosen.append(margin)
            else:
                results = anticipated
                warnings.append(
                    f"Neither change in {margin.assumption} raises the reserve of segment "
                    f"{margin.segment}, so it has no margin."
                )
            cost = results.summary["aggregate_reserve"] - anticipated.summary["aggregate_reserve"]
            rows.append(
                {
                    "assumption": margin.assumption,
                    "segment": margin.segment,
                    "applied": _described(margin) if is_applied else "none",
                    "cost": cost,
                    "modelled_cost": modelled(results) - base,
                    "other_way": other_way,
                }
            )
        prudent, table = _valued(revaluation, chosen), pd.DataFrame(rows)
        in_all = {}
        if is_vm21(revaluation.inputs.settings.standard):
            in_all, impacts = _impact(prudent, anticipated), []
            for pair in pairs:
                others = [margin for margin in chosen if margin not in pair]
                without = prudent if others == chosen else _valued(revaluation, others)
                impacts.append(_impact(prudent, without))
            table = table.join(pd.DataFrame(impacts))
    if exceeds(base + table["modelled_cost"].max(), modelled(prudent)):
        warnings.append("The margins offset each other: together they cost less than one alone.")
    results = revaluation.compared(anticipated, prudent, {"margins": table}, warnings)
    results.summary["interaction"] = results.summary["cost"] - float(table["cost"].sum())
    results.summary.update({key: None if np.isnan(it) else it for key, it in in_all.items()})
    return results


def _requirement(inputs: Inputs, results: Results) -> float:
    """What a margin should raise. Under VM-21 12.C.2 that is the modelled TAR, here unfloored."""
    summary = results.summary
    if "unfloored_capital_cte" not in summary:
        return modelled(results)
    capital = CapitalTerms.of(inputs.settings.vm21.c3)
    excess = summary["unfloored_capital_cte"] - summary["unfloored_cte_best_efforts"]
    return modelled(results) + float(capital.scalar * (1 - capital.tax_rate)) * excess


def _impact(prudent: Results, without: Results) -> dict[str, float]:
    """As VM-31 3.F.16 asks: the prudent run less one without the margin, at both CTE levels."""
    impact: dict[str, float] = {}
    for name, key in (
        ("impact", "unfloored_cte_best_efforts"),
        ("capital_impact", "unfloored_capital_cte"),
    ):
        whole, rest = (results.summary.get(key, 0.0) for results in (prudent, without))
        impact |= {name: whole - rest, f"{name}_share": (whole - rest) / (abs(whole) or np.nan)}
    return impact


def margins_to_try(inputs: Inputs) -> list[tuple[Margin, Margin]]:
    """Each one both ways."""
    settings, segments, pairs = inputs.settings.prudent, business_segments(inputs), []
    for key, size in settings.margins.items():
        if cause := own_rule(key, inputs.block):
            cause += "; give a range of that rule's keys in prudent.ranges"
            raise setting_error(f"prudent.margins.{key}", cause)
        if not has_effect(key, inputs.block):
            cause = "has nothing to change: no contract of this inforce uses that assumption"
            raise setting_error(f"prudent.margins.{key}", cause)
        for name, products in segments.items():
            if has_effect(key, only(inputs.block, products)):
                pairs.append(
                    (Margin(key, name, products, -size), Margin(key, name, products, size))
                )
    named = replace(inputs.run_file, name=f"{inputs.run_file.name} with prudent.ranges")
    for key, ends in settings.ranges.items():
        for end in ends:
            check_settings(named.changed({key: end}))
        pairs.append((Margin(key, WHOLE_BLOCK, (), ends[0]), Margin(key, WHOLE_BLOCK, (), ends[1])))
    return pairs


def _valued(revaluation: Revaluation, margins: list[Margin]) -> Results:
    inputs = revaluation.changed({it.assumption: it.value for it in margins if not it.products})
    block = inputs.block
    for margin in (margin for margin in margins if margin.products):
        block = scaled(block, margin.products, margin.assumption, margin.value)
    return revaluation.value(block, inputs)


def _described(margin: Margin) -> str:
    if not margin.products:
        return f"set to {margin.value}"
    return f"{'up' if margin.value > 0 else 'down'} {100 * abs(margin.value):g}%"
