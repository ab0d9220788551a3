"""From a book to its risk-neutral model, and from risk-neutral paths to what the step takes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from vagpu.contracts.contract import Block
from vagpu.contracts.funds import ControlledBlend, blended
from vagpu.core.errors import RUN_FILE, InputError, Problems, setting_error, suggestion
from vagpu.economy import (
    RiskNeutralMarket,
    RiskNeutralPaths,
    ScenarioSettings,
    available_indices,
    risk_neutral_draws,
    risk_neutral_market,
)
from vagpu.economy.forward_variance import warn_of_unmet_quotes
from vagpu.economy.own_credit import credit_discount
from vagpu.engine.book import Book
from vagpu.hedging.fair_value_settings import FairValueSettings
from vagpu.projection.market import Blend, Market

LINES = MID_STEP_LINE, END_STEP_LINE = "death_claims", "living_claims_less_fees"
"""The lines of the ledger that make up the guarantees' net cost."""


class Frame(NamedTuple):
    """What a book needs of any paths. It holds no arrays, so it is static in compiled code."""

    proxies: tuple[Blend, ...]  # each fund's indices and their weights
    months_per_step: int
    tenors: tuple[float, ...]
    own_credit: tuple[tuple[str, float], ...] | float = 0.0  # a spread, or spreads by tenor

    @property
    def indices(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(index for proxy in self.proxies for index, _ in proxy))

    @property
    def controlled(self) -> dict[int, ControlledBlend]:
        """The funds under volatility control, by position."""
        return {n: it for n, it in enumerate(self.proxies) if isinstance(it, ControlledBlend)}

    @property
    def exposures(self) -> Float[np.ndarray, "index fund"]:
        """Each fund's instant return, today, for a unit return on each index."""
        weights = [dict(proxy) for proxy in self.proxies]
        return np.array([[fund.get(index, 0.0) for fund in weights] for index in self.indices])


class Priced(NamedTuple):
    """The fair value is the mean, over scenarios, of the sum of `weights` x the ledger's lines."""

    market: Market
    weights: dict[str, Float[Any, "step scenario"]]


def line_weights(opening: Any, closing: Any) -> dict[str, Any]:
    """What 1 of each line is worth, from the worth of 1 at the step's start and at its end."""
    mid_step = opening.__array_namespace__().sqrt(opening * closing)
    return {MID_STEP_LINE: mid_step, END_STEP_LINE: closing}


def priced(frame: Frame, paths: RiskNeutralPaths) -> Priced:
    """It can be differentiated. The general account earns each path's risk-free rate."""
    months, count = frame.months_per_step, len(paths.discount)

    def fund(proxy: Blend) -> Any:
        monthly = jnp.asarray(blended(proxy, paths.growth))
        return monthly.T.reshape(-1, months, count).prod(axis=1)

    discount = paths.discount.T[::months]
    opening, closing = discount[:-1], discount[1:]
    yields = {tenor: paths.yields[tenor].T[months::months] for tenor in frame.tenors}
    market = Market(jnp.stack([*map(fund, frame.proxies)]), opening / closing - 1, yields)
    if frame.own_credit:
        credit = credit_discount(frame.own_credit, np.arange(len(discount)) * months / 12)[:, None]
        opening, closing = opening * credit[:-1], closing * credit[1:]
    return Priced(market, line_weights(opening, closing))


def horizon_warnings(block: Block, months: int, figure: str) -> list[str]:
    terms = (batch.contracts.calendar.months_to_maturity for batch in block.batches)
    if not (longer := sum(int((term > months).sum()) for term in terms)):
        return []
    return [
        f"The projection ends after {months // 12} years, before {longer:,} of the contracts "
        f"mature. Their later claims and fees are left out of {figure}."
    ]


@dataclass(frozen=True)
class PricingModel:
    """`market` is None for stored scenarios. `key` is the run-file table that `settings` is."""

    frame: Frame
    settings: ScenarioSettings
    key: str
    market: RiskNeutralMarket | None

    def draws(
        self, months: int, count: int, first_block: int = 0
    ) -> Float[np.ndarray, "shock month scenario"]:
        assert self.market is not None and self.settings.risk_neutral is not None
        return risk_neutral_draws(
            self.market,
            seed=self.settings.seed,
            count=count,
            months=months,
            antithetic=self.settings.risk_neutral.antithetic,
            first_block=first_block,
        )


def pricing_model(book: Book, settings: FairValueSettings) -> PricingModel:
    """Checks the settings against the book's funds, and generates nothing."""
    scenarios = settings.scenarios or book.scenario_settings
    key = "fair_value.scenarios" if settings.scenarios else "scenarios"
    if scenarios.model not in ("risk-neutral", "files"):
        advice = "" if settings.scenarios else "; change it, or add [fair_value.scenarios]"
        cause = f'is "{scenarios.model}", and a fair value needs "risk-neutral" or "files"{advice}'
        raise setting_error(f"{key}.model", cause)
    proxies = tuple(fund.proxy for fund in book.catalogue.funds.values())
    frame = Frame(proxies, book.months_per_step, tuple(sorted(book.context.tenors)))
    with keys_under(key):
        known = available_indices(scenarios)
        market = None if scenarios.path else risk_neutral_market(scenarios, book.valuation_date)
    _require_indices(frame, settings.index_names, known, key, is_stored=market is None)
    if market is not None:
        warn_of_unmet_quotes(market, book.scenarios.months, key)
    return PricingModel(frame, scenarios, key, market)


def _require_indices(
    frame: Frame, names: dict[str, str], known: tuple[str, ...], key: str, is_stored: bool
) -> None:
    if names and not is_stored:
        raise setting_error("fair_value.index_names", "applies to stored scenarios only; remove it")
    problems = Problems()
    for index in sorted(names.keys() - set(frame.indices)):
        cause = f"no fund follows this index; {suggestion(index, frame.indices)}"
        problems += setting_error(f"fair_value.index_names.{index}", cause).problems
    for index in frame.indices:
        if (name := names.get(index, index)) not in known:
            advice = " (fair_value.index_names gives a stored index's name)" * is_stored
            cause = f"has no index {name!r}, which a fund follows; {suggestion(name, known)}"
            problems += setting_error(key, cause + advice).problems
    problems.raise_any()


@contextmanager
def keys_under(key: str) -> Iterator[None]:
    """Faults in a table of scenarios are named by where that table stands in the run file."""
    try:
        yield
    except InputError as error:
        moved = (
            replace(problem, key=key + problem.key.removeprefix("scenarios"))
            if problem.source == RUN_FILE and problem.key and problem.key.startswith("scenarios")
            else problem
            for problem in error.problems
        )
        raise InputError(*moved) from None
