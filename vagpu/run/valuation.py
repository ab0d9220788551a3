"""From a run file to results."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from vagpu.contracts.amounts import benefit_bases
from vagpu.core.warning import is_listened_to
from vagpu.economy import calibration_index, check_calibration
from vagpu.engine.checkpoints import Checkpoints
from vagpu.engine.projector import Progress
from vagpu.hedging.pricing import pricing_model
from vagpu.reserves.model import Model, Outcome
from vagpu.reserves.standard import Standard
from vagpu.reserves.statutory.tolerance_exhibits import ran_exactly
from vagpu.run.cost import cost_of
from vagpu.run.hedge_disclosures import hedge_disclosures
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, Inputs, load_inputs
from vagpu.run.manifest import describe_inputs, make_resumable
from vagpu.run.reconciliation import stated_cash_values, weights_of
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.standards import prepare_standard


def check_run(
    run_file: RunFile, inforce: Inforce, check_more: Callable[[Inputs, Model], None]
) -> dict[str, pd.DataFrame]:
    """The `totals` by product, and the reconciliation. `check_more` is for the layers above."""
    inputs = load_inputs(run_file, inforce, for_standard=True)
    model = inputs.model()
    standard = prepare_standard(inputs, model)
    if model.fair_value.scenarios is not None:
        with inputs.run_file.naming_problems():
            pricing_model(model, model.fair_value)
    check_more(inputs, model)
    warn_of_idle_inputs(inputs, "check")
    with inputs.run_file.naming_problems():
        cost = cost_of(standard)
    contracts, bases = contract_table(model).assign(contracts=1), dict[str, np.ndarray]()
    for batch in model.block.batches:
        for name, amounts in benefit_bases(batch).items():
            totals = bases.setdefault(name, np.zeros(len(contracts)))
            totals[batch.positions] = batch.contracts.weight * amounts
    summed = ["contracts", "account_value", "cash_surrender_value", *bases]
    by_product = contracts.assign(**bases).groupby("product", observed=True)[summed]
    empty = contracts[(contracts["account_value"] == 0) & (contracts["guarantee"] > 0)]
    return {
        "totals": by_product.sum().reset_index(),
        "empty_accounts": empty.groupby("product")[["contracts", "guarantee"]].sum().reset_index(),
        **inputs.reconciliation.tables,
        **({"cost": cost} if len(cost) else {}),
    }


def value_run(
    run_file: RunFile, inforce: Inforce, progress: Progress | None, checkpoints: Checkpoints | None
) -> Results:
    inputs = load_inputs(run_file, inforce, for_standard=True)
    with run_file.naming_problems():
        model = inputs.model(progress)
        warn_of_idle_inputs(inputs, "run")
        make_resumable(model, checkpoints, manifest := describe_inputs(inputs))
        return value_model(inputs, model, manifest=manifest)


def value_model(
    inputs: Inputs,
    model: Model,
    standard: Standard | None = None,
    manifest: dict[str, Any] | None = None,
) -> Results:
    standard = standard or prepare_standard(inputs, model)
    manifest = describe_inputs(inputs) if manifest is None else manifest
    outcome = standard.value()
    name = inputs.settings.standard
    if inputs.settings.alternative_methodology and not standard.has_alternative_methodology:
        outcome.warnings.append(
            f'standard = "{name}" values every contract without [alternative_methodology].'
        )
    if (tolerance := model.projector.tolerance) and "sampling_error" not in outcome.summary:
        ran_exactly(outcome, tolerance, f"{name} has no projection here that can be dealt")
    if warning := inputs.settings.stress.warning:
        outcome.warnings.insert(0, warning)
    _record_calibration(inputs, outcome)
    disclosed = hedge_disclosures(standard)
    outcome.summary |= disclosed.summary
    outcome.tables |= disclosed.tables
    outcome.warnings += disclosed.warnings
    summary = {
        "standard": inputs.settings.standard,
        "valuation_date": inputs.settings.valuation_date.isoformat(),
        "contracts": len(inputs.block),
        "scenarios": inputs.scenarios.count if inputs.settings.is_stochastic else 0,
        "projection_years": inputs.scenarios.months // 12,
        "account_value": float(model.opening.account_value.sum()),
        "cash_surrender_value": float(model.opening.cash_surrender_value.sum()),
        **outcome.summary,
    }
    if model.ceded.reserve.any():
        summary["coinsured_reserve"] = float(model.ceded.reserve.sum())
        outcome.contracts["coinsured_reserve"] = model.ceded.reserve
    manifest |= {
        "contract_steps": model.projector.contract_steps,
        "projection_seconds": model.projector.seconds,
        "resumed_chunks": model.projector.resumed_chunks,
        "warnings": outcome.warnings,
    }
    contracts = contract_table(model).assign(**outcome.contracts)
    reconciled = inputs.reconciliation.tables if is_listened_to() else {}
    return Results(summary, contracts, outcome.tables | reconciled, manifest)


def contract_table(model: Model) -> pd.DataFrame:
    block = model.block

    def labels(names: tuple[str, ...], codes: np.ndarray) -> Any:
        return pd.array(names, dtype="str").take(codes)

    stated = {}
    if (values := stated_cash_values(model.inforce)) is not None:
        stated["extract_cash_surrender_value"] = weights_of(block) * values[block.records]
    return pd.DataFrame(
        {
            "contract_id": block.ids.astype("str").array,
            "product": labels(block.product_names, block.product),
            "group": labels(block.group_names, block.group),
            "account_value": model.opening.account_value,
            "cash_surrender_value": model.opening.cash_surrender_value,
            "guarantee": model.opening.guarantee,
            **stated,
        }
    )


def _record_calibration(inputs: Inputs, outcome: Outcome) -> None:
    """AG 43 A5.2 and A5.4."""
    rules = inputs.settings.rules
    if (table := rules.calibration_table) is None or outcome.tables["scenarios"].empty:
        return
    index = calibration_index(inputs.settings.scenarios)
    if index is None:
        outcome.warnings.append(
            "The scenarios name no US equity index, so their calibration was not checked."
        )
        return
    calibration = check_calibration(inputs.scenarios, table, index)
    outcome.tables["calibration"] = calibration.points
    if len(calibration.later):
        outcome.tables["later_calibration"] = calibration.later
    outcome.tables["wealth_ratios"] = calibration.statistics
    outcome.tables["correlations"] = calibration.correlations.reset_index()
    outcome.summary["calibration_points"] = len(calibration.points)
    outcome.summary["calibration_points_met"] = int(calibration.points["passed"].sum())
    if calibration.advice and rules.requires_calibration:
        outcome.warnings.append(calibration.advice)
