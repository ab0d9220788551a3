"""From a run file to the effectiveness study: its strategies side by side on the same paths."""

import copy
import itertools
from typing import Any

import numpy as np
import pandas as pd

from vagpu.core.errors import setting_error
from vagpu.engine.checkpoints import Checkpoints
from vagpu.engine.projector import Ledger, Progress
from vagpu.hedging.effectiveness.attribution import attribution_table, guarantee_losses
from vagpu.hedging.effectiveness.back_test import back_test
from vagpu.hedging.findings import Findings
from vagpu.hedging.instruments.positions import HedgeFlows
from vagpu.hedging.pricing import LINES
from vagpu.hedging.programme import Hedges
from vagpu.hedging.trading.dynamic import HELD, STRATEGY, UNHEDGED, DynamicHedging
from vagpu.reserves.model import Basis, Model
from vagpu.reserves.statutory.cte_amount import requirements
from vagpu.reserves.statutory.tail import cte
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, Inputs, load_inputs
from vagpu.run.manifest import describe_inputs, make_resumable
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.valuation import contract_table

_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)


def study_hedges(
    run_file: RunFile, inforce: Inforce, progress: Progress | None, checkpoints: Checkpoints | None
) -> Results:
    inputs = load_inputs(run_file, inforce)
    warn_of_idle_inputs(inputs, "hedge")
    with inputs.run_file.naming_problems():
        model = inputs.model(progress)
        make_resumable(model, checkpoints, manifest := describe_inputs(inputs))
        if (dynamic := model.programme.dynamic) is None:
            raise setting_error("hedging.strategy", "is required for the effectiveness study")
        return _study(inputs, model, dynamic, manifest)


def _study(
    inputs: Inputs, model: Model, dynamic: DynamicHedging, manifest: dict[str, Any]
) -> Results:
    programme = model.programme
    found = _comparison(model, dynamic)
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


def _comparison(model: Model, dynamic: DynamicHedging) -> Findings:
    programme, desk, quotes = model.programme, dynamic.desk, dynamic.desk.quotes
    ledgers = model.ledgers(*LINES)
    ledger = next(itertools.islice(ledgers, programme.group, None))
    losses = guarantee_losses(desk, ledger)
    trades = dynamic.all_trades()
    # What enters the Accumulated Deficiency, and the gain over interest, step by step.
    cases: dict[str, tuple[HedgeFlows | None, Any]] = {UNHEDGED: (None, 0.0)}
    if programme.positions:
        cases[HELD] = programme.run_off, quotes.held.gain
    for name, each in trades.items():
        cases[name] = programme.with_trades(each), quotes.held.gain + each.cash
    scenarios = pd.concat(
        [
            pd.DataFrame(
                {
                    "strategy": name,
                    "scenario": np.arange(1, model.scenarios.count + 1),
                    "profit_and_loss": quotes.present_value(gains - losses),
                    "greatest_present_value": _greatest_present_values(model, ledger, flows),
                    "cost": quotes.present_value(trades[name].costs) if name in trades else 0.0,
                }
            )
            for name, (flows, gains) in cases.items()
        ],
        ignore_index=True,
    )
    strategies = _side_by_side(model, scenarios)
    own = strategies.set_index("strategy").loc[STRATEGY]
    summary = {"cte_unhedged": strategies["cte"][0], "cte_best_efforts": own["cte"]}
    summary |= {key: own[key] for key in ("cte_reduction", "variance_reduction")}
    tables = {
        "strategies": strategies,
        "scenarios": scenarios,
        "distributions": _distributions(scenarios),
        "attribution": attribution_table(desk, dynamic.basis, losses, trades),
    }
    figures = {key: None if np.isnan(it) else float(it) for key, it in summary.items()}
    return Findings(figures, tables) | programme.findings(trades)


def _greatest_present_values(model: Model, ledger: Ledger, flows: HedgeFlows | None) -> np.ndarray:
    group, variant = model.programme.group, copy.copy(model)
    variant.hedges = Hedges(group=group, held=flows)
    return requirements(variant, group, ledger, Basis()).max(axis=0)


def _side_by_side(model: Model, scenarios: pd.DataFrame) -> pd.DataFrame:
    """Reductions are shares of the unhedged variance, and of its CTE above the Working Reserve."""
    table = scenarios.groupby("strategy", sort=False).agg(
        mean=("profit_and_loss", "mean"),
        deviation=("profit_and_loss", "std"),
        cte=("greatest_present_value", lambda it: cte(it.to_numpy(), model.reserve.cte_level)),
        cost=("cost", "mean"),
    )
    unhedged = table.loc[UNHEDGED]
    held = model.ceded_by_group.taken_from(model.opening_by_group).working_reserve
    excess = unhedged["cte"] - held[model.programme.group]
    table.insert(
        2, "variance_reduction", 1 - (table["deviation"] / (unhedged["deviation"] or np.nan)) ** 2
    )
    table.insert(
        4, "cte_reduction", (unhedged["cte"] - table["cte"]) / (excess if excess > 0 else np.nan)
    )
    return table.reset_index()


def _distributions(scenarios: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {"strategy": name, "measure": measure}
        | {f"percentile_{p}": np.percentile(rows[measure], p) for p in _PERCENTILES}
        for name, rows in scenarios.groupby("strategy", sort=False)
        for measure in ("profit_and_loss", "greatest_present_value")
    )
