"""Table I of A3.3 C)1): each fund's asset class, and the one scenario of returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.economy import available_indices
from vagpu.engine.book import Book
from vagpu.projection.market import Blend, Market
from vagpu.reserves.ag43.indices import CLASS_OF_INDEX, equity_share
from vagpu.reserves.ag43.settings import AG43, Ag43Settings

_ROUNDING = 1e-9


def fund_classes(book: Book, settings: Ag43Settings) -> dict[str, str]:
    problems, classes, funds = Problems(), {}, book.catalogue.funds
    indices = available_indices(book.scenario_settings) if settings.index_classes else ()
    for kind, named, known in (
        ("fund", settings.fund_classes, funds),
        ("index", settings.index_classes, indices),
    ):
        for name in (name for name in named if name not in known):
            cause = f"no {kind} is named {name!r}; {suggestion(name, known)}"
            problems += setting_error(f"ag43.{kind}_classes", cause).problems
    for name, fund in funds.items():
        with problems.gather():
            classes[name] = settings.fund_classes.get(name) or asset_class(fund.proxy, settings)
    problems.raise_any()
    return classes


def asset_class(proxy: Blend, settings: Ag43Settings) -> str:
    """By the limits of A4.4 B)3) and 4), since Appendix 3 sets none of its own."""
    limits, classes = AG43["fund_limits"], CLASS_OF_INDEX | settings.index_classes
    equity = aggressive = 0.0
    for index, weight in proxy:
        if index not in classes:
            cause = 'is required by Table I of AG 43: "equity", "bond" or "balanced"'
            raise setting_error(f"ag43.index_classes.{index}", cause)
        equity += weight * equity_share(classes[index])
        aggressive += weight * (classes[index] == "aggressive_equity")
    if aggressive == 0 and equity <= limits["equity_in_bond_fund"] + _ROUNDING:
        return "bond"
    is_diversified = aggressive <= limits["aggressive_share_of_equity"] * equity + _ROUNDING
    has_bonds = 1 - equity > limits["bonds_in_balanced_fund"] + _ROUNDING
    return "balanced" if is_diversified and has_bonds else "equity"


def level(asset_class: str, years: Any) -> Any:
    """What 1 on the valuation date has grown to, the initial drop included."""
    returns = AG43["returns"][asset_class]
    *early, ultimate = np.log1p(returns["by_year"])
    growth = sum(force * np.clip(years - year, 0, 1) for year, force in enumerate(early))
    return (1 + returns["initial"]) * np.exp(growth + ultimate * np.maximum(years - len(early), 0))


def standard_market(classes: Sequence[str], months_per_step: int, steps: int) -> Market:
    """It has no axis of scenarios."""
    years = np.arange(steps + 1) * months_per_step / 12
    levels = np.stack([level(name, years) for name in classes])
    return Market(levels[:, 1:] / levels[:, :-1], np.zeros(steps), {}, shocks=levels[:, :1])
