"""What a rider or a rule can see of the market."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import pydantic

from vagpu.core import usual
from vagpu.core.arrays import Value
from vagpu.core.errors import setting_error
from vagpu.core.parameters import Context, Kind
from vagpu.core.settings import Settings, validate
from vagpu.core.usual import Usual


class WatchedIndex(NamedTuple):
    """Its realised volatility is followed only if it has one to start from."""

    name: str
    volatility: float | None
    half_life_months: float

    def start(self, level: Value) -> "IndexState":
        return IndexState(level, self.volatility and self.volatility**2)

    def moved(self, state: "IndexState", level: Value, years: float) -> "IndexState":
        if state.variance is None:
            return IndexState(level, None)
        kept, log_return = 0.5 ** (12 * years / self.half_life_months), jnp.log(level / state.level)
        return IndexState(level, kept * state.variance + (1 - kept) / years * log_return**2)


class IndexState(NamedTuple):
    level: Value
    variance: Value


class IndexSettings(Settings):
    name: str
    volatility: Annotated[float | None, usual.VOLATILITY] = pydantic.Field(None, gt=0, le=2)
    half_life_months: Annotated[float, Usual(1, 60)] = pydantic.Field(12.0, gt=0, le=120)

    def idle_keys(self) -> dict[str, str]:
        return {"half_life_months": "without volatility"} if self.volatility is None else {}


class NamedIndex(Kind):
    def parse(self, value: Any, context: Context, key: str) -> WatchedIndex:
        table = {"name": value} if isinstance(value, str) else value
        if not isinstance(table, Mapping):
            raise ValueError(f'should be an index, such as "US", or a table, not {value!r}')
        index = WatchedIndex(**dict(validate(IndexSettings, table, context.folder, key)))
        context.indices.setdefault(index.name, key)
        return index


Index = Annotated[Any, NamedIndex()]
"""The type of a field that names an index: "US", or {name = "US", volatility = 0.16}."""


class MarketView(NamedTuple):
    """Each figure has one value for each scenario."""

    yields: Mapping[float, Value]
    indices: Mapping[WatchedIndex, IndexState]

    def rate(self, tenor: float) -> Value:
        """The Treasury yield at the step's end, for a field of type `Tenor`."""
        return self.yields[tenor]

    def level(self, index: WatchedIndex) -> Value:
        """Of the total return index, which is 1 on the valuation date."""
        return self.indices[index].level

    def volatility(self, index: WatchedIndex) -> Value:
        """Realised, a year: from a moving average of the steps' squared log returns."""
        if index.volatility is None:
            cause = f'needs today\'s value: write {{name = "{index.name}", volatility = 0.16}}'
            raise setting_error("the volatility of an index", cause)
        return jnp.sqrt(self.indices[index].variance)
