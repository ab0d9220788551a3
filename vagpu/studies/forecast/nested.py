"""`vagpu forecast`: along each path, roll a year and value, again and again."""

import json
import re
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from vagpu.core.errors import InputError, Problem, setting_error
from vagpu.core.warning import warn
from vagpu.economy import load_scenarios
from vagpu.engine.checkpoints import Checkpoints, Stage
from vagpu.engine.projector import Progress
from vagpu.hedging.pricing import keys_under
from vagpu.run.forecast_settings import PLAN
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, Inputs, load_inputs
from vagpu.run.manifest import describe_inputs, make_resumable
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.valuation import contract_table
from vagpu.studies.forecast import tables
from vagpu.studies.forecast.earnings import earnings
from vagpu.studies.forecast.year_ends import (
    Balances,
    YearEnd,
    has_fair_value,
    totals_alone,
    value_year_end,
)
from vagpu.studies.roll.outlook import Outlook, followed, months_later, named_outlook
from vagpu.studies.roll.rolling import LONGEST, quietly, roll_inputs

SCENARIO = "scenario {}"
_OF_THE_BLOCK = ("standard", "valuation_date", "contracts", "account_value", "cash_surrender_value")
_FIGURES = re.compile(r"[-+]?\d[\d,.]*")


class _Valuations:
    """Those that an earlier run finished are not made again."""

    def __init__(self, stage: Stage, count: int, progress: Progress | None) -> None:
        self._stage, self._count, self._progress = stage, count, progress
        self._kept = [str(it) for it in stage.kept or ()]
        self.resumed, self.done, self.contract_steps = len(self._kept), 0, 0

    def next(self, value: Callable[[], YearEnd]) -> YearEnd:
        if self.done == len(self._kept):
            self._kept.append(json.dumps(found := value()))
            self.contract_steps += found.contract_steps
            self._stage.add(self._kept, is_last=True)
        summary, balances, *rest = json.loads(self._kept[self.done])
        self.done += 1
        if self._progress:
            self._progress(self.done, self._count)
        return YearEnd(summary, Balances(*balances), *rest)


def forecast(
    run_file: RunFile,
    inforce: Inforce,
    years: int,
    progress: Progress | None,
    checkpoints: Checkpoints | None,
) -> Results:
    if not 1 <= years <= LONGEST // 12:
        raise InputError(Problem("years", f"should be from 1 to {LONGEST // 12}, not {years}"))
    inputs = load_inputs(run_file, inforce, for_standard=True)
    plan, manifest = inputs.settings.forecast, describe_inputs(inputs) | {"years": years}
    with run_file.naming_problems():
        named = {it: named_outlook(inputs, it, 12 * years) for it in (PLAN, *plan.paths)}
        outer, model = _outer_scenarios(inputs, 12 * years), inputs.model()
        if shared := named.keys() & outer.keys():
            raise setting_error(f"forecast.paths.{min(shared)}", "is an outer scenario's name")
    warn_of_idle_inputs(inputs, "forecast")
    make_resumable(model, checkpoints, manifest)
    paths = named | outer
    valuations = _Valuations(Stage.of(checkpoints, "forecast"), 1 + years * len(paths), progress)
    opening = valuations.next(lambda: value_year_end(inputs, model))
    figures, statements, warnings = [], [], {_FIGURES.sub("", it): it for it in opening.warnings}
    for name, outlook in paths.items():
        figures.append({"path": name, "year": 0, **opening.summary})
        for year, (end, lines) in enumerate(_along(inputs, outlook, opening, valuations), 1):
            figures.append({"path": name, "year": year, **end.summary})
            statements.append({"path": name, "year": year, **lines})
            for it in end.warnings:
                warnings.setdefault(_FIGURES.sub("", it), f"First in year {year} of {name}: {it}")
    _warn_of_gaps(inputs, opening)
    found = _tables(
        pd.DataFrame(figures), pd.DataFrame(statements), list(outer), plan.discount_rate
    )
    worst = found["worst_year"].iloc[0]
    summary = {
        **{key: opening.summary[key] for key in _OF_THE_BLOCK},
        "forecast_years": years,
        "valuations": valuations.done,
        "opening_target_capital": plan.capital_ratio * opening.balances.capital,
        "present_value_of_earnings": float(found["paths"]["present_value_of_earnings"].iloc[0]),
        "worst_path": worst["path"],
        "worst_year": int(worst["year"]),
        "worst_year_earnings": float(worst[tables.EARNINGS]),
    }
    manifest |= {
        "contract_steps": valuations.contract_steps,
        "resumed_valuations": valuations.resumed,
        "warnings": list(warnings.values()),
    }
    return Results(summary, contract_table(model), found, manifest)


def _along(
    inputs: Inputs, outlook: Outlook, before: YearEnd, valuations: _Valuations
) -> Iterator[tuple[YearEnd, dict[str, float]]]:
    plan, today = inputs.settings.forecast, inputs.settings.valuation_date
    nothing = {key: 0.0 for key, it in before.summary.items() if isinstance(it, float)}
    flows, has_ended = None, False
    for first in range(0, outlook.months, 12):
        if not has_ended:
            rolled = roll_inputs(inputs, 12, outlook.between(first, first + 12), sells=True)
            flows, has_ended = rolled.flows, rolled.records.inforce.empty
        elif flows is not None:
            flows = 0 * flows.drop(columns="date", errors="ignore")
        if has_ended:
            date = months_later(today, first + 12).isoformat()
            empty = YearEnd(nothing | {"valuation_date": date, "contracts": 0}, Balances(), [])
            after = valuations.next(lambda it=empty: it)  # type: ignore[misc]
        else:
            with quietly():
                inputs = totals_alone(load_inputs(rolled.run_file, for_standard=True))
            after = valuations.next(lambda it=inputs: value_year_end(it, it.model()))  # type: ignore[misc]
        assert flows is not None
        yield after, earnings(flows, before.balances, after.balances, plan)
        before = after


def _outer_scenarios(inputs: Inputs, months: int) -> dict[str, Outlook]:
    """They take the run's own starting curve and mean reversion, unless they have theirs."""
    settings = inputs.settings
    if (own := settings.forecast.scenarios) is None:
        return {}
    keys = (it for it in ("starting_yields", "mean_reversion") if getattr(own, it) is None)
    own = own.model_copy(update={key: getattr(settings.scenarios, key) for key in keys})
    with keys_under("forecast.scenarios"):
        paths = load_scenarios(
            own,
            months=months,
            valuation_date=settings.valuation_date,
            indices=sorted(followed(inputs)),
        )
    return {SCENARIO.format(n + 1): Outlook.of_scenario(paths, n) for n in range(paths.count)}


def _warn_of_gaps(inputs: Inputs, opening: YearEnd) -> None:
    if "c3_capital" not in opening.summary:
        warn(
            f"{inputs.settings.standard} gives no C-3 capital, so the forecast holds none and "
            "distributes all its earnings after tax."
        )
    if not has_fair_value(inputs):
        warn("The forecast has no fair value, as the run file has no [fair_value.scenarios].")


def _tables(
    figures: pd.DataFrame, statements: pd.DataFrame, outer: list[str], discount_rate: float
) -> dict[str, Any]:
    cash_value = figures["cash_surrender_value"] - figures.get("coinsured_reserve", 0)
    figures = figures.assign(above_cash_value=figures["aggregate_reserve"] - cash_value)
    found = {
        "forecast": figures,
        "earnings": statements,
        "paths": tables.by_path(statements, discount_rate),
        "worst_year": tables.worst_year(statements),
    }
    if outer:
        both = figures.merge(statements, "left", ["path", "year"])
        found["forecast_percentiles"] = tables.percentiles(both[both["path"].isin(outer)])
    return found
