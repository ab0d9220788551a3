import numpy as np
import pytest

from vagpu.contracts.product import Fund
from vagpu.reserves.alternative.fund_classes import (
    UNKNOWN,
    categorize,
    classes_of_funds,
    volatility,
)
from vagpu.reserves.alternative.grid import FUND_CLASSES


def mix(**amounts):
    held = np.array([[amounts.get(name, 0) for name in FUND_CLASSES]], float)
    return held / held.sum()


@pytest.mark.parametrize(
    ("x", "y", "z", "percent", "expected"),
    [
        (5000, 9000, 1000, 10.9, "balanced"),
        (4000, 7000, 4000, 13.2, "diversified_equity"),
        (8000, 2000, 0, 5.3, "fixed_income"),
        (0, 5000, 5000, 19.2, "intermediate_equity"),
        (5000, 0, 5000, 13.4, "diversified_equity"),
        # AG 43 prints this split for the fourth contract, beside the volatility of the one above.
        (0, 6000, 4000, 18.2, "intermediate_equity"),
    ],
)
def test_the_printed_categorizations(x, y, z, percent, expected):
    """AG 43 A4.4 E), and Table 5 of the Academy's March 2004 report."""
    holdings = mix(fixed_income=x, diversified_equity=y, aggressive_equity=z)
    assert round(100 * volatility(holdings)[0], 1) == percent
    assert FUND_CLASSES[categorize(holdings)[0]] == expected


def test_a_fund_takes_its_class_from_the_academys_or_the_naics_indices():
    proxies = [{"MONEY": 1}, {"Large Cap": 0.5, "LTCORP": 0.5}, {"Small Cap": 1}, {"OWN": 1}]
    funds = {str(proxy): Fund(tuple(proxy.items())) for proxy in proxies}
    known = map(FUND_CLASSES.index, ("money_market", "balanced", "intermediate_equity"))
    assert classes_of_funds(funds, {}).tolist() == [*known, UNKNOWN]


def test_a_single_class_is_its_own():
    assert categorize(np.eye(8)).tolist() == list(range(8))


@pytest.mark.parametrize(
    ("amounts", "expected"),
    [
        ({"fixed_account": 50, "money_market": 50}, "money_market"),
        ({"fixed_account": 80, "diversified_equity": 20}, "fixed_income"),
        ({"fixed_income": 75, "diversified_equity": 25}, "balanced"),
        ({"fixed_income": 25, "diversified_equity": 75}, "diversified_equity"),
        ({"fixed_income": 70, "aggressive_equity": 30}, "diversified_equity"),
        ({"diversified_equity": 75, "international_equity": 25}, "diversified_equity"),
        ({"diversified_equity": 70, "international_equity": 30}, "international_equity"),
        ({"international_equity": 70, "aggressive_equity": 30}, "international_equity"),
    ],
)
def test_holdings_that_fail_a_test_move_up(amounts, expected):
    assert FUND_CLASSES[categorize(mix(**amounts))[0]] == expected
