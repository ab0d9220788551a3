"""The cash flows behind a figure, step by step, in one scenario."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import jax
import numpy as np
import pandas as pd

from vagpu.contracts.contract import Block
from vagpu.core.errors import InputError, Problem
from vagpu.engine.chunks import cut_chunks
from vagpu.engine.trace import trace
from vagpu.hedging.programme import Hedges
from vagpu.projection.flows import Flows
from vagpu.projection.market import Market
from vagpu.reserves.ag43.aggregate_reserve import Ag43
from vagpu.reserves.ag43.standard_scenario import StandardScenario
from vagpu.reserves.cte_amount import accumulated_deficiencies
from vagpu.reserves.earlier.academy import Academy
from vagpu.reserves.model import Basis, Model
from vagpu.reserves.vm21.explanation import Explanation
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
    is_vm21 = inputs.settings.standard.startswith("vm21")
    if prescribed and (scenario == "standard" or not is_vm21):
        raise InputError(Problem("prescribed", "needs a VM-21 standard and a numbered scenario"))
    if scenario == "standard":
        return StandardScenario(model, inputs.settings.ag43).explain(contract)
    if inputs.settings.standard in ("ag34", "ag39", "ag-mmmm"):
        cause = 'is a formula reserve, with no scenario to trace; standard = "cte" has them'
        raise InputError(Problem(inputs.settings.standard, cause))
    if isinstance(scenario, str) or not 1 <= scenario <= model.market.scenarios:
        cause = (
            f"there is no scenario {scenario}; they run from 1 to {model.market.scenarios}, "
            "and `standard` is the Standard Scenario of AG 43"
        )
        raise InputError(Problem("scenario", cause))
    market = jax.tree.map(lambda series: series[..., scenario - 1 : scenario], model.market)
    if is_vm21:
        explanation = Explanation(prepare_standard(inputs, model), contract, prescribed)
        traced = [_traced(block, market, model.months_per_step) for block in explanation.blocks]
        table = _table(replace(explanation.model, market=market), traced)
        return table.assign(**explanation.deficiencies(traced, scenario - 1))
    standard = prepare_standard(inputs, model)
    if contract is not None:
        model = _one_contract(model, str(contract), market)
    else:
        projected = standard.cte_side.projected if isinstance(standard, Ag43) else None
        model = _whole_block(projected or model, market, scenario - 1)
    if isinstance(standard, Academy):
        model = standard.on_own_basis(model)
    flows = _traced(model.block, market, model.months_per_step)
    ledger = {line: flows.get(line, np.zeros_like(market.earned_rate)) for line in model.lines}
    accumulated, discount = accumulated_deficiencies(model, 0, ledger, Basis())
    return _table(model, [flows]).assign(
        accumulated_deficiency=accumulated[:, 0], present_value=accumulated[:, 0] * discount[:, 0]
    )


def _one_contract(model: Model, contract: str, market: Market) -> Model:
    """Without what belongs to the block: hedges, bonds and treaties' aggregate limits."""
    alone = replace(
        model,
        block=model.block.as_one_group().select(model.block.position_of(contract)),
        market=market,
        assets=model.assets.model_copy(update={"starting_assets": None, "bonds": None}),
        agreements={
            name: agreement.model_copy(update={"aggregate": None})
            for name, agreement in model.agreements.items()
        },
    )
    alone.hedges = Hedges()
    return alone


def _whole_block(model: Model, market: Market, scenario: int) -> Model:
    starting = None
    if model.assets.starting_assets is not None:
        groups = range(len(model.block.group_names))
        starting = sum(map(model.general_account.starting_assets, groups))
    assets = model.assets.model_copy(update={"starting_assets": starting})
    whole = replace(model, block=model.block.as_one_group(), market=market, assets=assets)
    held, traded = jax.tree.map(
        lambda flows: flows[:, scenario : scenario + 1], (model.hedges.held, model.hedges.traded)
    )
    whole.hedges = Hedges(held=held, traded=traded)
    return whole


def _traced(block: Block, market: Market, months: int) -> dict[str, Any]:
    chunks = cut_chunks(block.batches, block.group, 256)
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
        "general_account_reserve": opening.fixed_account.sum(),
        "fixed_account": opening.fixed_account.sum(),
        "unamortized_surrender_charge": opening.surrender_charge.sum(),
    }
    names = [name for name in dict.fromkeys([*Flows._fields, *sorted(flows)]) if name in flows]
    table = pd.DataFrame(
        {name: np.append(at_start.get(name, 0.0), flows[name][:, 0]) for name in names}
    )
    table.loc[0, table.columns.str.endswith("_guarantee")] = np.nan
    table.insert(0, "month", months * np.arange(len(table)))
    table["earned_rate"] = np.append(0.0, model.market.earned_rate[:, 0])
    return table
