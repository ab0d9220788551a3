"""The run file's `[assets]`: what the general account holds and earns (AG 43 A1.4)."""

from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from jaxtyping import Float

from vagpu.assets.credit import RATINGS, CreditTable, TableFile, still_current
from vagpu.core import usual
from vagpu.core.errors import setting_error, suggestion
from vagpu.core.settings import Settings
from vagpu.core.usual import Usual
from vagpu.economy import Scenarios


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Spread = Annotated[float, pydantic.Field(ge=-0.1, le=0.1)]
SpreadByYear = Annotated[
    tuple[Spread, ...], pydantic.BeforeValidator(_as_list), pydantic.Field(min_length=1)
]
"""One number, or a list by projection year whose last entry goes on."""

_ALTERNATIVES = (
    ("earned_rate", "quality"),
    ("earned_rate", "default_cost"),
    ("quality", "default_cost"),
)


class AssetSettings(Settings):
    """New money earns a level `earned_rate`, or else a Treasury yield plus a spread, less costs."""

    earned_rate: Annotated[float | None, usual.YIELD] = pydantic.Field(None, ge=-0.1, le=0.3)
    tenor: Annotated[float, usual.TERM] = pydantic.Field(1.0, ge=1 / 12, le=30)
    spread: Annotated[SpreadByYear | None, usual.SPREAD] = None
    default_cost: Annotated[float, Usual(0, 0.03)] = pydantic.Field(0.0, ge=0, le=0.1)
    investment_expense: Annotated[float, Usual(0, 0.005)] = pydantic.Field(0.0, ge=0, le=0.02)
    quality: Annotated[dict[str, pydantic.NonNegativeFloat] | None, usual.SHARE] = None
    reinvestment: Literal["floating", "bonds"] = "floating"
    borrowing_spread: Annotated[float, usual.SPREAD] = pydantic.Field(0.0, le=0.1)
    crediting: Literal["new_money", "portfolio"] = "new_money"
    starting_assets: Annotated[float | dict[str, float] | None, usual.SIGNED_MONEY] = None
    bonds: TableFile | None = None
    credit: TableFile | None = None

    @pydantic.model_validator(mode="after")
    def _one_source_of_interest(self) -> Self:
        fields = type(self).model_fields
        given = {key for key, field in fields.items() if getattr(self, key) != field.default}
        if self.earned_rate is not None and given & {"tenor", "spread"}:
            raise ValueError("give earned_rate, or tenor and spread, not both")
        for one, other in _ALTERNATIVES:
            if getattr(self, one) is not None and other in given:
                raise ValueError(f"give {one} or {other}, not both")
        if self.earned_rate is not None and self.reinvestment == "bonds":
            raise ValueError('reinvestment = "bonds" needs tenor and spread, not earned_rate')
        return self

    @pydantic.field_validator("quality")
    @classmethod
    def _shares_of_ratings(cls, quality: dict[str, float] | None) -> dict[str, float] | None:
        for name in quality or ():
            if name not in RATINGS:
                raise ValueError(f"{name!r} is not a rating; {suggestion(name, RATINGS)}")
        if quality is not None and abs(sum(quality.values()) - 1) > 1e-6:
            raise ValueError(f"the shares should add up to 1, not {sum(quality.values()):g}")
        return quality

    @pydantic.field_validator("starting_assets", mode="wrap")
    @classmethod
    def _one_fault_for_both_forms(cls, given: Any, handler: Any) -> Any:
        try:
            return handler(given)
        except pydantic.ValidationError:
            cause = f"should be an amount, or a table of amounts by sub-grouping, not {given!r}"
            raise ValueError(cause) from None

    @pydantic.field_validator("borrowing_spread")
    @classmethod
    def _no_cheap_borrowing(cls, spread: float) -> float:
        if spread < 0:
            raise ValueError("borrowing may not cost less than new money earns: VM-21 4.D.4.c")
        return spread

    @property
    def tenors(self) -> set[float]:
        return {self.tenor} if self.earned_rate is None else set()

    def term_in_steps(self, months_per_step: int) -> int:
        """For how long a purchase keeps its rate; 0 if the rate floats."""
        if self.reinvestment == "floating":
            return 0
        return max(round(12 * self.tenor / months_per_step), 1)

    def net_spreads(self, years: int) -> Float[np.ndarray, " year"]:
        """On new money, after default costs and investment expense."""
        listed = np.array(self.spread or [0.0])
        gross, default_cost = listed[np.minimum(np.arange(years), len(listed) - 1)], np.zeros(years)
        if self.quality is not None:
            credit, blend = CreditTable(self.credit), (self.quality, self.tenor)
            early_cost = credit.blend_spread_related_factor(*blend) * self._early_share(years)
            default_cost = credit.blend("default_cost", *blend) + early_cost
            if self.spread is None and not credit.has_spreads:
                cause = "needs assets.spread, or a table assets.credit that has spreads"
                raise setting_error("assets.quality", cause)
            if self.spread is None:
                now, later = (credit.blend(f"{x}_spread", *blend) for x in ("current", "long_term"))
                gross = later + still_current(years) * (now - later)
        return gross - default_cost - self.default_cost - self.investment_expense

    def _early_share(self, years: int) -> Float[np.ndarray, " year"]:
        """Of the spread-related factor, by year of purchase. A bond bears its mean while held."""
        held = max(round(self.tenor), 1) if self.reinvestment == "bonds" else 1
        return np.convolve(still_current(years + held - 1), np.full(held, 1 / held), "valid")

    def step_rates(
        self, scenarios: Scenarios, months_per_step: int
    ) -> Float[np.ndarray, "step scenario"]:
        """The net new-money rate. A bond is bought at the yield of the step's start."""
        shape = scenarios.months // months_per_step, scenarios.count
        if self.earned_rate is not None:
            yearly = 1 + self.earned_rate - self.investment_expense
            return np.full(shape, yearly ** (months_per_step / 12) - 1)
        spreads = self.net_spreads(-(-scenarios.months // 12)).repeat(12)[: scenarios.months, None]
        yearly_factor = (1 + scenarios.yields[self.tenor][:, :-1].T / 2) ** 2 + spreads
        force = np.log(yearly_factor, out=yearly_factor).reshape(shape[0], months_per_step, -1)
        if self.reinvestment == "bonds":
            return np.expm1(force[:, 0] * months_per_step / 12)
        return np.expm1(force.sum(axis=1) / 12)
