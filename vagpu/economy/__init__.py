"""Scenarios and curves."""

from vagpu.economy.check import CalibrationCheck, check_calibration
from vagpu.economy.interest import annuity_rate_adjustment
from vagpu.economy.load import (
    available_indices,
    calibration_index,
    generator_of,
    load_scenarios,
    origin_of,
    risk_neutral_market,
)
from vagpu.economy.risk_neutral import (
    RiskNeutralMarket,
    RiskNeutralPaths,
    risk_neutral_draws,
    risk_neutral_paths,
)
from vagpu.economy.scenarios import Scenarios
from vagpu.economy.settings import ScenarioSettings

__all__ = [
    "CalibrationCheck",
    "RiskNeutralMarket",
    "RiskNeutralPaths",
    "ScenarioSettings",
    "Scenarios",
    "annuity_rate_adjustment",
    "available_indices",
    "calibration_index",
    "check_calibration",
    "generator_of",
    "load_scenarios",
    "origin_of",
    "risk_neutral_draws",
    "risk_neutral_market",
    "risk_neutral_paths",
]
