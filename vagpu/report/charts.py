"""The geometry of a chart. templates/chart.svg draws it, and the style sheet colours it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

_MAGNITUDES = ((1e9, "$ billions"), (1e6, "$ millions"), (1e3, "$ thousands"))
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 700, 26, 226
_NAMES, _ROW = 120, 17  # of a bar chart: its left edge, and each bar's height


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
    labels: list[tuple[float, float, str]] = field(default_factory=list)


def chart(x_title: str, y_title: str, series: list[Series]) -> Chart | None:
    """Amounts of money against `x`. None where there is no line to draw."""
    xs = np.concatenate([np.asarray(each.x, float) for each in series])
    edges = (edge for each in series for edge in (each.y, each.floor) if edge is not None)
    ys = np.concatenate([np.atleast_1d(np.asarray(edge, float)) for edge in edges])
    if not (len(xs) and np.isfinite(xs).all() and np.isfinite(ys).all() and np.ptp(xs)):
        return None
    x_ticks, _ = _ticks(xs.min(), xs.max(), 10, least_step=1)
    y_ticks, step = _ticks(ys.min(), ys.max(), 6, least_step=max(np.abs(ys).max() * 1e-5, 0.01))
    size, unit, places = _units(y_ticks, step)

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


def bar_chart(title: str, names: Iterable[str], parts: Mapping[str, Any]) -> Chart | None:
    """A bar of money for each name. Its `parts` are stacked, on either side of zero."""
    amounts, names = np.array([*parts.values()], float), [*names]
    if not np.isfinite(amounts).all():
        return None
    above, below = (it.cumsum(axis=0) for it in (amounts.clip(min=0), amounts.clip(max=0)))
    ends = np.where(amounts < 0, below, above)
    ticks, step = _ticks(below.min(), above.max(), 7, max(np.abs(ends).max() * 1e-5, 0.01))
    size, unit, places = _units(ticks, step)
    rows, bottom = _TOP + _ROW * (np.arange(len(names)) + 0.5), _TOP + _ROW * len(names)

    def across(x: Any) -> Any:
        return np.interp(x, ticks[[0, -1]], (_NAMES, _RIGHT)).round(1)

    drawn = Chart(
        "",
        f"{title} ({unit})",
        [(across(x), f"{x / size:z,.{places}f}".replace("-", "−")) for x in ticks],
        [(y, str(it)[:20]) for y, it in zip(rows, names, strict=True)],
        frame=(_NAMES, _RIGHT, _TOP, bottom),
    )
    for place, (name, right, length) in enumerate(zip(parts, ends, amounts, strict=True)):
        for y, a, b in zip(rows, across(right - length), across(right), strict=True):
            corners = f"{a:g},{y - 6:g} {b:g},{y - 6:g} {b:g},{y + 6:g} {a:g},{y + 6:g}"
            drawn.marks.append(Mark(f"part-{place}", True, corners))
        drawn.legend += [(f"part-{place}", True, name)] * bool(name and length.any())
    drawn.marks.append(Mark("rule", False, f"{across(0):g},{_TOP} {across(0):g},{bottom}"))
    return drawn


def _units(ticks: np.ndarray, step: float) -> tuple[float, str, int]:
    """What to divide by, its name, and the decimal places."""
    size, unit = next((it for it in _MAGNITUDES if np.abs(ticks).max() >= 2 * it[0]), (1, "$"))
    return size, unit, max(0, -math.floor(math.log10(step / size) + 1e-9))


def _ticks(low: float, high: float, most: int, least_step: float) -> tuple[np.ndarray, float]:
    """At least two round numbers, which span the range."""
    rough = max((high - low) / most, least_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * each for each in (1, 2, 5, 10) if power * each >= rough)
    first = math.floor(low / step)
    return step * np.arange(first, max(math.ceil(high / step), first + 1) + 1), step
