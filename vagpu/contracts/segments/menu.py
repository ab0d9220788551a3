"""The run file's segments and their indices."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from vagpu.contracts.segments.designs import Segment
from vagpu.contracts.segments.indices import IndexTerms
from vagpu.contracts.segments.positions import FUNDS
from vagpu.contracts.transfers import FIXED_ACCOUNT
from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.core.parameters import Context
from vagpu.core.parts import Nested, build
from vagpu.core.warning import warn


@dataclass(frozen=True)
class SegmentMenu:
    segments: dict[str, Segment] = field(default_factory=dict)
    indices: dict[str, IndexTerms] = field(default_factory=dict)

    def reached_from(self, name: str) -> list[str]:
        """The segment itself, and all that its renewals can lead to."""
        found = [name]
        for each in found:
            others = self.segments[each].renews_into or {}
            found += [it for it in others if it in self.segments and it not in found]
        return found


def read_menu(
    segments: Mapping[str, Any], indices: Mapping[str, Any], context: Context
) -> SegmentMenu:
    problems, menu = Problems(), SegmentMenu()
    for name, table in segments.items():
        with problems.gather():
            if name in (FUNDS, FIXED_ACCOUNT):
                raise setting_error(
                    f"segments.{name}", "is a name that renews_into uses; rename it"
                )
            segment = Nested(Segment, Segment).parse(table, context, f"segments.{name}")
            if segment.index not in indices:
                cause = f"is required by segments.{name}, with dividend_yield and volatility"
                raise setting_error(f"indices.{segment.index}", cause)
            for doubt in segment.doubts():
                warn(f"segments.{name} {doubt}.")
            context.tenors.update(segment.tenors)
            menu.segments[name] = segment
    problems.raise_any()
    for name, table in indices.items():
        with problems.gather():
            terms = build(IndexTerms, table, context, f"indices.{name}")
            if any(it.index == name for it in menu.segments.values()):
                menu.indices[name] = terms
            else:
                warn(f"indices.{name} has no effect, since no segment follows that index.")
    for name in menu.segments:
        with problems.gather():
            _check_renewals(menu, name)
    problems.raise_any()
    return menu


def _check_renewals(menu: SegmentMenu, name: str) -> None:
    segment, known = menu.segments[name], [*menu.segments, FIXED_ACCOUNT, FUNDS]
    for other in segment.renews_into or ():
        key = f"segments.{name}.renews_into.{other}"
        if other not in known:
            raise setting_error(key, f"is no segment; {suggestion(other, known)}")
        if other in menu.segments and segment.term_years % menu.segments[other].term_years:
            cause = (
                f"needs a term that divides {segment.term_years} years, so that both renew together"
            )
            raise setting_error(key, cause)
