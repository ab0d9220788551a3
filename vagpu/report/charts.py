"""The geometry of a chart. templates/chart.svg draws it, and the style sheet colours it."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

_MAGNITUDES = ((1e9, "$ billions"), (1e6, "$ millions"), (1e3, "$ thousands"))
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 700, 26, 226


class Series(NamedTuple):
    """A line, or with `floor` the band from there up to `y`. One without a name has no legend."""

    style: str
    name: str
    x: Any
    y: Any
    floor: Any = None


class Mark(NamedTuple):
    style: str
    is_band: bool
    points: str


@dataclass
class Chart:
    x_title: str
    y_title: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    marks: list[Mark] = field(default_factory=list)
    legend: list[tuple[str, bool, str]] = field(default_factory=list)
    frame: tuple[int, ...] = (_LEFT, _RIGHT, _TOP, _BOTTOM)


def chart(x_title: str, y_title: str, series: list[Series]) -> Chart | None:
    """Amounts of money against `x`. None where there is no line to draw."""
    xs = np.concatenate([np.asarray(each.x, float) for each in series])
    edges = (edge for each in series for edge in (each.y, each.floor) if edge is not None)
    ys = np.concatenate([np.atleast_1d(np.asarray(edge, float)) for edge in edges])
    if not (len(xs) and np.isfinite(xs).all() and np.isfinite(ys).all() and np.ptp(xs)):
        return None
    x_ticks, _ = _ticks(xs.min(), xs.max(), 10, least_step=1)
    y_ticks, step = _ticks(ys.min(), ys.max(), 6, least_step=max(np.abs(ys).max() * 1e-5, 0.01))
    size, unit = next((it for it in _MAGNITUDES if np.abs(y_ticks).max() >= 2 * it[0]), (1, "$"))
    places = max(0, -math.floor(math.log10(step / size) + 1e-9))

    def across(x: Any) -> Any:
        return np.interp(x, (xs.min(), xs.max()), (_LEFT, _RIGHT)).round(1)

    def up(y: Any) -> Any:
        return np.interp(y, y_ticks[[0, -1]], (_BOTTOM, _TOP)).round(1)

    drawn = Chart(
        x_title,
        f"{y_title} ({unit})",
        [(across(x), f"{x:z,.0f}") for x in x_ticks if xs.min() <= x <= xs.max()],
        [(up(y), f"{y / size:z,.{places}f}".replace("-", "−")) for y in y_ticks],
    )
    for style, name, x, y, floor in series:
        points = [*zip(across(x), np.broadcast_to(up(y), len(x)), strict=True)]
        if floor is not None:
            points += [*zip(across(x), np.broadcast_to(up(floor), len(x)), strict=True)][::-1]
        is_band = floor is not None
        drawn.marks.append(Mark(style, is_band, " ".join(f"{a:g},{b:g}" for a, b in points)))
        if name:
            drawn.legend.append((style, is_band, name))
    return drawn


def _ticks(low: float, high: float, most: int, least_step: float) -> tuple[np.ndarray, float]:
    """At least two round numbers, which span the range."""
    rough = max((high - low) / most, least_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * each for each in (1, 2, 5, 10) if power * each >= rough)
    first = math.floor(low / step)
    return step * np.arange(first, max(math.ceil(high / step), first + 1) + 1), step
