"""The change between two closes, one cause at a time."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.core.errors import InputError
from vagpu.core.memory import Memory
from vagpu.core.period import months_since
from vagpu.core.warning import warn
from vagpu.engine.projector import Progress
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, Inputs, check_settings, load_inputs
from vagpu.run.reconciliation import weights_of
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.studies.movement import matching, run_files
from vagpu.studies.movement.ageing import Ageing, after_fund_returns
from vagpu.studies.movement.steps import BEFORE, Movement
from vagpu.studies.roll.records import ORIGIN

_SUBTOTALS = {
    BEFORE: (BEFORE,),
    "inforce": ("time", "terminations", "contract_changes", "new_business"),
    "market": ("fund_returns", "rates", "hedges"),
    "assumptions": ("assumptions",),
    "method": ("method",),
}
_MOST_ROLLS = 4


def attribute(
    before: RunFile,
    after: RunFile,
    inforces: tuple[Inforce, Inforce],
    progress: Progress | None,
) -> Results:
    """The results of `after`, with the table `movement` and its subtotals in `attribution`."""
    memory, movement, new = Memory(), Movement(progress), run_files.full_data(after)
    checked = [check_settings(it) for it in (before, after)]
    opening, closing = (
        load_inputs(run, inforce, for_standard=True, memory=memory)
        for run, inforce in zip(checked, inforces, strict=True)
    )
    for inputs in (opening, closing):
        warn_of_idle_inputs(inputs, "attribute")

    def between(step: str, data: run_files.Data) -> Inputs:
        run_file = replace(after, name=f"{before.name} after the {step} step", data=data)
        return load_inputs(run_file, inforces[1], for_standard=True, memory=memory)

    def on_later_inforce(aged: Inputs) -> run_files.Data:
        is_rolled = ORIGIN in closing.table.columns
        return run_files.on_later_inforce(before, aged.run_file, new, is_rolled)

    ageing, expected = _aged(opening, closing, memory)
    later = between("new_business", on_later_inforce(expected))
    with after.naming_problems():
        aged, growth = _on_actual_returns(ageing, expected, later, closing)
    if (data := on_later_inforce(aged)) != later.run_file.data:  # Hedges move with the indices.
        later = between("new_business", data)
    places = matching.later_places(aged.block, opening.block, later.block)
    staying = matching.actual_weights(aged.block, places, later.block)
    is_new = matching.is_new(later.block, opening.block, aged.block)
    _warn_of_poor_matches(opening, closing, is_new)

    first = movement.value(BEFORE, opening).manifest
    movement.add("time", expected)
    movement.add("fund_returns", aged)
    movement.add("terminations", _weighing(aged, staying))
    movement.add("contract_changes", _weighing(later, weights_of(later.block) * ~is_new))
    movement.add("new_business", later)
    for step, changed in run_files.later_steps(data, new):
        movement.add(step, None if changed == data else between(step, changed))
        data = changed
    results = movement.value("method", closing)

    table, count = movement.table(), weights_of(opening.block).sum()
    subtotals = _subtotals(table)
    summary = results.summary | {
        "aggregate_reserve_before": float(table["aggregate_reserve"].iloc[0]),
        **{f"change_from_{k}": it for k, it in subtotals[["step", "change"]].values[1:]},
        "expected_terminations": float(count - weights_of(aged.block).sum()),
        "actual_terminations": float(count - staying.sum()),
        "new_contracts": float(weights_of(later.block)[is_new].sum()),
    }
    returns = {
        "expected_return": ageing.exposures @ ageing.expected - 1,
        "actual_return": growth - 1,
    }
    funds = pd.DataFrame({"fund": list(opening.catalogue.funds), **returns})
    tables = {
        "movement": table,
        "attribution": subtotals,
        "fund_returns": funds[funds["fund"].isin(opening.catalogue.offered)],
    }
    earlier = {"before": {key: first[key] for key in ("input_hashes", "run_file")}}
    manifest = results.manifest | earlier | movement.work
    return Results(summary, results.contracts, results.tables | tables, manifest)


def _aged(opening: Inputs, closing: Inputs, memory: Memory) -> tuple[Ageing, Inputs]:
    """As expected, in whole months."""
    first, last = (np.datetime64(it.settings.valuation_date, "D") for it in (opening, closing))
    months, new = int(months_since(np.array(first), last)), run_files.full_data(closing.run_file)
    cause = f"{last} is before {first}"
    if last >= first:
        try:
            ageing = Ageing(opening, months, new, memory)
            return ageing, ageing.along()
        except InputError as error:
            cause = str(error)
    warn(
        "The block could not be aged, so the step `time` is 0 and its effect falls in the three "
        f"steps after it: {cause}"
    )
    return Ageing(opening, 0, new, memory), opening


def _on_actual_returns(
    ageing: Ageing, aged: Inputs, later: Inputs, closing: Inputs
) -> tuple[Inputs, Float[np.ndarray, " fund"]]:
    """With each fund's growth before fees."""
    if (given := closing.settings.attribution.returns) is not None:
        levels = ageing.levels(given, "attribution.returns")
        return ageing.along(levels), ageing.exposures @ levels

    def beyond(inputs: Inputs) -> matching.Growth:
        places = matching.later_places(inputs.block, ageing.opening.block, later.block)
        return matching.growth_beyond(inputs, places, later)

    # Step-ups, lapses and hedges follow the returns, so the block is aged again on those found.
    levels, growth = ageing.expected, beyond(aged)
    for _ in range(_MOST_ROLLS * bool(ageing.months)):
        if np.abs(excess := growth.fitted(ageing.exposures)).max() < 1e-7:
            break
        levels = levels * (1 + excess)
        growth = beyond(aged := ageing.along(levels))
    by_fund = 1 + growth.fitted(np.eye(len(ageing.exposures)))
    return after_fund_returns(aged, by_fund), by_fund * (ageing.exposures @ levels)


def _weighing(inputs: Inputs, weights: Float[np.ndarray, " contract"]) -> Inputs:
    block = matching.reweighted(inputs.block, weights)
    return inputs if block is inputs.block else replace(inputs, block=block)


def _warn_of_poor_matches(opening: Inputs, closing: Inputs, is_new: np.ndarray) -> None:
    if is_new.all():
        warn(
            "No contract id is in both inforces, so every earlier contract counts as terminated "
            "and every later one as new business."
        )
    elif opening.settings.inforce.model_points != closing.settings.inforce.model_points:
        warn("A change of model points counts as terminations and new business.")


def _subtotals(movement: pd.DataFrame) -> pd.DataFrame:
    by_step = movement.set_index("step")
    changes = pd.DataFrame({name: by_step.loc[[*it]].sum() for name, it in _SUBTOTALS.items()}).T
    table = changes[["aggregate_reserve", "cash_surrender_value"]].cumsum()
    table.iloc[-1] = by_step[table.columns].iloc[-1]  # to the last bit
    changes.loc[BEFORE] = 0.0
    table["change"] = changes["aggregate_reserve"]
    table["change_above_cash_value"] = changes["above_cash_value"]
    return table.rename_axis("step").reset_index()
