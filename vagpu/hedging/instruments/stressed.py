"""A held position's terms after an instant move in the market."""

import datetime
import math
from typing import Any

from vagpu.hedging.instruments.derivatives import Option
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.instruments.positions import open_position
from vagpu.hedging.instruments.settings import PositionSettings


def stressed_position(
    name: str,
    held: PositionSettings,
    date: datetime.date,
    level: float,
    before: MarketPath,
    after: MarketPath,
) -> PositionSettings:
    """Its index moves to `level`. Its statement value moves by the change in its model value."""
    was = open_position(name, held, date, before)
    moved = held.model_copy(update=_on_new_level(held, date, level) if level != 1 else None)
    if isinstance(was.unit, Option):
        return moved.model_copy(update={"volatility": was.unit.volatility, "statement_value": None})
    if held.statement_value is None:
        return moved
    gain = open_position(name, moved, date, after).model_value - was.model_value
    return moved.model_copy(update={"statement_value": held.statement_value + gain})


def _on_new_level(held: PositionSettings, date: datetime.date, level: float) -> dict[str, Any]:
    if held.type != "variance_swap":  # notionals and strikes are given against today's level
        strikes = {key: getattr(held, key) for key in ("strike", "sold_strike")}
        return {"notional": held.notional * level} | {
            k: v and v / level for k, v in strikes.items()
        }
    # The move is realised variance. A swap that starts today gets one day to hold it.
    days = max((date - (held.start or date)).days, 1)
    so_far = held.realised_volatility or held.volatility or 0.0
    realised = math.sqrt(so_far**2 + math.log(level) ** 2 * 365 / days)
    return {"start": date - datetime.timedelta(days), "realised_volatility": realised}
