"""From a run file to the fair value of its guarantees, their Greeks and the fair rider fee."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vagpu.core.warning import warn
from vagpu.engine.checkpoints import Checkpoints
from vagpu.engine.deal import Tolerance
from vagpu.engine.projector import Progress
from vagpu.hedging.dealt_greeks import dealt_greeks
from vagpu.hedging.estimates import Estimate, Figure, in_order
from vagpu.hedging.fair_fee import GREATEST_FEE, fair_fees
from vagpu.hedging.greeks import greeks_of
from vagpu.hedging.index_credits import index_credit_figures
from vagpu.hedging.index_options import option_positions
from vagpu.hedging.pricer import Pricer
from vagpu.hedging.pricing import horizon_warnings
from vagpu.reserves.model import Model
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, Inputs
from vagpu.run.manifest import describe_inputs, make_resumable
from vagpu.run.night import Night
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.valuation import contract_table

_FAIR_FEE = Figure("fair_fee")


def with_grid(run_file: RunFile, grid: Mapping[str, Any]) -> RunFile:
    """NumPy's numbers become Python's, which are all that a run file holds."""
    plain = {key: it.tolist() if hasattr(it, "tolist") else it for key, it in grid.items()}
    return run_file.changed({f"fair_value.grid.{key}": it for key, it in plain.items()})


def price_run(
    run_file: RunFile,
    inforce: Inforce,
    progress: Progress | None,
    checkpoints: Checkpoints | None,
    since: tuple[RunFile, Inforce] | None = None,
) -> Results:
    """`since` is an earlier run, from which profit and loss is explained."""
    earlier = since and Night(*since, progress)
    night = Night(run_file, inforce, progress)
    inputs, model = night.inputs, night.model
    warn_of_idle_inputs(inputs, "greeks")
    with inputs.run_file.naming_problems():
        night.check(earlier)
        make_resumable(model, checkpoints, manifest := describe_inputs(inputs))
        tolerance = model.projector.tolerance
        if tolerance and (night.grid or earlier):
            warn(tolerance.unused("a grid of shocks or a profit and loss needs every scenario"))
            tolerance = None
        results = night.completed(_price(inputs, model, night.pricer, manifest, tolerance), earlier)
    projectors = [it.model.projector for it in (night, earlier) if it]
    results.manifest["contract_steps"] = sum(it.contract_steps for it in projectors)
    results.manifest["projection_seconds"] = sum(it.seconds for it in projectors)
    return results


def _price(
    inputs: Inputs,
    model: Model,
    pricer: Pricer,
    manifest: dict[str, Any],
    tolerance: Tolerance | None,
) -> Results:
    found, stated = dealt_greeks(pricer, tolerance) if tolerance else (greeks_of(pricer), {})
    block, contracts = dict(found.block), dict(found.contracts)
    warnings = [*pricer.warnings, *_left_out(model), *found.warnings]
    if "fair_fee" in pricer.measures:
        fee = fair_fees(pricer, by_contract=False)
        block[_FAIR_FEE] = Estimate(*(float(part[0]) for part in fee))
        if model.fair_value.contract_greeks:
            contracts[_FAIR_FEE] = fair_fees(pricer, True) if len(model.block) > 1 else fee
        if np.isnan(fee.value[0]):
            warnings.append(f"No rider fee up to {GREATEST_FEE:.0%} pays for the guarantees.")
    if stress := inputs.settings.stress.warning:
        warnings.insert(0, stress)
    totals = {figure: estimate for figure, estimate in block.items() if not figure.factor}
    summary = {
        "valuation_date": model.valuation_date.isoformat(),
        "contracts": len(model.block),
        "scenarios": pricer.count,
        "projection_years": model.scenarios.months // 12,
        "account_value": float(model.opening.account_value.sum()),
    }
    summary |= {key: None if np.isnan(it) else it for key, it in _columns(totals).items()}
    summary |= stated
    rows = [(*figure, *block[figure]) for figure in in_order(block)]
    tables = {
        "greeks": pd.DataFrame(rows, columns=[*Figure._fields, *Estimate._fields]),
        "scenarios": pd.DataFrame(
            {"scenario": np.arange(1, pricer.count + 1), "present_value": found.present_values}
        ),
    }
    if model.block.has_segments:
        for name, estimate in index_credit_figures(pricer).items():
            summary[name], summary[f"{name}_standard_error"] = estimate
        tables["option_positions"] = option_positions(model.block, model.valuation_date)
    by_contract = pd.concat([contract_table(model), pd.DataFrame(_columns(contracts))], axis=1)
    manifest |= {
        "resumed_chunks": model.projector.resumed_chunks,
        "warnings": warnings,
    }
    return Results(summary, by_contract, tables, manifest)


def _columns(figures: Mapping[Figure, Estimate]) -> dict[str, Any]:
    columns = {}
    for figure in in_order(figures):
        name = "_".join(filter(None, figure))
        columns[name], columns[f"{name}_standard_error"] = figures[figure]
    return columns


def _left_out(model: Model) -> Iterator[str]:
    yield from horizon_warnings(model.block, model.scenarios.months, "the fair value")
    if model.agreements:
        yield "Treaties are left out: the fair value is that of the direct guarantees, gross."
