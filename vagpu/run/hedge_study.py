"""From a run file to the effectiveness study: its strategies side by side on the same paths."""

from collections.abc import Callable
from typing import Any

from vagpu.engine.checkpoints import Checkpoints
from vagpu.engine.projector import Progress
from vagpu.hedging.effectiveness.back_test import back_test
from vagpu.hedging.findings import Findings
from vagpu.run.hedge_comparison import Comparison
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, load_inputs
from vagpu.run.manifest import describe_inputs, make_resumable
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.valuation import contract_table


def study_hedges(
    run_file: RunFile,
    inforce: Inforce,
    progress: Progress | None,
    checkpoints: Checkpoints | None,
    compare: Callable[[Comparison], Findings] = lambda it: it.findings(it.own_cases()),
) -> Results:
    inputs = load_inputs(run_file, inforce)
    warn_of_idle_inputs(inputs, "hedge")
    with inputs.run_file.naming_problems():
        model = inputs.model(progress)
        make_resumable(model, checkpoints, manifest := describe_inputs(inputs))
        comparison = Comparison(inputs, model)
        return _results(comparison, compare(comparison), manifest)


def _results(comparison: Comparison, found: Findings, manifest: dict[str, Any]) -> Results:
    inputs, model, dynamic = comparison.inputs, comparison.model, comparison.dynamic
    programme = model.programme
    if programme.history and model.hedging.back_test:
        found |= back_test(dynamic, programme.history, model.hedging.back_test.paths)
    if stress := inputs.settings.stress.warning:
        found.warnings.insert(0, stress)
    contracts = contract_table(model)[model.block.group == programme.group]
    summary = {
        "valuation_date": model.valuation_date.isoformat(),
        "contracts": len(contracts),
        "scenarios": model.scenarios.count,
        "account_value": float(contracts["account_value"].sum()),
        "cash_surrender_value": float(contracts["cash_surrender_value"].sum()),
        "cte_level": model.reserve.cte_level,
        **found.summary,
    }
    manifest |= {
        "contract_steps": model.projector.contract_steps,
        "projection_seconds": model.projector.seconds,
        "resumed_chunks": model.projector.resumed_chunks,
        "warnings": found.warnings,
    }
    return Results(summary, contracts.reset_index(drop=True), found.tables, manifest)
