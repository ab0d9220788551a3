"""What a run with a tolerance reports: the demonstration of VM-21 3.H and VM-31 3.F.2.e."""

import numpy as np
import pandas as pd

from vagpu.engine.deal import WHOLE, Tolerance
from vagpu.reserves.model import Outcome
from vagpu.reserves.statutory.sampling_error import Sampled, scenario_errors
from vagpu.reserves.statutory.tolerance import TRIALS, Estimate, Search

_ALWAYS = ("aggregate_reserve", "total_asset_requirement")


def ran_exactly(outcome: Outcome, tolerance: Tolerance, cause: str) -> None:
    outcome.summary |= {"tolerance": tolerance.share, "sampling_error": 0.0}
    outcome.warnings.append(tolerance.unused(cause))


def add_demonstration(
    outcome: Outcome, search: Search, estimate: Estimate | None, parts: tuple[str, ...]
) -> None:
    model, figures, tolerance = search.model, search.figures, search.tolerance
    if estimate is None:
        return ran_exactly(outcome, tolerance, str(search.obstacle))
    sampled, errors, summary = estimate.sampled, estimate.errors, outcome.summary
    random = np.random.default_rng(tolerance.seed)
    own = scenario_errors(sampled.values, figures, random, TRIALS)
    wanted = dict.fromkeys([*parts, *_ALWAYS, "aggregate_reserve_before_reinsurance"])
    shown = [key for key in wanted if key in errors and key in summary]
    reserve, shares = errors["aggregate_reserve"], sampled.deal.shares
    summary |= {
        "tolerance": tolerance.share,
        "sampling_error": reserve.standard_error,
        "sampling_bias": reserve.bias,
        "scenario_error": own["aggregate_reserve"],
        **{f"{key}_sampling_error": errors[key].standard_error for key in shown},
        "shares": shares.size,
        "contracts_on_every_scenario": int((shares.of(model.block) == WHOLE).sum()),
    }
    del summary["aggregate_reserve_sampling_error"]
    outcome.tables["sampling_errors"] = pd.DataFrame(
        {
            "figure": key,
            "amount": summary[key],
            "sampling_error": errors[key].standard_error,
            "sampling_bias": errors[key].bias,
            "error_bound": errors[key].bound,
            "scenario_error": own[key],
        }
        for key in shown
    )
    rounds = pd.DataFrame(estimate.rounds)
    names = {"name": "round", "bound": "error_bound", "allowed": "error_allowed"}
    outcome.tables["dealing"] = rounds.rename(columns=names)
    outcome.tables["exact_check"] = _exact_check(sampled)


def _exact_check(sampled: Sampled) -> pd.DataFrame:
    """Of each projection's first run, before any floor, with the groups added up."""
    checks, place, tables = sampled.deal.checks, np.argsort(sampled.order), []
    for name, runs in sampled.values.items():
        run = next(iter(runs))
        on_checks = sampled.checked[name][run].unfloored.sum(axis=0).reshape(-1, len(checks))
        exact, dealt = on_checks[0], runs[run].unfloored.sum(axis=0)[checks]
        table = {
            "assumptions": name,
            "scenario": checks + 1,
            "exact": exact,
            "dealt": dealt,
            "difference": dealt - exact,
            "mean_difference": (on_checks[1:] - exact).mean(axis=0),
            "deviation": (on_checks[1:] - exact).std(axis=0),
        }
        tables.append(pd.DataFrame(table).iloc[np.argsort(place[checks])])
    return pd.concat(tables, ignore_index=True)
