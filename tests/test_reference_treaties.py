"""Treaties, payout annuities and stand-alone guarantees against the slow reference."""

from datetime import date
from functools import cache

import pytest

from tests.cases import if_thorough
from tests.reference.cases import make_inforce, make_run
from tests.reference.compare import Comparison

ASSETS = {"spread": 0.004}

# A run, and lines that must not be all zero.
BLOCKS = {
    "ceded and assumed": (
        make_run(
            ["lifetime", "assumed"],
            "quarterly",
            date(2025, 11, 30),
            ASSETS,
            ["deaths", "living", "stop_loss", "inward"],
            tax_rate=0.21,
        ),
        [
            "treaty_death_claims:deaths",
            "treaty_living_claims:living",
            "treaty_living_claims:stop_loss",
            "treaty_living_claims:inward",
        ],
    ),
    "payout certain": (
        make_run(["certain_payout"], "monthly", date(2025, 8, 17), ASSETS),
        ["withdrawal_claims", "gpaf_charges"],
    ),
    "payout for life": (
        make_run(["life_payout"], "quarterly", date(2025, 8, 17), ASSETS, ["quota"]),
        ["withdrawal_claims", "treaty_living_claims:quota"],
    ),
    "stand-alone": (
        make_run(["level_term"], "monthly", date(2025, 6, 30), ASSETS, tax_rate=0.21),
        ["withdrawal_claims", "gmwb_charges"],
    ),
}


@cache
def block(name):
    run, lines = BLOCKS[name]
    comparison = Comparison(run, make_inforce(run, 9))
    assert [line for line in lines if comparison.total(line) == 0] == []
    return comparison


@pytest.mark.parametrize(
    "name", ["ceded and assumed", if_thorough("payout certain"), "payout for life", "stand-alone"]
)
def test_scenario_values_and_cte_before_and_after_reinsurance(name):
    block(name).check_value()


@pytest.mark.parametrize(
    "name", [name if name == "payout for life" else if_thorough(name) for name in BLOCKS]
)
def test_every_line_of_the_block_in_its_worst_scenario(name):
    block(name).check_explanation(block(name).worst_scenario())
