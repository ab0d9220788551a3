"""The sub-tables of `[scenarios]` that hold a model's parameters."""

from collections.abc import Mapping
from itertools import combinations
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import Field

from vagpu.core import usual
from vagpu.core.errors import suggestion
from vagpu.core.settings import Settings
from vagpu.core.usual import Usual
from vagpu.economy.curves import by_tenor
from vagpu.economy.market_settings import SurfaceSettings
from vagpu.economy.prescribed import ACADEMY

CASH = "CASH"
RATES = "rates"
_GREATEST_VOLATILITY = 2

PositiveVolatility = Annotated[float, Field(gt=0, le=_GREATEST_VOLATILITY)]
Correlation = Annotated[float, Field(ge=-1, le=1)]
Fraction = Annotated[float, Field(ge=0, le=1)]
MonthlyMean = Annotated[float, Field(ge=-0.5, le=0.5)]

AS_GIVEN = pydantic.PlainSerializer(lambda value: value)
"""For a key that takes several forms, and so has a validator of its own."""


class TwoRegimeSettings(Settings):
    """Monthly mean and deviation of log returns in each regime, and the chances of a switch."""

    mu1: Annotated[MonthlyMean, Usual(-0.1, 0.05)]
    sigma1: Annotated[Fraction, Usual(0, 0.15)]
    p12: Annotated[Fraction, usual.SHARE]
    mu2: Annotated[MonthlyMean, Usual(-0.1, 0.05)]
    sigma2: Annotated[Fraction, Usual(0, 0.15)]
    p21: Annotated[Fraction, usual.SHARE]

    @pydantic.model_validator(mode="after")
    def _has_a_stationary_mix(self) -> Self:
        if self.p12 + self.p21 == 0:
            raise ValueError("p12 and p21 cannot both be 0; for one regime set p12 = 0, p21 = 1")
        return self


class EquitySettings(Settings):
    """Stochastic log volatility, in the Academy's symbols. A key left out keeps its value."""

    tau: Annotated[PositiveVolatility | None, usual.VOLATILITY] = None
    phi: Annotated[Fraction | None, usual.SHARE] = None
    sigma_v: Annotated[
        Annotated[float, Field(ge=0, le=_GREATEST_VOLATILITY)] | None, Usual(0, 1.5)
    ] = None
    rho: Annotated[Correlation | None, usual.CORRELATION] = None
    a: Annotated[Annotated[float, Field(ge=-1, le=1)] | None, Usual(-0.2, 0.2)] = None
    b: Annotated[Annotated[float, Field(ge=-5, le=5)] | None, Usual(-2, 2)] = None
    c: Annotated[Annotated[float, Field(ge=-5, le=5)] | None, Usual(-2, 2)] = None
    sigma_0: Annotated[PositiveVolatility | None, usual.VOLATILITY] = None
    sigma_minus: Annotated[PositiveVolatility | None, usual.VOLATILITY] = None
    sigma_plus: Annotated[PositiveVolatility | None, usual.VOLATILITY] = None
    sigma_star: Annotated[PositiveVolatility | None, Usual(0, 1.5)] = None

    def over_published(self, index: str) -> dict[str, float]:
        return {**ACADEMY["equity"][index], **self.model_dump(exclude_none=True)}


class HestonSettings(Settings):
    """`v0` and `theta` are variances: 0.04 for a volatility of 20%."""

    v0: Annotated[Fraction, Usual(0, 0.15)]
    theta: Annotated[float, Field(gt=0, le=1), Usual(0, 0.15)]
    kappa: Annotated[float, Field(gt=0, le=12), Usual(0.1, 10)]
    xi: Annotated[float, Field(ge=0.01, le=_GREATEST_VOLATILITY), Usual(0, 1.5)]
    rho: Annotated[Correlation, usual.CORRELATION]


def _one_volatility(value: Any) -> float:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not is_number or not 0 <= value <= _GREATEST_VOLATILITY:
        raise ValueError(f"should be a decimal such as 0.2 for 20%, not {value!r}")
    return float(value)


def _volatility(value: Any) -> dict[str, float] | float:
    if not isinstance(value, Mapping):
        return _one_volatility(value)
    table = {name: _one_volatility(volatility) for name, volatility in value.items()}
    variances = [tenor * volatility**2 for tenor, volatility in by_tenor(table).items()]
    if (np.diff(variances) < -1e-12).any():
        raise ValueError("falls so fast that total variance falls, which no model can give")
    return table


class RiskNeutralSettings(Settings):
    """Hull-White rates, and indices that are lognormal, Heston, or fitted to a surface."""

    volatility: Annotated[
        dict[
            str, Annotated[dict[str, float] | float, pydantic.PlainValidator(_volatility), AS_GIVEN]
        ],
        usual.VOLATILITY,
    ] = Field(default_factory=dict)
    over_cash: tuple[str, ...] = ()
    heston: dict[str, HestonSettings] = Field(default_factory=dict)
    surface: dict[str, SurfaceSettings] = Field(default_factory=dict)
    correlation: Annotated[dict[str, dict[str, Correlation]], usual.CORRELATION] = Field(
        default_factory=dict
    )
    rate_volatility: Annotated[float, Field(ge=0, le=0.05), Usual(0, 0.025)] = 0.0
    rate_reversion: Annotated[float, Field(ge=0, le=12), Usual(0, 0.9)] = 0.0
    antithetic: bool = True

    @pydantic.model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for name in self.indices:
            if name in (CASH, RATES):
                raise ValueError(f"the name {name!r} is reserved; call the index something else")
            if self.indices.count(name) > 1:
                raise ValueError(
                    f"{name} stands under two of volatility, heston and surface; keep one"
                )
        for name in (name for name in self.over_cash if name not in self.volatility):
            raise ValueError(f"over_cash names {name!r}; {suggestion(name, self.volatility)}")
        if np.linalg.eigvalsh(self.correlation_matrix())[0] < 1e-9:
            raise ValueError("correlation is not positive definite: no shocks can have these")
        return self

    def idle_keys(self) -> dict[str, str]:
        keys = () if self.rate_volatility else ("rate_reversion", "over_cash")
        return dict.fromkeys(keys, "without rate_volatility")

    @property
    def indices(self) -> tuple[str, ...]:
        return (*self.volatility, *self.heston, *self.surface)

    def term_structures(self) -> dict[str, dict[float, float]]:
        return {
            name: by_tenor(given) if isinstance(given, dict) else {1.0: given}
            for name, given in self.volatility.items()
        }

    def correlation_matrix(self) -> np.ndarray:
        """Rates first, then the indices sorted by name. Only a pair with rates may be left out."""
        names = [RATES, *sorted(self.indices)]
        given: dict[frozenset[str], float] = {}
        for first, row in self.correlation.items():
            for second, value in row.items():
                for name in {first, second}.difference(names):
                    raise ValueError(f"correlation names {name!r}; {suggestion(name, names)}")
                pair = frozenset({first, second})
                if given.setdefault(pair, 1.0 if first == second else value) != value:
                    raise ValueError(f"correlation.{first}.{second} should be {given[pair]}")
        riskless = [
            name for name, table in self.term_structures().items() if not any(table.values())
        ]
        missing = [
            f"correlation.{first}.{second}"
            for first, second in combinations(self.indices, 2)
            if frozenset({first, second}) not in given and not {first, second} & set(riskless)
        ]
        if missing:
            raise ValueError(f"needs {', '.join(missing)}")
        return np.array(
            [[given.get(frozenset({a, b}), float(a == b)) for b in names] for a in names]
        )
