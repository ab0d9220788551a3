"""The positions that are held along a path, and their terms at its end."""

import datetime
from typing import Any

import numpy as np

from vagpu.core.warning import warn
from vagpu.economy import Scenarios
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.instruments.positions import (
    MONTHS_A_DAY,
    HedgeFlows,
    Position,
    open_position,
    run_off,
)
from vagpu.hedging.settings import HedgingSettings


def held_along(
    settings: HedgingSettings, path: Scenarios, months_per_step: int, today: datetime.date
) -> tuple[list[Position], HedgeFlows]:
    if settings.strategy is not None:
        warn(
            "hedging.strategy makes no trades along the path: only hedging.positions gain or lose "
            "there. The reserve at each date still allows for the strategy."
        )
    if settings.implied_volatility is not None and settings.positions:
        warn("Along the path, each position's implied volatility stays as it is today.")
    market = MarketPath(path, months_per_step, None)
    positions = [open_position(name, it, today, market) for name, it in settings.positions.items()]
    if not positions:
        return [], HedgeFlows(np.zeros((market.steps, 1)), np.zeros((market.steps + 1, 1)))
    return positions, run_off(positions, market, settings.margin_cost)


def terms_later(position: Position, path: Scenarios, today: datetime.date) -> dict[str, Any]:
    """Notionals and strikes are stated against the index's level on the valuation date."""
    terms, years = position.terms, path.months / 12
    table = terms.model_dump(exclude_unset=True, exclude_none=True, exclude={"statement_value"})
    if terms.index is None:
        return table
    growth = path.growth[terms.index][0]
    if terms.strike_volatility is not None:
        elapsed = (today - (terms.start or today)).days * MONTHS_A_DAY / 12
        squared = (terms.realised_volatility or 0.0) ** 2 * elapsed + (np.log(growth) ** 2).sum()
        realised = max(float(np.sqrt(squared / (elapsed + years))), 1e-9)
        return table | {"start": terms.start or today, "realised_volatility": realised}
    level = float(growth.prod() * np.exp(-(terms.dividend_yield or 0.0) * years))
    table |= {key: table[key] / level for key in ("strike", "sold_strike") if key in table}
    if terms.kind == "option" and terms.statement_value is not None:
        table["volatility"] = float(position.unit.volatility)  # type: ignore[attr-defined]
    return table | {"notional": terms.notional * level}
