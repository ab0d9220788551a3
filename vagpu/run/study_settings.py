"""The run file's `[compression]` and `[estimate]`. docs/studies.md describes each key."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import pydantic

from vagpu.core import usual
from vagpu.core.settings import Settings
from vagpu.core.usual import Usual

Return = Annotated[float, pydantic.Field(gt=-1)]


class CompressionSettings(Settings):
    points: Annotated[int | None, usual.ANY] = pydantic.Field(None, ge=1)


class EstimateSettings(Settings):
    """`market_change` asks for the Interpolation Method, and `returns` for Informed Projection."""

    market_change: Annotated[Return | None, Usual(-0.6, 0.6)] = None
    shocks: Annotated[tuple[Return, ...], Usual(-0.6, 0.6)] = (-0.15, -0.10, 0.10, 0.15)
    returns: Annotated[dict[str, Return] | None, Usual(-0.6, 0.6)] = None

    @pydantic.field_validator("shocks")
    @classmethod
    def _not_all_zero(cls, shocks: tuple[float, ...]) -> tuple[float, ...]:
        if not any(shocks):
            raise ValueError("should hold a return other than 0")
        return shocks

    @pydantic.model_validator(mode="after")
    def _one_method_without_extrapolation(self) -> Self:
        change, low, high = self.market_change, min(0, *self.shocks), max(0, *self.shocks)
        if change is not None and self.returns is not None:
            raise ValueError("takes market_change or returns, not both")
        if change is not None and not low <= change <= high:
            raise ValueError(
                f"the market change of {change:.1%} is not within the shocks ({low:.1%} to "
                f"{high:.1%}), and extrapolation is not allowed; add a wider shock"
            )
        return self


def dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A table of run-file keys, flattened. A key in quotes is a whole path, whatever its value."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and "." not in key:
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
