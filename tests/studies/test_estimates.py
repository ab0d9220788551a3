import datetime

import numpy as np
import pandas as pd
import pytest

import vagpu
from tests.cases import bare_run, contracts, level_returns
from vagpu.core.settings import merged

NEXT_YEAR = {"valuation_date": datetime.date(2026, 12, 31)}
GUARANTEE = {"maturity_age": 70, "riders": {"gmab": {}}}


def test_interpolation_gives_the_closed_form_and_never_extrapolates():
    # The fund never moves, so the CTE is the account plus the discounted shortfall at maturity.
    prior = bare_run(GUARANTEE)
    arguments = {
        "inforce_before": contracts(gmab_base=130_000),
        "inforce": contracts(gmab_base=130_000, av_equity=93_000),
    }
    current = merged(prior, NEXT_YEAR | {"estimate": {"market_change": -0.07}})
    results = vagpu.estimate(prior, current, **arguments)
    assert results.warnings == []
    assert results.summary["estimated_cte"] == pytest.approx(93_000 + 37_000 / 1.04**4)
    assert list(results.tables["interpolation"]["cte"]) == pytest.approx(
        [av + (130_000 - av) / 1.04**5 for av in (85_000, 90_000, 100_000, 110_000, 115_000)]
    )
    with pytest.raises(vagpu.InputError, match="extrapolation is not allowed"):
        vagpu.estimate(prior, current, market_change=-0.2, **arguments)


def test_informed_projection_is_exact_when_the_model_foresaw_the_inforce():
    prior = bare_run(GUARANTEE | {"asset_charge": 0.01}, scenarios=level_returns(0.003, 0.05, 50))
    current = merged(prior, NEXT_YEAR | {"estimate": {"market_change": 0.1}})
    aged = contracts(gmab_base=110_000, av_equity=88_000 * np.exp(-0.01))
    sold = contracts(gmab_base=100_000, issue_date="2026-09-30").assign(contract_id="new")
    inforce = pd.concat([aged, sold])
    arguments = {"inforce_before": contracts(gmab_base=110_000), "inforce": inforce}
    summary = vagpu.estimate(prior, current, returns={"US": -0.12}, **arguments).summary
    assert summary["new_sales"] == 1
    assert summary["projected_account_value"] == pytest.approx(summary["account_value"])
    exact = vagpu.value(current, inforce=inforce).summary["cte"]
    assert summary["estimated_cte"] == pytest.approx(exact, rel=1e-10)
    with pytest.raises(vagpu.InputError, match=r"returns\.US: is required"):
        vagpu.estimate(prior, current, returns={}, **arguments)
    current["assumptions"]["mortality"]["multiplier"] = 1.0
    *_, changed, missed = vagpu.estimate(prior, current, returns={"US": 4}, **arguments).warnings
    assert "differ in assumptions" in changed
    assert "the estimate is doubtful" in missed


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"reserve": {"cte_level": 0.9}}, {"market_change": 0}, "cte_level: should be the prior"),
        ({"stress": {"equity": -0.1}}, {"returns": {"US": 0}}, "stress: cannot be rolled"),
        ({}, {"market_change": 0, "shocks": np.zeros(1)}, "a return other than 0"),
        ({}, {"returns": {"US": np.nan}}, "should be a finite number"),
        ({}, {}, "needs market_change or returns"),
        ({}, {"market_change": 0, "returns": {"US": 0}}, "not both"),
        ({}, {"shocks": [0.2], "returns": {"US": 0}}, "for the Interpolation Method alone"),
    ],
)
def test_what_an_estimate_would_ignore_is_refused(changes, arguments, message):
    prior, block = bare_run(GUARANTEE), contracts(gmab_base=130_000)
    current = merged(prior, NEXT_YEAR | changes)
    with pytest.raises(vagpu.InputError, match=message):
        vagpu.estimate(prior, current, inforce_before=block, inforce=block, **arguments)
