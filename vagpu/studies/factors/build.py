"""Building a grid of Alternative Methodology factors."""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pydantic

from vagpu.core.command import command, current
from vagpu.core.errors import InputError, Problem, setting_error, suggestion
from vagpu.core.parts import require_table
from vagpu.core.settings import Settings, ValuationDate, validate
from vagpu.core.warning import warn
from vagpu.economy import Scenarios, ScenarioSettings, available_indices, load_scenarios
from vagpu.engine.projector import Progress
from vagpu.engine.settings import EngineSettings
from vagpu.files import atomic_file
from vagpu.reserves.alternative.factor_file import factor_table, read_factors, write_factors
from vagpu.reserves.alternative.grid import (
    DESIGNS,
    FUND_CLASSES,
    KEYS,
    PRESCRIBED,
    WITHDRAWAL_ADJUSTMENTS,
    FactorGrid,
    Nodes,
    digits_of,
)
from vagpu.reserves.alternative.settings import KEY, AlternativeSettings
from vagpu.run.run_file import RunSource, read_run_file
from vagpu.run.settings import RunSettings
from vagpu.studies.factors.modelled import INDICES, MONTHS, FactorBasis, FactorModel
from vagpu.studies.factors.node_contracts import OwnDesign


class _Run(Settings):
    valuation_date: ValuationDate | None = None
    scenarios: ScenarioSettings
    engine: EngineSettings = EngineSettings()
    products: dict[str, Any] = pydantic.Field(default_factory=dict)
    alternative_methodology: AlternativeSettings | None = None


@command()
def build_factors(
    run: RunSource | None = None,
    out: Path | str | None = None,
    *,
    cte_level: float = PRESCRIBED["cte_level"],
    tax_rate: float = 0.0,
    mortality_multiplier: float = 1.0,
    fixed_rate: float = FactorBasis().fixed_rate,
    keys: Iterable[int | str] | None = None,
    product: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Model the cost and margin factors of AG 43 A4.5, and write the file `out` if one is named.

    They are not the official factors. `run` gives the scenarios; without it they are 10,000 from
    the Academy generator. `keys` are keys of A4.5 C), or their first digits; without them every
    node is built. With `product`, the run's own factors are adjusted to that product's design, as
    in A4.3 H). The result's `attrs` record the basis.
    """
    options = {
        "cte_level": cte_level,
        "tax_rate": tax_rate,
        "mortality_multiplier": mortality_multiplier,
        "fixed_rate": fixed_rate,
    }
    try:
        basis = validate(FactorBasis, options, Path())
    except InputError as error:
        raise InputError(*(Problem(str(p.key), p.cause) for p in error.problems)) from None
    source = {"scenarios": PRESCRIBED["scenarios"]} if run is None else run
    run_file = read_run_file(source, overrides)
    staging = contextlib.nullcontext() if out is None else atomic_file(Path(out), "factors")
    with run_file.naming_problems(), staging as partial:
        others = RunSettings.model_fields.keys() - _Run.model_fields.keys()
        if unread := [key for key in overrides or {} if key.split(".")[0].strip() in others]:
            warn(f"Factors do not depend on {', '.join(unread)}.", UserWarning)
        ours = {key: value for key, value in run_file.data.items() if key not in others}
        settings, nodes = validate(_Run, ours, run_file.folder), _chosen(keys)
        if product is not None:
            published, nodes, own = _to_adjust(settings, product, nodes, run_file.folder)
            if out is not None and Path(out).resolve() == Path(published.name):
                raise InputError(Problem(str(out), "holds the factors being adjusted"))
        nodes = _with_scenarios(nodes, settings.scenarios)
        model = FactorModel(_scenarios(settings, nodes), basis, settings.engine, progress)
        grid = model.grid(nodes) if product is None else model.adjusted(published, nodes, own)
        grid.basis["scenario_model"] = settings.scenarios.model
        if partial is not None:
            write_factors(grid, partial)
    table, steps = factor_table(grid), model.projector.contract_steps
    table.attrs.update(
        grid.basis.items(), official=False, contract_steps=steps, warnings=list(current().warnings)
    )
    return table


def _scenarios(settings: _Run, nodes: Nodes) -> Scenarios:
    indices = [index for code in np.unique(digits_of(nodes)[2]) if (index := INDICES[code])]
    date = settings.valuation_date
    return load_scenarios(
        settings.scenarios, months=MONTHS, valuation_date=date, indices=indices, tenors=()
    )


def _chosen(keys: Iterable[int | str] | None) -> Nodes:
    if keys is None:
        return np.arange(len(KEYS))
    chosen = np.zeros(len(KEYS), dtype=bool)
    for key in [keys] if isinstance(keys, int | str) else keys:
        matches = np.char.startswith(KEYS.astype(str), str(key).strip())
        if not matches.any():
            raise InputError(Problem("keys", f"no key of AG 43 A4.5 C) starts with {key}"))
        chosen |= matches
    return np.flatnonzero(chosen)


def _with_scenarios(nodes: Nodes, scenarios: ScenarioSettings) -> Nodes:
    known, classes = (None, *available_indices(scenarios)), digits_of(nodes)[2]
    lacking = [code for code in np.unique(classes) if INDICES[code] not in known]
    nodes = nodes[~np.isin(classes, lacking)]
    names = ", ".join(f"{INDICES[code]} ({FUND_CLASSES[code]})" for code in lacking)
    if not len(nodes):
        cause = f"the scenarios have no index {names}" if lacking else "leave no node to build"
        raise InputError(Problem("keys", cause))
    if lacking:
        warn(f"Nodes are left out, as the scenarios have no index {names}.", UserWarning)
    return nodes


def _to_adjust(
    settings: _Run, product: str, nodes: Nodes, folder: Path
) -> tuple[FactorGrid, Nodes, OwnDesign]:
    """A4.3 H)1) and 3): the published factors, and their nodes for the similar design."""
    method, key = settings.alternative_methodology, f"{KEY}.products.{product}"
    if product not in settings.products:
        raise InputError(
            Problem("product", f"is unknown; {suggestion(product, settings.products)}")
        )
    chosen = method and method.products.get(product)
    if not method or not chosen or len(chosen.design or ()) != 1:
        raise setting_error(f"{key}.design", "should name the one published design that is similar")
    if method.factors is None:
        raise setting_error(f"{KEY}.factors", "is required: the factors to adjust")
    design = next(iter(chosen.design or {}))
    require_table(terms := settings.products[product], f"products.{product}")
    require_table(riders := terms.get("riders", {}), f"products.{product}.riders")
    names = [name for name in riders if name != "earnings_benefit"] or list(riders)
    if len(names) != 1 or not isinstance(table := riders[names[0]], Mapping):
        raise setting_error(f"products.{product}.riders", "should be one death benefit")
    rule = chosen.withdrawal_adjustment or table.get("withdrawal_adjustment", "pro_rata")
    if rule not in WITHDRAWAL_ADJUSTMENTS:
        raise setting_error(f"{key}.withdrawal_adjustment", f"is required by the rider {names[0]}")
    grid, digits = read_factors(method.factors, method.read), digits_of(nodes)
    similar = (digits[0] == DESIGNS.index(design)) & (
        digits[1] == WITHDRAWAL_ADJUSTMENTS.index(rule)
    )
    nodes = nodes[similar & ~np.isnan(grid.cost[nodes])]
    return grid, nodes, OwnDesign(product, names[0], table, folder)
