"""US variable annuity reserves in JAX.

Each name is imported on first use, so that the command line starts without loading JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vagpu.api import (
        adjust,
        attribute,
        check,
        compare,
        compress,
        estimate,
        explain,
        forecast,
        greeks,
        hedge,
        lapse_study,
        load,
        prudent_margins,
        prudent_mortality,
        reconcile,
        roll,
        sensitivities,
        sweep,
        value,
    )
    from vagpu.assumptions.behaviour import ElectionRule, LapseRule, WithdrawalRule
    from vagpu.assumptions.dynamic_behaviour import (
        DynamicElection,
        DynamicLapse,
        DynamicWithdrawals,
    )
    from vagpu.assumptions.market_view import Index
    from vagpu.contracts.accumulation_benefit import AccumulationBenefit
    from vagpu.contracts.death_benefits import DeathBenefit, EarningsBenefit
    from vagpu.contracts.income_benefit import IncomeBenefit
    from vagpu.contracts.payout import PaymentFloor
    from vagpu.contracts.rider import Rider
    from vagpu.contracts.segments.designs import Segment
    from vagpu.contracts.segments.options import Leg
    from vagpu.contracts.transfers import Transfer
    from vagpu.contracts.withdrawal_benefit import WithdrawalBenefit
    from vagpu.core.errors import InputError
    from vagpu.core.parameters import Tenor
    from vagpu.hedging.trading.strategy import Strategy
    from vagpu.report.documents import write_report
    from vagpu.run.examples import init
    from vagpu.run.results import Results, read_results
    from vagpu.run.scenario_tasks import (
        calibrate_scenarios,
        check_scenarios,
        generate_scenarios,
        pick_scenarios,
    )
    from vagpu.studies.factors.build import build_factors
    from vagpu.studies.loaded import LoadedModel

_HOMES = {
    "core.parameters": ("Tenor",),
    "assumptions.market_view": ("Index",),
    "assumptions.dynamic_behaviour": ("DynamicElection", "DynamicLapse", "DynamicWithdrawals"),
    "contracts.payout": ("PaymentFloor",),
    "contracts.withdrawal_benefit": ("WithdrawalBenefit",),
    "contracts.income_benefit": ("IncomeBenefit",),
    "contracts.death_benefits": ("DeathBenefit", "EarningsBenefit"),
    "contracts.accumulation_benefit": ("AccumulationBenefit",),
    "api": (
        "adjust",
        "attribute",
        "check",
        "compare",
        "compress",
        "estimate",
        "explain",
        "forecast",
        "greeks",
        "hedge",
        "lapse_study",
        "load",
        "prudent_margins",
        "prudent_mortality",
        "reconcile",
        "roll",
        "sensitivities",
        "sweep",
        "value",
    ),
    "assumptions.behaviour": ("ElectionRule", "LapseRule", "WithdrawalRule"),
    "contracts.rider": ("Rider",),
    "contracts.segments.designs": ("Segment",),
    "contracts.segments.options": ("Leg",),
    "contracts.transfers": ("Transfer",),
    "core.errors": ("InputError",),
    "hedging.trading.strategy": ("Strategy",),
    "report.documents": ("write_report",),
    "studies.loaded": ("LoadedModel",),
    "run.examples": ("init",),
    "studies.factors.build": ("build_factors",),
    "run.results": ("Results", "read_results"),
    "run.scenario_tasks": (
        "calibrate_scenarios",
        "check_scenarios",
        "generate_scenarios",
        "pick_scenarios",
    ),
}

__all__ = [
    "AccumulationBenefit",
    "DeathBenefit",
    "DynamicElection",
    "DynamicLapse",
    "DynamicWithdrawals",
    "EarningsBenefit",
    "ElectionRule",
    "IncomeBenefit",
    "Index",
    "InputError",
    "LapseRule",
    "Leg",
    "LoadedModel",
    "PaymentFloor",
    "Results",
    "Rider",
    "Segment",
    "Strategy",
    "Tenor",
    "Transfer",
    "WithdrawalBenefit",
    "WithdrawalRule",
    "adjust",
    "attribute",
    "build_factors",
    "calibrate_scenarios",
    "check",
    "check_scenarios",
    "compare",
    "compress",
    "estimate",
    "explain",
    "forecast",
    "generate_scenarios",
    "greeks",
    "hedge",
    "init",
    "lapse_study",
    "load",
    "pick_scenarios",
    "prudent_margins",
    "prudent_mortality",
    "read_results",
    "reconcile",
    "roll",
    "sensitivities",
    "sweep",
    "value",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"vagpu.{module}"), name)
    raise AttributeError(f"module 'vagpu' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
