"""One valuation of a forecast, reduced to the figures that the forecast keeps."""

from dataclasses import replace
from typing import Any, NamedTuple

from vagpu.core.command import command
from vagpu.core.warning import unheard
from vagpu.reserves.model import Model
from vagpu.reserves.tax import tax_reserve
from vagpu.run.greeks import price_run
from vagpu.run.inputs import Inputs
from vagpu.run.results import Results
from vagpu.run.valuation import value_model
from vagpu.studies.roll.flows import account_liability
from vagpu.studies.roll.rolling import quietly

_VALUE_ALONE: dict[str, Any] = {"fair_value.measures": [], "fair_value.contract_greeks": False}
_VALUE_ALONE |= {"fair_value.grid": None}


class Balances(NamedTuple):
    statutory_reserve: float = 0.0
    reserve_held: float = 0.0  # the part that the company's own bonds, cash and hedges back
    tax_reserve: float = 0.0
    capital: float = 0.0
    account_liability: float = 0.0


class YearEnd(NamedTuple):
    """It is kept as JSON, so that a stopped forecast can go on."""

    summary: dict[str, Any]
    balances: Balances
    warnings: list[str]
    contract_steps: int = 0


def has_fair_value(inputs: Inputs) -> bool:
    settings = inputs.settings
    return settings.fair_value.scenarios is not None or settings.scenarios.risk_neutral is not None


def totals_alone(inputs: Inputs) -> Inputs:
    """Under a tolerance, following each contract for its allocation would be most of the work."""
    if not (settings := inputs.settings).projection.tolerance:
        return inputs
    brief = settings.vm21.model_copy(
        update={"risk_measure": "amount_at_risk", "disclosures": False}
    )
    return replace(inputs, settings=settings.model_copy(update={"vm21": brief}))


def value_year_end(inputs: Inputs, model: Model) -> YearEnd:
    with unheard(), command(keeps_warnings=True) as heard, inputs.run_file.naming_problems():
        results = value_model(inputs, model, manifest={})
        priced = _priced(inputs)
    summary, steps = dict(results.summary), results.manifest["contract_steps"]
    warnings = [*heard.warnings, *results.warnings]
    if priced is not None:
        summary |= {key: it for key, it in priced.summary.items() if key.startswith("fair_value")}
        steps, warnings = steps + priced.manifest["contract_steps"], warnings + priced.warnings
    return YearEnd(summary, _balances(summary, model), warnings, steps)


def _priced(inputs: Inputs) -> Results | None:
    if not has_fair_value(inputs):
        return None
    # Its own doubts are of what `vagpu greeks` does not read, and the reserve does.
    with quietly():
        return price_run(inputs.run_file.changed(_VALUE_ALONE), inputs.inforce, None, None)


def _balances(summary: dict[str, Any], model: Model) -> Balances:
    reserve, opening = summary["aggregate_reserve"], model.opening
    statutory = summary.get("statutory_reserve", reserve)
    elsewhere = opening.separate_account + opening.index_hedges
    elsewhere = elsewhere + model.ceded.general_account_reserve - model.ceded.reserve
    floor = float(model.net_opening.working_reserve.sum())
    return Balances(
        statutory,
        statutory - float(elsewhere.sum()),
        summary.get("tax_reserve", float(tax_reserve(reserve, floor))),
        summary.get("c3_capital", 0.0),
        account_liability(model),
    )
