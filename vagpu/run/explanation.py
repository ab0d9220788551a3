"""The cash flows behind a figure, step by step, in one scenario."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import jax
import numpy as np
import pandas as pd

from vagpu.contracts.contract import Block
from vagpu.contracts.segments.placing import valuing_credits
from vagpu.core.errors import InputError, Problem
from vagpu.engine.chunks import cut_chunks
from vagpu.engine.trace import PER_BASE, trace
from vagpu.projection.flows import Flows
from vagpu.projection.market import Market
from vagpu.reserves.ag43.standard_scenario import StandardScenario
from vagpu.reserves.model import Model
from vagpu.reserves.standard import NEEDS_PRESCRIBED_RUN
from vagpu.run.inputs import Inputs
from vagpu.run.standards import prepare_standard


def explain(
    inputs: Inputs, scenario: int | Literal["standard"], contract: str | None, prescribed: bool
) -> pd.DataFrame:
    """A row for time 0 and for each step, of one contract or else of the whole block.

    Amounts are multiplied by the contracts in force, so the contracts' tables add up to the
    block's, whose greatest year-end present value is in `scenarios.csv`.
    """
    model = inputs.model()
    if scenario == "standard":
        if prescribed:
            raise InputError(Problem("prescribed", NEEDS_PRESCRIBED_RUN))
        if model.block.has_segments:
            cause = "the Standard Scenario of AG 43 has no rule for index-linked segments"
            raise InputError(Problem("scenario", cause))
        return StandardScenario(model, inputs.settings.ag43).explain(contract)
    standard = prepare_standard(inputs, model)
    explanation = standard.explanation(None if contract is None else str(contract), prescribed)
    if isinstance(scenario, str) or not 1 <= scenario <= model.market.scenarios:
        cause = (
            f"there is no scenario {scenario}; they run from 1 to {model.market.scenarios}, "
            "and `standard` is the Standard Scenario of AG 43"
        )
        raise InputError(Problem("scenario", cause))
    market = jax.tree.map(lambda series: series[..., scenario - 1 : scenario], model.market)
    traced = [_traced(block, market, model.months_per_step) for block in explanation.blocks]
    table = _table(replace(explanation.model, market=market), traced)
    return table.assign(**explanation.deficiencies(traced, scenario - 1))


def _traced(block: Block, market: Market, months: int) -> dict[str, Any]:
    chunks = cut_chunks(valuing_credits(block, 1.0).batches, block.group, 256)
    return _added(trace(chunk, market, months) for chunk in chunks)


def _added(parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    flows: dict[str, Any] = defaultdict(float)
    for part in parts:
        for name, amounts in part.items():
            flows[name] += amounts
    return flows


def _table(model: Model, traced: list[dict[str, Any]]) -> pd.DataFrame:
    block, months, flows = model.block, model.months_per_step, _added(traced)
    opening = model.opening
    at_start = {
        "in_force": sum(batch.contracts.weight.sum() for batch in block.batches),
        "account_value": opening.account_value.sum(),
        "separate_account": opening.separate_account.sum(),
        "general_account_reserve": opening.general_account_reserve.sum(),
        "segments": opening.segments.sum(),
        "index_hedges": opening.index_hedges.sum(),
        "fixed_account": opening.fixed_account.sum(),
        "unamortized_surrender_charge": opening.surrender_charge.sum(),
    }
    names = [name for name in dict.fromkeys([*Flows._fields, *sorted(flows)]) if name in flows]
    names.remove("assets_apart")
    table = pd.DataFrame(
        {name: np.append(at_start.get(name, 0.0), flows[name][:, 0]) for name in names}
    )
    table.loc[0, table.columns.str.endswith("_guarantee")] = np.nan
    for name in model.catalogue.menu.segments:
        table.loc[0, table.columns.str.match(rf"{re.escape(name)}_(base|interim_value|leg_)")] = (
            np.nan
        )
    for name in (name for name in names if name.startswith(PER_BASE)):
        segment, _, figure = name.removeprefix(PER_BASE).partition(":")
        table[f"{segment}_{figure}"] = table.pop(name) / table[f"{segment}_base"].replace(0, np.nan)
    table.insert(0, "month", months * np.arange(len(table)))
    table["earned_rate"] = np.append(0.0, model.market.earned_rate[:, 0])
    return table
