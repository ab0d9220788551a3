"""Which contracts the method can value, and the published design that stands for each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from vagpu.contracts.benefit_base import BenefitBaseRider
from vagpu.contracts.death_benefits import DeathBenefit, EarningsBenefit
from vagpu.contracts.product import Product
from vagpu.contracts.treaty import Treaty
from vagpu.core.period import OLDEST_AGE, Calendar
from vagpu.reinsurance.agreements import Agreement
from vagpu.reserves.alternative.grid import DESIGNS, PRESCRIBED

Weights = Float[np.ndarray, "contract design"]

_TERMS = PRESCRIBED["designs"]
_IN_NO_DESIGN: dict[str, Any] = {
    **dict.fromkeys(("ends_at_age", "ends_after_years", "maximum_base", "dollar_for_dollar_limit")),
    **dict.fromkeys(("highest_value_months", "step_up_uplift", "ratchet_adjustment")),
    **{"ends_when_empty": False, "steps_up_rollup": False, "step_up_months": 12},
}


def refusals(
    product: Product, treaties: Mapping[str, Treaty], agreements: Mapping[str, Agreement]
) -> list[str]:
    """AG 43 A4.1 A), and the risk transfers of A4.3 G) that need a stochastic model."""
    causes = [
        f"has the living benefit {name}" for name, rider in product.riders.items() if rider.living
    ]
    if product.payout is not None:
        causes.append("is a payout annuity")
    if product.coverage != "contract":
        causes.append(f'has coverage = "{product.coverage}", and so no cash surrender value')
    if product.deposits is not None:
        causes.append("requires future deposits")
    if product.transfers or product.termination_options:
        causes.append("has transfers or termination options")
    if any(rider.lives not in (None, "single") for rider in product.riders.values()):
        causes.append("is on two lives")
    if any(rider.resets for rider in product.riders.values()):
        causes.append("has a charge or a roll-up rate that resets")
    death = [rider for rider in product.riders.values() if not rider.living]
    earnings = sum(rider.benefit_type == "earnings_benefit" for rider in death)
    if max(earnings, len(death) - earnings) > 1:
        causes.append("has more than one GMDB, or more than one earnings benefit")
    for name, treaty in treaties.items():
        if not treaty.is_pro_rata or not agreements[name].is_individual:
            causes.append(f"is ceded under {name}, whose limits, dates or form are not pro rata")
        elif not death and treaty.premium_rate is not None:
            causes.append(f"has no guarantee, but pays a premium under {name}")
    return causes


def named_weights(design: Mapping[Any, float], count: int) -> Weights:
    return np.broadcast_to([design.get(name, 0.0) for name in DESIGNS], (count, len(DESIGNS)))


def derived_weights(rider: Any, calendar: Calendar) -> Weights:
    """A4.3 G): a rate between two designs takes from both, and a base that has stopped is ROP.

    ValueError says why no published design is near enough.
    """
    if type(rider) is EarningsBenefit:
        if not np.allclose(rider.share, _TERMS["edb"]["share"]):
            raise ValueError(f"its share is not the {_TERMS['edb']['share']:.0%} of EDB")
        return named_weights({"edb": 1.0}, len(rider.share))
    if type(rider) is not DeathBenefit:
        raise ValueError("it is a rider of your own")
    grows = calendar.age_months < 12 * rider.freeze_age
    rate = grows * _rollup_rate(rider, calendar)
    three, five = (_TERMS[name]["rollup_rate"] for name in ("roll3", "roll5"))
    if (rate > five + 1e-9).any():
        raise ValueError(f"it rolls up at {rate.max():.2%}, above any published design")
    weights, ratchets = np.zeros((len(rate), len(DESIGNS))), grows & rider.ratchets
    families = (
        (~ratchets, {"rop": 0.0, "roll3": three, "roll5": five}),
        (ratchets, {"mav": 0.0, "high": five}),
    )
    for members, rates in families:
        for name, unit in zip(rates, np.eye(len(rates)), strict=True):
            weights[:, DESIGNS.index(name)] = members * np.interp(rate, list(rates.values()), unit)
    return weights.round(9)


def _rollup_rate(rider: BenefitBaseRider, calendar: Calendar) -> Any:
    if not rider.rolls_up:
        return 0.0
    base = rider.start()
    below_cap = True if base.cap is None else base.rolling < base.cap
    return rider.rollup_rate * (below_cap & (calendar.duration_months < 12 * rider.rollup_years))


def variations(rider: Any) -> list[str]:
    """The terms of a built-in rider that differ from those of its published design."""
    if rider.benefit_type == "earnings_benefit":
        expected = {"cap": [_TERMS["edb"]["cap"]]}
    elif rider.design == "return_of_premium":
        expected = {}
    else:
        alike = [terms for terms in _TERMS.values() if terms.get("design") == rider.design]
        expected = {key: [terms[key] for terms in alike] for key in alike[0]}
        if rider.rolls_up:
            expected |= {"rollup_years": [OLDEST_AGE], "rollup_timing": ["continuous"]}
    expected |= {key: [it] for key, it in _IN_NO_DESIGN.items() if hasattr(rider, key)}
    return [
        key for key, values in expected.items() if not np.isin(getattr(rider, key), values).all()
    ]
