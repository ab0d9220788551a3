"""Reads and checks everything that a run file names."""

import datetime
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from vagpu.assets.markets import market_of
from vagpu.contracts.catalogue import Catalogue, build_catalogue
from vagpu.contracts.contract import Block
from vagpu.contracts.extract.reading import read_extract
from vagpu.contracts.inforce import block_of, on_model_points
from vagpu.contracts.segments.menu import read_menu
from vagpu.contracts.segments.placing import at_starting_yields
from vagpu.core.command import note_read
from vagpu.core.errors import Problems, setting_error
from vagpu.core.memory import Memory
from vagpu.core.parameters import Context
from vagpu.core.settings import validate
from vagpu.economy import (
    Scenarios,
    annuity_rate_adjustment,
)
from vagpu.engine.projector import Progress, Projector
from vagpu.files import Table
from vagpu.projection.market import Market
from vagpu.reinsurance.agreements import Agreement, read_agreements, require_one_group_each
from vagpu.reserves.model import Model
from vagpu.reserves.vm21.prescribed.benefits import with_stated_limits
from vagpu.run.held_hedges import marked_hedging
from vagpu.run.reconciliation import Reconciliation
from vagpu.run.run_file import RunFile
from vagpu.run.scenario_inputs import level_scenario, run_scenarios
from vagpu.run.settings import RunSettings, schema
from vagpu.run.stress import (
    stressed_block,
    stressed_hedging,
)

Inforce = str | Path | pd.DataFrame | None
_OF_THE_BLOCK = ("funds", "products", "assumptions", "reinsurance", "stress", "segments", "indices")


class Checked(NamedTuple):
    """A run file whose keys are sound, with what they build."""

    run_file: RunFile
    settings: RunSettings
    catalogue: Catalogue
    context: Context
    agreements: dict[str, Agreement]


@dataclass(frozen=True)
class Inputs:
    run_file: RunFile
    settings: RunSettings
    catalogue: Catalogue
    inforce: Path | pd.DataFrame | None  # in place of the run file's
    block: Block
    scenarios: Scenarios
    table: Table
    context: Context
    agreements: dict[str, Agreement]
    files: set[Path]
    reconciliation: Reconciliation
    memory: Memory | None = None

    def model(self, progress: Progress | None = None, market: Market | None = None) -> Model:
        settings, months = self.settings, self.settings.projection.months_per_step
        seed = settings.scenarios.seed if settings.is_stochastic else None
        return Model(
            block=at_starting_yields(self.block, self.scenarios.yields, settings.stress.rates),
            inforce=self.table,
            catalogue=self.catalogue,
            context=self.context,
            scenario_settings=settings.scenarios,
            scenarios=self.scenarios,
            market=market
            or market_of(
                self.scenarios, self.catalogue, self.context, settings.assets, months, seed
            ),
            projector=Projector(
                months,
                settings.engine,
                progress,
                memory=self.memory,
                tolerance=settings.projection.allowed_error,
            ),
            assets=settings.assets,
            reserve=settings.reserve,
            agreements=self.agreements,
            hedging=stressed_hedging(
                marked_hedging(settings), settings.stress, self.scenarios, settings.valuation_date
            ),
            fair_value=settings.fair_value,
        )


def load_inputs(
    run: RunFile | Checked,
    inforce: Inforce = None,
    *,
    one_scenario: bool = False,
    for_standard: bool = False,
    memory: Memory | None = None,
) -> Inputs:
    """Faults in the run file come out together; once it is sound, so do those in the data.

    `one_scenario` is for work that makes its own scenarios, and needs only the run's horizon.
    `for_standard` is for the reserve alone, so that a deterministic standard needs no scenarios.
    `memory` spares a run the reading, generating and projecting that it shares with earlier ones.
    """
    kept = memory or Memory()
    checked = run if isinstance(run, Checked) else check_settings(run)
    run_file, settings, catalogue, context, agreements = checked
    with run_file.naming_problems():
        source = Path(inforce) if isinstance(inforce, str) else inforce
        problems, block = Problems(), None
        with problems.gather():
            if source is None and not settings.inforce.names_files:
                raise setting_error("inforce.file", "is required unless --inforce gives one")
            block, table, reconciliation = _read_block(source, settings, catalogue, kept)
            require_one_group_each(agreements, block)
        with problems.gather():
            months = block.months_to_last_maturity if block else 1
            years = settings.projection.years or math.ceil(months / 12)
            count = {"count": 1} if one_scenario else None
            if for_standard and not settings.is_stochastic:
                scenarios = level_scenario(settings, catalogue, context, 12 * years)
            else:
                scenarios = run_scenarios(settings, catalogue, context, 12 * years, kept, count)
        problems.raise_any()
    assert block is not None
    reconciliation.price_segments(scenarios.yields, settings.stress.rates)
    named = settings.model_dump(exclude=None if source is None else {"inforce": {"file", "files"}})
    files = context.files | set(_paths_in([named, run_file.path, run_file.included, source]))
    for path in files:
        note_read(path)
    read = source, block, scenarios, table, context, agreements, files, reconciliation
    return Inputs(run_file, settings, catalogue, *read, memory)


def check_settings(run_file: RunFile, for_fair_value: bool = False) -> Checked:
    """The run file's keys alone, without its inforce or scenarios.

    `for_fair_value` leaves out the reserve's margin on annuity purchase rates, AG 43 A1.5 A).
    """
    with run_file.naming_problems():
        settings, catalogue, context = _read_settings(run_file, for_fair_value)
        agreements = read_agreements(settings.reinsurance, catalogue, context)
    return Checked(run_file, settings, catalogue, context, agreements)


def with_overrides(inputs: Inputs, overrides: Mapping[str, Any]) -> Inputs:
    """For keys that hold numbers. Only what they change is built again."""
    run_file, memory = inputs.run_file.changed(overrides), (inputs.memory or Memory()).forked()
    if any(
        key.partition(".")[0] in _OF_THE_BLOCK and ".aggregate." not in key for key in overrides
    ):
        return load_inputs(run_file, inputs.inforce, for_standard=True, memory=memory)
    settings = validate(schema(), run_file.data, run_file.folder)
    scenarios = inputs.scenarios
    if settings.scenarios != inputs.settings.scenarios:
        scenarios = run_scenarios(
            settings, inputs.catalogue, inputs.context, scenarios.months, memory
        )
    catalogue = replace(inputs.catalogue, treaties={})
    agreements = read_agreements(settings.reinsurance, catalogue, inputs.context)
    return replace(
        inputs,
        run_file=run_file,
        settings=settings,
        scenarios=scenarios,
        agreements=agreements,
        memory=memory,
    )


def _read_block(
    source: Path | pd.DataFrame | None, settings: RunSettings, catalogue: Catalogue, memory: Memory
) -> tuple[Block, Table, Reconciliation]:
    reading = settings.inforce, tuple(catalogue.offered), settings.valuation_date
    key = source if isinstance(source, Path) else id(source), *reading
    extract = memory.latest("inforce", key, lambda: read_extract(source, *reading))
    block = block_of(extract, catalogue, settings.valuation_date, settings.reserve.group_by)
    table = extract.table
    reconciliation = Reconciliation(extract, block, catalogue, settings.inforce)
    block = on_model_points(block, settings.inforce)
    return stressed_block(block, catalogue.funds.values(), settings.stress), table, reconciliation


def _read_settings(
    run_file: RunFile, for_fair_value: bool
) -> tuple[RunSettings, Catalogue, Context]:
    problems, data, settings = Problems(), run_file.data, None
    with problems.gather():
        settings = validate(schema(), data, run_file.folder)
    context = Context(run_file.folder, datetime.date.today())
    if settings:
        adjustment = 0.0 if for_fair_value else annuity_rate_adjustment(settings.scenarios)
        context = Context(run_file.folder, settings.valuation_date, adjustment)
    tables = [data.get("funds", {}), *map(data.get, ("products", "assumptions"))]
    if not data.get("funds") and not data.get("segments"):
        problems += setting_error("funds", "is required").problems
    if all(isinstance(table, Mapping) for table in tables):
        if settings:
            tables[1] = with_stated_limits(settings.products, settings.vm21)
        with problems.gather():
            menu = settings and read_menu(settings.segments, settings.indices, context)
            catalogue = build_catalogue(*tables, context, menu)  # type: ignore[arg-type, call-arg]
    problems.raise_any()
    assert settings is not None
    for key in settings.stress.changes:
        if cause := settings.stress_obstacle(key, bool(context.tenors)):
            raise setting_error(f"stress.{key}", cause)
    return settings, catalogue, context


def _paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value.resolve()
    elif isinstance(value, Mapping | list | tuple):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from _paths_in(entry)
