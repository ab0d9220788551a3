"""Fits a hedge on one set of scenarios, reports it on the run's own, and writes its run file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import tomlkit

from vagpu.core.errors import setting_error
from vagpu.core.memory import Memory
from vagpu.core.warning import unheard, warn
from vagpu.engine.checkpoints import Checkpoints
from vagpu.engine.projector import Progress
from vagpu.hedging.findings import Findings
from vagpu.hedging.optimize_settings import OptimizeSettings
from vagpu.hedging.pricing import keys_under
from vagpu.hedging.trading.dynamic import STRATEGY
from vagpu.hedging.trading.greek_matching import GreekMatching
from vagpu.run.hedge_comparison import Case, Comparison
from vagpu.run.hedge_study import study_hedges
from vagpu.run.includes import with_full_paths
from vagpu.run.inputs import Inforce, Inputs
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.scenario_inputs import run_scenarios
from vagpu.studies.optimal_hedge.choices import KEY, Choices, Chosen
from vagpu.studies.optimal_hedge.search import Search

OPTIMIZED, PLAIN = "optimized", "plain_delta"
RUN_FILE, _INFORCE, _TEXT = "optimized.toml", "optimized-inforce.csv", "optimized_run_file"
_SEED_OFFSET = 2**41


def optimize_hedges(
    run_file: RunFile, inforce: Inforce, progress: Progress | None, checkpoints: Checkpoints | None
) -> Results:
    written = {}

    def compare(comparison: Comparison) -> Findings:
        hedging = comparison.model.hedging
        for name in sorted(hedging.alternatives.keys() & {OPTIMIZED, PLAIN}):
            cause = "is the name of one of the study's own rows; choose another"
            raise setting_error(f"hedging.alternatives.{name}", cause)
        choices = Choices(comparison, hedging.optimize or OptimizeSettings())
        choices.ranges()
        chosen, rounds = _fitted(comparison.inputs, choices.settings, progress)
        written[_TEXT] = _run_file_text(choices, chosen)
        return _reported(choices, chosen, rounds)

    results = study_hedges(run_file, inforce, progress, checkpoints, compare)
    return replace(results, manifest=results.manifest | written)


def write_run_file(inforce: Inforce, results: Results, folder: Path, _: Path) -> None:
    if results.manifest[_TEXT] is None:
        return
    (folder / RUN_FILE).write_text(results.manifest[_TEXT], encoding="utf-8")
    if isinstance(inforce, pd.DataFrame):
        inforce.to_csv(folder / _INFORCE, index=False)


def _fitted(
    inputs: Inputs, settings: OptimizeSettings, progress: Progress | None
) -> tuple[Chosen, pd.DataFrame]:
    own, chosen, key = inputs.settings.scenarios, settings.scenarios, f"{KEY}.scenarios"
    if chosen is None:
        if own.path:
            raise setting_error(key, "is required, as stored scenarios cannot be drawn again")
        chosen = own.model_copy(update={"seed": (own.seed + _SEED_OFFSET) % 2**63})
    elif (chosen.path or (chosen.model, chosen.seed)) == (own.path or (own.model, own.seed)):
        cause = "are the run's own, so the fit would know their future; change the seed or the path"
        raise setting_error(key, cause)
    changed = inputs.settings.model_copy(update={"scenarios": chosen})
    with keys_under(key):
        months = inputs.scenarios.months
        scenarios = run_scenarios(changed, inputs.catalogue, inputs.context, months, Memory())
    other = replace(inputs, settings=changed, scenarios=scenarios)
    with unheard():  # The report's own scenarios draw the same warnings.
        return Search(Choices(Comparison(other, other.model(progress)), settings)).run()


def _reported(choices: Choices, chosen: Chosen, rounds: pd.DataFrame) -> Findings:
    comparison, settings = choices.comparison, choices.settings
    cases, desk = comparison.own_cases(), comparison.dynamic.desk
    own = comparison.dynamic.strategies[STRATEGY]
    if isinstance(own, GreekMatching) and "delta" in own.greeks:
        plain = replace(own, greeks=["delta"], hedge_ratio=1.0, hedge_ratios={}, tolerance=0.0)
        cases[PLAIN] = Case.of(comparison.model.programme, desk, desk.trade(plain, KEY))
    (cases[OPTIMIZED],) = choices.cases([chosen])
    found = comparison.findings(cases)
    rows = found.tables["strategies"].set_index("strategy")
    objective = {
        "cte": rows["cte"],
        "capital": rows["capital"] + rows["reserve" if comparison.has_c3 else "cte"],
        "earnings_variance": rows["earnings_deviation"],
    }[settings.objective]
    spending = choices.spending(cases[OPTIMIZED])
    summary = {
        "objective": settings.objective,
        "objective_fitted": float(rounds["objective"].iloc[-1]),
        **{
            f"objective_{it}": float(objective[it])
            for it in (OPTIMIZED, STRATEGY, PLAIN)
            if it in cases
        },
        "optimized_spending": spending,
    }
    optimum = pd.DataFrame(
        [(key, chosen[key], it.least, it.most) for key, it in choices.ranges().items()],
        columns=["key", "chosen", "least", "most"],
    )
    warnings = []
    if objective[OPTIMIZED] > objective[STRATEGY]:
        warnings.append(
            "On scenarios that it was not fitted to, the optimized hedge does worse than the run's "
            "own strategy. Either the budget rules that one out, or the fit needs more scenarios."
        )
    if settings.budget is not None and spending > settings.budget:
        warnings.append(
            f"The optimized hedge kept to its budget of {settings.budget:,.0f} where it was "
            f"fitted, and takes {spending:,.0f} on the run's own scenarios."
        )
    return found | Findings(summary, {"optimum": optimum, "optimizer_rounds": rounds}, warnings)


def _run_file_text(choices: Choices, chosen: Chosen) -> str | None:
    """Whole, with its includes and overrides applied, so that it runs from any folder."""
    inputs = choices.comparison.inputs
    changes: dict[str, Any] = {
        f"hedging.{it}": None for it in ("optimize", "alternatives", "back_test")
    }
    changes |= {f"hedging.strategy.{k}": it for k, it in choices.strategy_keys(chosen).items()}
    changes |= {f"hedging.positions.{k}": it for k, it in choices.overlay(chosen).items()}
    if "hedging.strategy.hedge_ratios" in changes:
        changes["hedging.strategy.hedge_ratio"] = None
    data = with_full_paths(inputs.run_file.changed(changes).data, inputs.run_file.folder)
    if (given := inputs.inforce) is not None:
        file = _INFORCE if isinstance(given, pd.DataFrame) else str(given.resolve())
        data["inforce"] = {k: it for k, it in data.get("inforce", {}).items() if k != "files"}
        data["inforce"]["file"] = file
    heading = f"# Written by `vagpu hedge --optimize`, for {choices.settings.objective}.\n"
    try:
        return heading + tomlkit.dumps(_plain(data))
    except (TypeError, ValueError) as error:
        warn(f"There is no {RUN_FILE}, as the run holds a Python object: {error}")
        return None


def _plain(value: Any) -> Any:
    """A run that is given in Python may hold paths, NumPy numbers, and keys that are numbers."""
    if isinstance(value, dict):
        return {str(key): _plain(it) for key, it in value.items() if it is not None}
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    if isinstance(value, Path):
        return str(value.resolve())
    return value.tolist() if hasattr(value, "tolist") else value
