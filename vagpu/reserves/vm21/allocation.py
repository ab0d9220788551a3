"""Allocation to contracts, VM-21 Section 13, and the general account's minimum, 3.G."""

import numpy as np
from jaxtyping import Bool, Float

from vagpu.assets.general_account import shares_of
from vagpu.engine.opening import Opening
from vagpu.reserves.model import Model
from vagpu.reserves.statutory.allocation import share_out

_ROUNDING = 1e-12


def allocate(
    opening: Opening,
    risk_measure: Float[np.ndarray, " contract"],
    is_alternative: Bool[np.ndarray, " contract"],
    reserves: tuple[float, float],
    phase_in: float,
) -> Float[np.ndarray, " contract"]:
    """`reserves` are those of modelled and of Alternative Methodology contracts, before phase-in.

    The cash value of a payout annuity is the amount of 3.G, which is its Working Reserve.
    """
    cash_value, pool = opening.working_reserve, is_alternative.astype(np.intp)
    excess = np.array(reserves) - np.bincount(pool, cash_value, 2)
    excess -= phase_in * shares_of(np.maximum(excess, 0), np.bincount(pool, minlength=2))
    measures = (
        # Shared by risk, a shortfall would leave the riskiest contracts the lowest reserves.
        np.where(excess[pool] < 0, cash_value, 0.0),
        np.maximum(risk_measure - cash_value, 0),
        opening.amount_at_risk,
        opening.account_value,
    )
    return cash_value + share_out(excess, pool, *measures)


def risk_measures(
    model: Model,
    reserves: Float[np.ndarray, " group"],
    risk: Float[np.ndarray, " contract"],
    ceded: bool = True,
) -> Float[np.ndarray, " contract"]:
    """R: the cash value, and a share by `risk` of what the contract's own group needs above it."""
    opening = model.net_opening if ceded else model.opening
    excess = reserves - np.bincount(model.block.group, opening.working_reserve, len(reserves))
    excess = np.where(excess > _ROUNDING * reserves, excess, 0.0)
    if excess.any():
        measures = risk, opening.amount_at_risk, opening.account_value
        risk = share_out(excess, model.block.group, *measures)
    return opening.working_reserve + risk


def separate_account_cash_value(opening: Opening) -> float:
    """3.G. A surrender charge falls on the separate and fixed accounts pro rata."""
    held = opening.separate_account + opening.fixed_account + opening.segments
    return float(opening.working_reserve @ (opening.separate_account / np.where(held > 0, held, 1)))
