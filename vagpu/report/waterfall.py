"""A waterfall: an opening amount, the changes to it, and the closing amount."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from vagpu.report.charts import Chart, Series, chart

_HALF_WIDTH = 0.36
_KINDS = {0: ("light", "Amount"), 1: ("mid", "Rise"), -1: ("tail", "Fall")}
_SHORTER = {"Fund returns": "Funds", "Contract changes": "Changes", "New business": "Sales"}


def waterfall(names: Iterable[str], amounts: Iterable[float], title: str) -> Chart | None:
    """None where nothing changes. The axis leaves out zero if the changes would be lost."""
    opening, *changes, closing = amounts
    if max(map(abs, changes)) < 0.005:
        return None
    levels = np.cumsum([opening, *changes])
    foot = max(levels.min() - np.ptp(levels), 0.0)
    bars = [(foot, opening, 0), *zip(levels[:-1], levels[1:], np.sign(changes), strict=True)]
    bars.append((foot, closing, 0))
    series, named = [Series("rule", "", (-0.5, 0), opening)], set()
    for place, (start, end, kind) in enumerate(bars):
        style, name = _KINDS[int(kind)]
        sides = place - _HALF_WIDTH, place + _HALF_WIDTH
        series.append(Series(style, "" if name in named else name, sides, end, start))
        series.append(Series("rule", "", (sides[0], min(place + 1, len(bars) - 0.5)), end))
        named.add(name)
    if (drawn := chart("The axis does not start at zero" * bool(foot), title, series)) is None:
        return None
    left, right, _, bottom = drawn.frame
    for place in (1, -2):  # The two amounts stand on the axis.
        top = drawn.marks[place].points.split()[:2]
        feet = (f"{it.partition(',')[0]},{bottom}" for it in reversed(top))
        drawn.marks[place] = drawn.marks[place]._replace(points=" ".join([*top, *feet]))
    middles = left + (np.arange(len(bars)) + 0.5) * (right - left) / len(bars)
    words = (_SHORTER.get(name, name) for name in names)
    return replace(drawn, x_ticks=list(zip(middles.round(1), words, strict=True)))
