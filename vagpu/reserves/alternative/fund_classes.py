"""Fund categorization: AG 43 A4.4."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Int

from vagpu.contracts.contract import Contract
from vagpu.contracts.product import Fund
from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.reserves.ag43.indices import CLASS_OF_INDEX, equity_share
from vagpu.reserves.alternative.grid import FUND_CLASSES, PRESCRIBED
from vagpu.reserves.alternative.settings import KEY

(
    FIXED_ACCOUNT,
    MONEY_MARKET,
    FIXED_INCOME,
    BALANCED,
    DIVERSIFIED,
    INTERNATIONAL,
    INTERMEDIATE,
    AGGRESSIVE,
) = range(len(FUND_CLASSES))
UNKNOWN = -1

_FIXED_INCOME_SHARE = 1 - np.array([equity_share(name) for name in FUND_CLASSES])
_VOLATILITY = np.array(PRESCRIBED["fund_classes"]["volatility"])
_COVARIANCE = np.outer(_VOLATILITY, _VOLATILITY) * PRESCRIBED["fund_classes"]["correlation"]

Mix = Float[np.ndarray, "contract fund_class"]
"""Shares of the account, which add up to 1."""


def volatility(mix: Mix) -> Float[np.ndarray, " contract"]:
    """The volatility of current fund holdings, A4.4 C)."""
    return np.sqrt((mix @ _COVARIANCE * mix).sum(axis=1))


def categorize(mix: Mix) -> Int[np.ndarray, " contract"]:
    """The first class whose tests the holdings pass, so that one that fails moves up."""
    limits = PRESCRIBED["categorization"]
    greatest = limits["greatest_volatility"]
    # Rounded so that holdings exactly on a limit fall the same way in any currency amount.
    sigma, fixed_income = volatility(mix).round(12), (mix @ _FIXED_INCOME_SHARE).round(12)
    foreign = mix[:, INTERNATIONAL].round(12)
    is_fixed_income = fixed_income > limits["fixed_income_above"]
    is_balanced = (fixed_income > limits["balanced_fixed_income_above"]) & (
        mix[:, AGGRESSIVE] < limits["balanced_aggressive_below"] * (1 - fixed_income)
    )
    is_diversified = sigma <= greatest["diversified"]
    tests = {
        FIXED_ACCOUNT: (mix[:, FIXED_ACCOUNT] > 0.5) & (sigma <= _VOLATILITY[FIXED_ACCOUNT]),
        MONEY_MARKET: is_fixed_income & (sigma <= _VOLATILITY[MONEY_MARKET]),
        FIXED_INCOME: is_fixed_income,
        BALANCED: is_balanced & (sigma <= greatest["balanced"]),
        DIVERSIFIED: is_diversified & (foreign <= limits["foreign_at_most"]),
        INTERNATIONAL: is_diversified | ((foreign > 0.5) & (sigma <= greatest["international"])),
        INTERMEDIATE: sigma <= greatest["intermediate"],
    }
    return np.select(list(tests.values()), list(tests), AGGRESSIVE)


def classes_of_funds(funds: Mapping[str, Fund], named: Mapping[str, str]) -> np.ndarray:
    """A4.4 C)1). A fund that is not named takes its class from its proxy, if that is known."""
    problems = Problems()
    for name, chosen in named.items():
        key = f"{KEY}.fund_classes.{name}"
        if name not in funds:
            problems += setting_error(key, f"unknown fund; {suggestion(name, funds)}").problems
        elif chosen == FUND_CLASSES[FIXED_ACCOUNT]:
            cause = "a fund has no guaranteed rate; give the product a fixed_account instead"
            problems += setting_error(key, cause).problems
    problems.raise_any()

    def of_proxy(fund: Fund) -> int:
        if any(index not in CLASS_OF_INDEX for index, _ in fund.proxy):
            return UNKNOWN
        indices, weights = zip(*fund.proxy, strict=True)
        classes = [FUND_CLASSES.index(CLASS_OF_INDEX[index]) for index in indices]
        return int(categorize(np.bincount(classes, weights, len(FUND_CLASSES))[None])[0])

    return np.array(
        [
            FUND_CLASSES.index(named[name]) if name in named else of_proxy(fund)
            for name, fund in funds.items()
        ]
    )


def separate_share(contracts: Contract) -> np.ndarray:
    """Of the account. An empty account counts as a separate account."""
    if contracts.fixed_account is None:
        return np.ones(len(contracts.weight))
    value = contracts.separate_account + contracts.fixed_account
    return np.divide(contracts.separate_account, value, np.ones(len(value)), where=value > 0)


def mix_of(contracts: Contract, classes: np.ndarray, fund_names: list[str]) -> Mix:
    holdings, separate = contracts.holdings, separate_share(contracts)
    shares, held = holdings.share * separate[:, None], classes[holdings.fund]
    problems = Problems()
    for fund in np.unique(holdings.fund[(held == UNKNOWN) & (shares > 0)]):
        cause = (
            f"is required, as the fund's proxy does not tell; one of {', '.join(FUND_CLASSES[1:])}"
        )
        problems += setting_error(f"{KEY}.fund_classes.{fund_names[fund]}", cause).problems
    problems.raise_any()
    variable = (
        np.where(held == code, shares, 0.0).sum(axis=1) for code in range(1, AGGRESSIVE + 1)
    )
    return np.column_stack([1 - separate, *variable])
