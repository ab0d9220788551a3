"""Runs A to D of A3.1 C), which validate a model office or a projection from an earlier date."""

import json
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vagpu.contracts.extract.settings import InforceSettings
from vagpu.contracts.inforce import read_inforce
from vagpu.core.errors import setting_error
from vagpu.core.warning import warn
from vagpu.reinsurance.agreements import require_one_group_each
from vagpu.reserves.ag43.settings import PriorValuation
from vagpu.reserves.model import Model

OFFICE_AMOUNT = "model_office_standard_scenario_amount"


def model_office(model: Model, settings: InforceSettings) -> Model:
    """The same model on the cells that stand for its contracts."""
    if not settings.names_files:
        raise setting_error("ag43.model_office.file", "is required")
    for name in ("control_totals", "cash_value_tolerance"):
        if getattr(settings, name) is not None:
            warn(f"ag43.model_office.{name} has no effect: only the inforce is reconciled.")
    block, table = read_inforce(
        None,
        settings,
        model.catalogue,
        model.valuation_date,
        model.reserve.group_by,
        key="ag43.model_office",
    )
    require_one_group_each(model.agreements, block)
    return replace(model, block=block, inforce=table)


class Prior(NamedTuple):
    date: str
    cte: float  # PS, or PM if that valuation had a model office
    on_contracts: float
    on_model_office: float | None
    projected_cte: float | None  # S


def read_prior(settings: PriorValuation, model: Model) -> Prior:
    path = settings.results / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
        office = summary.get(OFFICE_AMOUNT)
        prior = Prior(
            str(summary["valuation_date"]),
            float(summary["cte"]),
            float(summary["standard_scenario_amount"]),
            None if office is None else float(office),
            settings.projected_cte,
        )
    except OSError as error:
        raise setting_error("ag43.prior.results", f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        cause = f'{path} is not the summary of a valuation with standard = "ag43"'
        raise setting_error("ag43.prior.results", cause) from None
    if prior.date >= model.valuation_date.isoformat():
        cause = f"holds a valuation on {prior.date}, which is not before {model.valuation_date}"
        raise setting_error("ag43.prior.results", cause)
    return prior


def validation_runs(
    date: str, run_a: float, cte: float, run_b: float | None, prior: Prior | None
) -> pd.DataFrame:
    def ratio(part: float, whole: float) -> float:
        return part / whole if whole else np.nan

    rows: list[tuple[Any, ...]] = [("A", date, run_a, "none", np.nan, np.nan)]
    if run_b is not None:
        rows.append(("B", date, run_b, "A/B", ratio(run_a, run_b), 1.0))
    if prior is not None:
        run, amount, result = "C", prior.on_contracts, "PS"
        if prior.on_model_office is not None:
            run, amount, result = "D", prior.on_model_office, "PM"
        measure = ratio(run_a, amount) - ratio(prior.projected_cte or cte, prior.cte)
        rows.append((run, prior.date, amount, f"A/{run} - S/{result}", measure, 0.0))
    columns = [
        "run",
        "valuation_date",
        "standard_scenario_amount",
        "measure",
        "value",
        "compare_to",
    ]
    return pd.DataFrame(rows, columns=columns)
