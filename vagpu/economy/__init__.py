"""Scenarios and curves."""

from vagpu.economy.check import CalibrationCheck, check_calibration
from vagpu.economy.load import (
    annuity_rate_adjustment,
    available_indices,
    calibration_index,
    load_scenarios,
)
from vagpu.economy.scenarios import Scenarios
from vagpu.economy.settings import ScenarioSettings

__all__ = [
    "CalibrationCheck",
    "ScenarioSettings",
    "Scenarios",
    "annuity_rate_adjustment",
    "available_indices",
    "calibration_index",
    "check_calibration",
    "load_scenarios",
]
