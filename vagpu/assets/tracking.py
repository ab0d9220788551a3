"""Funds that stray from their indices: the basis risk of AG 43 A7.2."""

import zlib

import numpy as np
from jaxtyping import Float

from vagpu.contracts.funds import Fund
from vagpu.economy import Scenarios

_STREAM = 0x7AC


def tracking_factors(
    funds: dict[str, Fund], scenarios: Scenarios, months_per_step: int, seed: int
) -> dict[int, Float[np.ndarray, "step scenario"]]:
    """By the fund's position: what multiplies its proxy's growth. It is lognormal, with mean 1.

    A fund's draws do not depend on the other funds, the horizon, the step or the scenarios' count.
    """
    found, count = {}, scenarios.count
    for place, (name, fund) in enumerate(funds.items()):
        if not (deviation := float(fund.tracking_error) / np.sqrt(12)):
            continue
        seeds = (
            (seed, _STREAM, zlib.crc32(name.encode()), year)
            for year in range(-(-scenarios.months // 12))
        )
        draws = np.vstack(
            [np.random.default_rng(it).standard_normal((count, 12)).T for it in seeds]
        )
        monthly = deviation * draws[: scenarios.months] - deviation**2 / 2
        found[place] = np.exp(monthly.reshape(-1, months_per_step, count).sum(axis=1))
    return found
