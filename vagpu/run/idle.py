"""The tables and keys of a run file that have no effect on a command, given its block."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vagpu.core.warning import warn
from vagpu.reserves.earlier.basis import VALUATION_RATES
from vagpu.reserves.standard import OF_A_CTE
from vagpu.run.inputs import Inputs
from vagpu.run.long_steps import warn_of_long_steps
from vagpu.run.settings import RunSettings

_OF_EVERY_RUN = (
    "format_version",
    "standard",
    "other_standards",
    "valuation_date",
    "inforce",
    "projection",
    "engine",
    "forecast",  # A rolled run file keeps it, and is valued as it stands.
    "funds",
    "segments",
    "indices",
    "products",
    "assumptions",
    "stress",
    "reinsurance",
    "compare",  # `vagpu compare` reads it from the result folder
)
_OF_STUDIES = {
    "run": ("exhibits",),
    "attribute": ("attribution", "forecast.returns", "forecast.start"),
    "adjust": ("adjustment", "forecast.returns", "forecast.start"),
    "sweep": ("sweep",),
    "compress": ("compression",),
    "forecast": ("fair_value",),
    "estimate": ("estimate",),
    "assumptions": ("prudent",),
    "check": (
        "attribution",
        "adjustment",
        "exhibits",
        "sweep",
        "compression",
        "estimate",
        "prudent",
        "fair_value",
    ),
}
_NOT_IN_FORMULAS = (
    "lapse",
    "withdrawals",
    "election",
    "expenses",
    "revenue_sharing",
    "annuity_purchase",
)
_ALWAYS_EXACT = ("hedge", "estimate")
_NOT_IN_FAIR_VALUE = ("expenses", "revenue_sharing")


def warn_of_idle_inputs(inputs: Inputs, command: str) -> None:
    """`check` names what no command would use. Differences from the extract's figures go first."""
    for warning in inputs.reconciliation.warnings():
        warn(warning)
    warn_of_long_steps(inputs, command)
    settings, data = inputs.settings, inputs.run_file.data
    each = [
        [*_not_among(data, _read_by(under, command)), *_left_out(under, command)]
        for standard in (settings.standard, *settings.other_standards)
        for under in [settings.model_copy(update={"standard": standard})]
    ]
    idle = [name for name in each[0] if all(_is_within(name, names) for names in each[1:])]
    if idle:
        where = "on `vagpu greeks`" if command == "greeks" else f"under {settings.standard}"
        where += f" in `vagpu {command}`" * (command not in ("greeks", "check"))
        warn(f"These have no effect {where}: {', '.join(idle)}.")
    if unused := list(_unused_by_the_block(inputs)):
        warn(f"No contract of this inforce uses these: {', '.join(unused)}.")


def _is_within(name: str, names: list[str]) -> bool:
    return name in names or f"[{name.partition('.')[0]}]" in names


def _read_by(settings: RunSettings, command: str) -> set[str]:
    if command == "greeks":
        shared = () if settings.fair_value.scenarios else ("scenarios",)
        return {*_OF_EVERY_RUN, "fair_value", "hedging.positions", "hedging.instruments", *shared}
    # Each standard warns for itself of hedges and of the Alternative Methodology.
    own = (*settings.rules.tables, *settings.rules.own_tables, *OF_A_CTE * (command == "hedge"))
    read = {*_OF_EVERY_RUN, *own, *_OF_STUDIES.get(command, ()), "alternative_methodology"}
    read |= {"scenarios"} if settings.is_stochastic else set()
    read |= {"fair_value"} if settings.hedging.strategy else set()
    if command in ("check", "assumptions") and settings.prudent.lapses:
        read |= {*VALUATION_RATES, "ag43.normal_settlement", "ag43.step"}
    return read


def _not_among(data: Mapping[str, Any], read: set[str]) -> Iterator[str]:
    for name, table in data.items():
        if name in read or not table:
            continue
        keys = [f"{name}.{key}" for key in table]
        if read.isdisjoint(keys):
            yield f"[{name}]"
        else:
            yield from (key for key in keys if key not in read)


def _left_out(settings: RunSettings, command: str) -> Iterator[str]:
    """Keys within the tables that every run reads."""
    is_formula = settings.rules.calibration_table is None and command not in (
        "hedge",
        "assumptions",
    )
    if command == "greeks" or is_formula:
        names = _NOT_IN_FAIR_VALUE if command == "greeks" else _NOT_IN_FORMULAS
        yield from (f"assumptions.{name}" for name in names if name in settings.assumptions)
        funds = settings.funds.items()
        yield from (f"funds.{name}.tracking_error" for name, it in funds if "tracking_error" in it)
        products = settings.products.items()
        yield from (f"products.{name}.commissions" for name, it in products if "commissions" in it)
    elif settings.rules.has_own_revenue_limits and command != "hedge":
        given = settings.assumptions.get("revenue_sharing", ())
        yield from ["assumptions.revenue_sharing.limits"] * ("limits" in given)
    if settings.projection.tolerance is None:
        yield from ["projection.seed"] * (settings.projection.seed is not None)
    elif command in _ALWAYS_EXACT:
        yield "projection.tolerance"
    if command not in ("hedge", "check", "greeks"):
        yield from (
            f"hedging.{key}"
            for key in ("alternatives", "back_test", "optimize")
            if getattr(settings.hedging, key)
        )


def _unused_by_the_block(inputs: Inputs) -> Iterator[str]:
    block, catalogue = inputs.block, inputs.catalogue
    in_force = {block.product_name(batch): batch.contracts for batch in block.batches}
    yield from (f"products.{name}" for name in catalogue.products if name not in in_force)
    held = np.zeros(len(catalogue.funds), dtype=bool)
    for contracts in in_force.values():
        held[contracts.holdings.fund[contracts.holdings.share > 0]] = True
    yield from (
        f"funds.{name}"
        for name, is_held in zip(catalogue.funds, held, strict=True)
        if not is_held and name in catalogue.offered
    )
    segments = {it.name for contracts in in_force.values() for it in contracts.segments}
    yield from (f"segments.{name}" for name in catalogue.menu.segments if name not in segments)
    for name in inputs.settings.assumptions:
        if all(getattr(contracts.assumptions, name) is None for contracts in in_force.values()):
            yield f"assumptions.{name}"
    for name in inputs.agreements:
        if not any(name in contracts.treaties for contracts in in_force.values()):
            yield f"reinsurance.{name}"
    for name, contracts in in_force.items():
        product = contracts.product
        if product.required_distributions is not None and not product.tax_qualified.any():
            yield f"products.{name}.required_distributions (none is tax_qualified)"
