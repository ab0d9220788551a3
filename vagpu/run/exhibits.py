"""Adds to a valuation what its `[exhibits]` asks for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vagpu.contracts.segments.placing import valuing_credits
from vagpu.core.errors import InputError
from vagpu.core.warning import warn
from vagpu.engine.checkpoints import Checkpoints
from vagpu.engine.projector import Progress
from vagpu.reserves.exhibits import benefits, contract_flows
from vagpu.reserves.standard import Standard
from vagpu.run.close_settings import ExhibitSettings
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, Inputs, load_inputs
from vagpu.run.manifest import describe_inputs, make_resumable
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.standards import prepare_standard
from vagpu.run.valuation import value_model, value_run


def value_with_exhibits(
    run_file: RunFile, inforce: Inforce, progress: Progress | None, checkpoints: Checkpoints | None
) -> Results:
    if not run_file.data.get("exhibits"):
        return value_run(run_file, inforce, progress, checkpoints)
    inputs = load_inputs(run_file, inforce, for_standard=True)
    with run_file.naming_problems():
        standard = prepare_standard(inputs, model := inputs.model(progress))
        warn_of_idle_inputs(inputs, "run")
        make_resumable(model, checkpoints, manifest := describe_inputs(inputs))
        return _with_exhibits(inputs, standard, value_model(inputs, model, standard, manifest))


def _with_exhibits(inputs: Inputs, standard: Standard, results: Results) -> Results:
    """What cannot be given is a warning, so that the valuation is not lost."""
    wanted, model = inputs.settings.exhibits, standard.model
    if wanted.benefits:
        block, opening = model.block, model.opening
        columns = benefits.benefit_columns(block, opening)
        contracts = results.contracts.assign(**columns)
        tables = {
            "benefit_moneyness": benefits.moneyness_by_benefit(block, opening, columns),
            "va_supplement": benefits.va_supplement(block, opening, contracts),
        }
        results = replace(results, contracts=contracts, tables=results.tables | tables)
    return _along_scenarios(wanted, standard, results) if wanted.follows_scenarios else results


def _along_scenarios(wanted: ExhibitSettings, standard: Standard, results: Results) -> Results:
    try:
        explanation = standard.explanation(None, False)
    except InputError as error:
        warn(f"[exhibits] can give no present values, cash flows or earned rates: {error}")
        return results
    model, block = explanation.model, valuing_credits(explanation.block, 1.0)
    count = model.market.scenarios
    scenarios = np.arange(count) if wanted.scenarios is None else np.unique(wanted.scenarios) - 1
    if scenarios[-1] >= count:
        warn(f"exhibits.scenarios goes beyond the run's {count} scenarios; those are left out.")
        if not len(scenarios := scenarios[scenarios < count]):
            return results
    discount, tables = standard.discount()[:, scenarios], dict[str, pd.DataFrame]()
    contracts, manifest = results.contracts, results.manifest
    if wanted.earned_rates:
        tables |= contract_flows.earned_rates(discount, scenarios, model.months_per_step)
    if wanted.present_values or wanted.cash_flows:
        values, flows = contract_flows.follow(
            model, block, scenarios, discount if wanted.present_values else None, wanted.cash_flows
        )
        contracts = contracts.join(values, on="contract_id")
        tables |= {} if flows is None else {"cash_flows": flows}
        if left := len(contracts) - len(block):
            warn(f"[exhibits] has no flows for the {left:,} contracts that are not projected.")
        work = model.projector
        manifest = manifest | {
            "contract_steps": work.contract_steps,
            "projection_seconds": work.seconds,
        }
    return Results(results.summary, contracts, results.tables | tables, manifest)
