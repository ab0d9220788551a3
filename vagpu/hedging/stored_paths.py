"""Stored risk-neutral scenarios: their discount factors, and a check that they are risk-neutral."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from vagpu.core.errors import InputError, setting_error
from vagpu.economy import RiskNeutralPaths, available_indices, load_scenarios
from vagpu.economy.model_settings import CASH
from vagpu.economy.stored import open_stored
from vagpu.engine.book import Book
from vagpu.hedging.bridge import Course, course_of, excess_returns
from vagpu.hedging.estimates import estimate_of
from vagpu.hedging.generated_paths import Paths, in_float64, opened
from vagpu.hedging.pricing import Frame, Priced, PricingModel, keys_under

_MONTH = 1 / 12
_TESTED_MONTHS = 120
# An index passes within this many standard errors, plus this much drift a year.
_STANDARD_ERRORS, _DRIFT = 4, 0.001


def stored_paths(book: Book, model: PricingModel, names: dict[str, str]) -> RiskNeutralPaths:
    """Discounted by the index CASH if there is one, and otherwise at the shortest yield."""
    frame, settings = model.frame, model.settings
    stored = {index: names.get(index, index) for index in frame.indices}
    with keys_under(model.key):
        has_cash = CASH in available_indices(settings)
        short = [] if has_cash else [_shortest_tenor(model)]
        scenarios = load_scenarios(
            settings,
            months=book.scenarios.months,
            valuation_date=book.valuation_date,
            indices=[*stored.values(), *[CASH] * has_cash],
            tenors=[*frame.tenors, *short],
        )
    if has_cash:
        cash = scenarios.growth[CASH]
    else:
        cash = (1 + scenarios.yields[short[0]][:, :-1] / 2) ** (2 * _MONTH)
    discount = np.pad(1 / cash.cumprod(axis=1), [(0, 0), (1, 0)], constant_values=1)
    growth = {index: scenarios.growth[name] for index, name in stored.items()}
    yields = {tenor: scenarios.yields[tenor] for tenor in frame.tenors}
    return RiskNeutralPaths(growth, discount, yields)  # type: ignore[arg-type]


def _shortest_tenor(model: PricingModel) -> float:
    settings = model.settings
    path = settings.path if settings.interest == "integrated" else settings.rate_paths
    if path is None:
        return _MONTH
    stored = open_stored(path, settings.read)
    if not stored.tenors:
        cause = f"has neither yields nor an index {CASH} to discount with; see the key `interest`"
        raise setting_error("scenarios.path", cause)
    try:
        stored.read((), [_MONTH], 1, 1)  # A forward curve gives any tenor.
    except InputError:
        return stored.tenors[0]
    return _MONTH


def martingale_failures(paths: RiskNeutralPaths) -> list[str]:
    """The indices whose discounted value does not average 1."""
    months, failures = min(paths.discount.shape[1] - 1, _TESTED_MONTHS), []
    for index, growth in paths.growth.items():
        mean, error = estimate_of(np.prod(growth[:, :months], axis=1) * paths.discount[:, months])
        if abs(mean - 1) > _STANDARD_ERRORS * error + _DRIFT * months / 12:
            failures.append(
                f"1 in {index} is worth {mean:.3f} on average after {months} months, discounted "
                f"(standard error {error:.3f})"
            )
    return failures


@dataclass
class StoredBatch:
    paths: Paths

    @classmethod
    def of(cls, frame: Frame, paths: RiskNeutralPaths, rows: np.ndarray) -> "StoredBatch":
        return cls(in_float64(opened, frame, jax.tree.map(lambda each: each[rows], paths)))

    @property
    def today(self) -> Priced:
        return self.paths.priced

    def without_first_draws(self) -> Paths:
        """The draws are unknown, so the same paths must serve."""
        return self.paths

    def mirrored(self) -> Priced | None:
        return None

    @cached_property
    def course(self) -> Course:
        return in_float64(_course, self.paths)

    @property
    def later_course(self) -> Course:
        return self.course

    @property
    def mirrored_course(self) -> Course | None:
        return None


def _course(paths: Paths) -> Course:
    """With no model to draw from, each path borrows the bridge's noise from another."""
    returns = excess_returns(paths.priced)
    noise = returns - returns.mean(axis=-1, keepdims=True)
    return course_of(*paths, jnp.roll(noise, 2, axis=-1))
