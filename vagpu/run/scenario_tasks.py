"""Generating, checking, calibrating and picking scenarios, from a run file.

Only `valuation_date`, `[scenarios]` and `projection.years` are read, so a file of scenario
settings and a full valuation file both serve. `overrides` has dotted keys, as `--set` does.
"""

import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from vagpu.core.command import command, current
from vagpu.core.errors import InputError, Problem, suggestion
from vagpu.core.settings import Settings, ValuationDate, validate
from vagpu.core.warning import warn
from vagpu.economy import (
    CalibrationCheck,
    Scenarios,
    ScenarioSettings,
    calibration_index,
    check_calibration,
    load_scenarios,
    origin_of,
    pick,
)
from vagpu.economy.calibrate import Calibration, calibrate_to_history, calibrate_to_table
from vagpu.economy.prescribed import ACADEMY
from vagpu.economy.return_history import read_return_history
from vagpu.economy.stored import Layout, write_scenarios
from vagpu.files import atomic_folder, write_csv
from vagpu.run.run_file import RunFile, RunSource, read_run_file
from vagpu.run.settings import ProjectionSettings, RunSettings

DEFAULT_YEARS = 30
BY_RATES = "rates"
_FORMAT_VERSION = 1
_GREATEST_MARGIN = 0.2
_RATE_KEYS = {"interest", "starting_yields", "mean_reversion"}

Overrides = Mapping[str, Any] | None


class _Run(Settings):
    valuation_date: ValuationDate | None = None
    projection: ProjectionSettings = ProjectionSettings()
    scenarios: ScenarioSettings

    def load(self, tenors: Collection[float] | None = None) -> Scenarios:
        if self.scenarios.two_regime and not self.scenarios.model_fields_set & _RATE_KEYS:
            tenors = tenors or ()  # An equity model alone, with nothing said about rates.
        months = 12 * (self.projection.years or DEFAULT_YEARS)
        return load_scenarios(
            self.scenarios, months=months, valuation_date=self.valuation_date, tenors=tenors
        )

    def equity_index(self, named: str | None, option: str) -> str:
        index = named or calibration_index(self.scenarios)
        if index is None:
            cause = "is required, as these scenarios have no real-world US equity index"
            raise InputError(Problem(option, cause))
        return index

    def write(
        self, scenarios: Scenarios, out: Path | str, layout: Layout, picked: pd.DataFrame | None
    ) -> None:
        if layout not in get_args(Layout):
            raise InputError(
                Problem("layout", f"is unknown; {suggestion(layout, get_args(Layout))}")
            )
        for source in filter(None, (self.scenarios.path, self.scenarios.rate_paths)):
            if Path(out).resolve() == (source if source.is_dir() else source.parent):
                raise InputError(
                    Problem(str(out), "holds the set being read; choose another folder")
                )
        origin = origin_of(self.scenarios, self.valuation_date)
        write_scenarios(scenarios, Path(out), layout, origin, picked)


@contextmanager
def _reading(run_file: RunFile) -> Iterator[_Run]:
    # A valuation's other tables are passed over, but a misspelt one is still an error.
    others = RunSettings.model_fields.keys() - _Run.model_fields.keys()
    with run_file.naming_problems():
        ours = {key: value for key, value in run_file.data.items() if key not in others}
        yield validate(_Run, ours, run_file.folder)


@contextmanager
def _writing(out: Path | str, marker: str, **about: Any) -> Iterator[Path]:
    """Each task has its own marker, so that it never replaces a folder of another kind."""

    def finish(folder: Path) -> None:
        current().review()
        content = {"format_version": _FORMAT_VERSION, **about, "warnings": [*current().warnings]}
        (folder / marker).write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")

    with atomic_folder(Path(out), marker=marker, finish=finish) as folder:
        yield folder
        finish(folder)


@command()
def generate_scenarios(
    run: RunSource,
    out: Path | str | None = None,
    *,
    layout: Layout = "academy",
    overrides: Overrides = None,
) -> Scenarios:
    """Every index and tenor of the run's scenarios, written to the folder `out` if given."""
    with _reading(read_run_file(run, overrides)) as settings:
        scenarios = settings.load()
        if out is not None:
            settings.write(scenarios, out, layout, None)
    return scenarios


@command()
def check_scenarios(
    run: RunSource,
    out: Path | str | None = None,
    *,
    table: str = "ag43",
    index: str | None = None,
    overrides: Overrides = None,
) -> CalibrationCheck:
    """Gross Wealth Ratios against `table`, "ag43" or "academy-2003"."""
    with _reading(read_run_file(run, overrides)) as settings:
        index = settings.equity_index(index, "index")
        check = check_calibration(settings.load(tenors=()), table, index)
    if out is not None:
        with _writing(
            out, "scenario-check.json", table=table, index=index, advice=check.advice
        ) as folder:
            write_csv(check.points, folder / "calibration.csv")
            write_csv(check.later, folder / "later_calibration.csv")
            write_csv(check.statistics, folder / "wealth_ratios.csv")
            write_csv(check.correlations.reset_index(), folder / "correlations.csv")
    return check


@command()
def calibrate_scenarios(
    run: RunSource,
    out: Path | str | None = None,
    *,
    table: str | None = None,
    margin: float = 0.0,
    history: Path | str | None = None,
    start: str | None = None,
    end: str | None = None,
    index: str = "US",
    overrides: Overrides = None,
) -> Calibration:
    """Fit the run's equity model, from its present parameters, to a table or to a history.

    The table is "ag43" unless named, and `margin` aims that share beyond each of its limits.
    `start` and `end` ("1956-01") cut the history.
    """
    if history is not None and (table or margin):
        raise InputError(Problem("history", "cannot be given with a table or a margin"))
    if history is None and (start or end):
        raise InputError(Problem("start" if start else "end", "applies only to a history"))
    if not 0 <= margin <= _GREATEST_MARGIN:
        raise InputError(Problem("margin", f"should be from 0 to {_GREATEST_MARGIN}, not {margin}"))
    run_file = read_run_file(run, overrides)
    given = run_file.data.get("scenarios")
    if isinstance(given, dict) and given.get("model") == "two-regime":
        given.setdefault("two_regime", ACADEMY["two_regime"])
    with _reading(run_file) as settings:
        if history is None:
            calibration = calibrate_to_table(settings.scenarios, table or "ag43", index, margin)
        else:
            returns = read_return_history(Path(history), settings.scenarios.read, start, end)
            calibration = calibrate_to_history(settings.scenarios, returns, index)
    for note in calibration.notes:
        warn(note, UserWarning)
    if out is not None:
        with _writing(out, "scenario-fit.json", index=index) as folder:
            (folder / "parameters.toml").write_text(calibration.to_toml(), encoding="utf-8")
            write_csv(calibration.fit, folder / "fit.csv")
    return calibration


@command()
def pick_scenarios(
    run: RunSource,
    out: Path | str | None = None,
    *,
    size: int,
    by: str | None = None,
    layout: Layout = "academy",
    overrides: Overrides = None,
) -> pd.DataFrame:
    """A stratified subset, ranked `by` an index (the US equity one) or by "rates".

    Gives the scenarios picked, and writes their paths to the folder `out` if given.
    """
    with _reading(read_run_file(run, overrides)) as settings:
        by = settings.equity_index(by, "by")
        scenarios = settings.load()
        if by == BY_RATES:
            tenor = pick.RATE_MEASURE_TENOR
            with_tenor = scenarios if tenor in scenarios.yields else settings.load([tenor])
            significance = pick.rate_significance(with_tenor.yields[tenor])
        elif by in scenarios.growth:
            significance = pick.fund_significance(scenarios.growth[by])
        else:
            hint = suggestion(by, [*scenarios.growth, BY_RATES])
            raise InputError(Problem("by", f"the scenarios have no index {by!r}; {hint}"))
        picked = pick.pick(significance, size)
        if out is not None:
            rows = picked["source_scenario"].to_numpy() - 1
            settings.write(pick.subset(scenarios, rows), out, layout, picked)
    return picked
