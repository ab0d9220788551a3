"""The limits on E. It measures effectiveness in AG 43 and error in VM-21."""

from vagpu.core.errors import setting_error
from vagpu.core.prescribed import prescribed
from vagpu.hedging.settings import HedgingSettings


def ag43_effectiveness(settings: HedgingSettings) -> float:
    """AG 43 A7.1 and A7.3."""
    limits, key = prescribed("hedge_factor")["ag43"], "hedging.effectiveness_factor"
    factor = _required(settings.effectiveness_factor, key, "AG 43 A7.3")
    greatest, reason = limits["greatest"], "(AG 43 A7.3)"
    if settings.experience_months < (full := limits["full_experience_months"]):
        greatest = limits["greatest_with_short_experience"]
        reason = f"while hedging.experience_months is under {full} (AG 43 A7.3)"
    if _months_tested(settings) < (least := limits["least_months_in_place"]):
        greatest = 0.0
        reason = (
            f"until hedging.experience_months and mock_testing_months add up to {least} "
            "(AG 43 A7.1)"
        )
    if factor > greatest:
        raise setting_error(key, f"is {factor:g}, and may be at most {greatest:g} {reason}")
    return factor


def vm21_error_factor(settings: HedgingSettings) -> float:
    """VM-21 Section 9.C. Mock testing is robust if it completes a year's record."""
    limits, key = prescribed("hedge_factor")["vm21"], "hedging.error_factor"
    factor = _required(settings.error_factor, key, "VM-21 Section 9.C")
    least, reason = limits["least"], ""
    if _months_tested(settings) < (full := limits["full_experience_months"]):
        least = 1.0
        reason = f" until hedging.experience_months and mock_testing_months add up to {full}"
    elif settings.experience_months < (months := limits["least_months_in_place"]):
        if settings.short_history == "new_product":
            least, reason = limits["least_for_new_product"], " for a new product's strategy"
        elif settings.short_history is None:
            least = 1.0
            reason = (
                f" while hedging.experience_months is under {months}, "
                "unless hedging.short_history applies"
            )
    if factor < least:
        cause = f"is {factor:g}, and must be at least {least:g}{reason} (VM-21 Section 9.C)"
        raise setting_error(key, cause)
    return factor


def _required(factor: float | None, key: str, clause: str) -> float:
    if factor is None:
        raise setting_error(key, f"is required with a strategy: it is E of {clause}")
    return factor


def _months_tested(settings: HedgingSettings) -> int:
    return settings.experience_months + settings.mock_testing_months
