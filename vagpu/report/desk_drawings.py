"""The heat map of a grid of shocks, and the waterfall of profit and loss."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from vagpu.report.cells import Format, cell_text
from vagpu.report.charts import Chart, Mark, Series, chart
from vagpu.report.labels import MONEY, spelt_out

_SIDES = {"net": "the net liability", "liability": "the liability", "hedges": "the hedges"}
_AXES = {"equity": (100, "%"), "rates": (10_000, " bp"), "volatility": (100, " points")}
_MAGNITUDES = ((1e9, "$ billions"), (1e6, "$ millions"), (1e3, "$ thousands"))
_LEFT, _RIGHT, _TOP, _ROW = 72, 700, 22, 20
_SHADES, _MOST_MAPS, _MOST_LABELLED = 4, 5, 16


def _box(style: str, left: float, right: float, top: float, bottom: float) -> Mark:
    corners = (left, top), (right, top), (right, bottom), (left, bottom)
    return Mark(style, True, " ".join(f"{x:.1f},{y:.1f}" for x, y in corners))


def _shock(axis: str, size: float) -> str:
    scale, unit = _AXES[axis]
    return f"{size * scale:+g}{unit}".replace("-", "−") if size else "0"


def _in_units(largest: float) -> tuple[float, str, Format]:
    size, unit = next((it for it in _MAGNITUDES if largest >= 10 * it[0]), (1.0, "$"))
    return (
        size,
        unit,
        Format(MONEY, 0 if largest >= 1000 * size else 1 if largest >= 100 * size else 2),
    )


def heat_maps(table: pd.DataFrame) -> list[Chart | None]:
    """The axis with fewest shocks has a map for each. All the maps share one scale of colour."""
    across, down, apart = sorted(_AXES, key=lambda axis: -table[axis].nunique())
    sides = [side for side in _SIDES if side in table]
    largest = float(table[[f"{side}_change" for side in sides]].abs().max().max())
    levels = np.sort(table[apart].unique())
    levels = np.sort(levels[np.abs(levels).argsort(kind="stable")[:_MOST_MAPS]])
    maps: list[Chart | None] = []
    for side in sides:
        # The first side is shown in full, and the others nearest to today's market.
        for level in levels if side == sides[0] else levels[[np.abs(levels).argmin()]]:
            rows = table[table[apart] == level]
            cells = rows.pivot_table(f"{side}_change", down, across)[::-1]
            title = f"Change in {_SIDES[side]}"
            title += f", {apart} {_shock(apart, level) if level else 'unchanged'}"
            maps.append(_heat_map(cells, title, largest, -1 if side == "hedges" else 1))
    if last := maps[-1]:
        last.legend = [("loss-3", True, "A loss to the company"), ("gain-3", True, "A gain")]
    return maps


def _heat_map(cells: pd.DataFrame, title: str, largest: float, loss_sign: int) -> Chart:
    (rows, columns), (size, unit, form) = cells.shape, _in_units(largest)
    across, down, width = str(cells.columns.name), str(cells.index.name), (_RIGHT - _LEFT) / columns
    xs = [
        (round(_LEFT + (n + 0.5) * width, 1), _shock(across, it))
        for n, it in enumerate(cells.columns.to_numpy(float))
    ]
    ys = [(_TOP + (n + 0.5) * _ROW, _shock(down, it)) for n, it in enumerate(cells.index)]
    drawn = Chart(
        f"{across.capitalize()} across, and {down} down",
        f"{title} ({unit})",
        xs[:: -(-columns // _MOST_LABELLED)],
        ys,
        frame=(_LEFT, _RIGHT, _TOP, _TOP + rows * _ROW),
    )
    for (row, column), amount in np.ndenumerate(cells.to_numpy(float)):
        (x, _), (y, _) = xs[column], ys[row]
        shade = round(_SHADES * np.sqrt(abs(amount) / largest)) if largest else 0
        style = f"{'loss' if amount * loss_sign > 0 else 'gain'}-{shade}" if shade else "level"
        drawn.marks.append(
            _box(f"cell {style}", x - width / 2, x + width / 2, y - _ROW / 2, y + _ROW / 2)
        )
        if columns <= _MOST_LABELLED:
            drawn.labels.append((x, y + 4, cell_text(amount / size, form)))
    return drawn


def waterfalls(table: pd.DataFrame) -> list[Chart | None]:
    """Of the changes alone, which a bar for the opening value would dwarf."""
    causes = table.set_index("cause").drop(["opening", "closing"])
    drawn = [
        _waterfall(dict(causes[side]), f"Change in {name}", -1 if side == "hedges" else 1)
        for side, name in _SIDES.items()
        if side in causes
    ]
    if last := drawn[-1]:
        last.legend = [("loss-3", True, "A loss to the company"), ("gain-3", True, "A gain")]
    return drawn


def _waterfall(changes: Mapping[Any, float], title: str, loss_sign: int) -> Chart | None:
    levels = np.cumsum([0.0, *changes.values()])
    bars = [*pairwise(levels), (0.0, levels[-1])]
    # A line chart of each bar's two ends gives the scale, with room above for its figure.
    heights = [*levels, levels.max() + 0.08 * np.ptp(levels)]
    if (drawn := chart("", title, [Series("", "", range(len(heights)), heights)])) is None:
        return None
    ys = [float(point.split(",")[1]) for point in drawn.marks.pop().points.split()]
    spans = [*pairwise(ys[:-1]), (ys[0], ys[-2])]
    left, right, *_ = drawn.frame
    width, drawn.x_ticks = (right - left) / len(bars), []
    size = next((size for size, unit in _MAGNITUDES if unit in drawn.y_title), 1.0)
    form = Format(MONEY, 0 if np.abs(levels).max() >= 1000 * size else 2)
    for number, name in enumerate([*changes, "total"]):
        x, amount = left + (number + 0.5) * width, bars[number][1] - bars[number][0]
        top, bottom = sorted(spans[number])
        style = f"{'loss' if amount * loss_sign > 0 else 'gain'}-{4 if name == 'total' else 3}"
        drawn.marks.append(
            _box(style, x - 0.36 * width, x + 0.36 * width, top, max(bottom, top + 0.8))
        )
        drawn.labels.append((round(x, 1), top - 4, cell_text(amount / size, form)))
        drawn.x_ticks.append((round(x, 1), spelt_out(name).removesuffix(" changes")))
    return drawn
