"""Treaties, payout annuities and stand-alone guarantees against the slow reference."""

from datetime import date
from functools import cache

import pytest

from tests.cases import if_thorough
from tests.reference.cases import make_inforce, make_run
from tests.reference.compare import Comparison
from tests.reference.treaties import coinsured_reserve, with_parts_of_life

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


LIMITED = {
    "per_life": {
        "covers": "death",
        "share": 0.3,
        "premium_rate": 0.002,
        "deductible": 1000,
        "cap": 30_000,
        "life_cap": 50_000,
        "life_column": "region",
        "issued_from": date(2019, 1, 1),
        "issued_to": date(2025, 6, 30),
    },
    "for_a_time": {
        "covers": "living",
        "share": 0.25,
        "premium_floor": 50,
        "start_date": date(2027, 5, 1),
        "end_date": {"column": "locked_until"},
    },
    "coinsured": {"form": "coinsurance", "share": 0.3, "end_date": date(2029, 7, 20)},
    "modco": {
        "form": "modified_coinsurance",
        "share": 0.2,
        "start_date": date(2026, 4, 1),
        "issued_from": date(2020, 1, 1),
        "expense_allowance": 60,
        "expense_allowance_rate": 0.003,
    },
}


class NetOfCoinsurance(Comparison):
    def scenario_values(self, group, sides=("ceded", "assumed")):
        ceded = sum(map(coinsured_reserve, group)) * ("ceded" in sides)
        return super().scenario_values(group, sides) - ceded


@pytest.mark.parametrize(
    ("products", "step"),
    [(["renewing"], "yearly"), if_thorough(["lifetime", "life_income", "death"], "quarterly")],
)
def test_dates_issue_ranges_life_caps_and_whole_contracts(products, step):
    run = make_run(products, step, date(2025, 11, 30), ASSETS, tax_rate=0.21)
    run["reinsurance"] = LIMITED
    inforce = make_inforce(run, 9)
    inforce["locked_until"] = inforce["locked_until"].clip(lower=date(2027, 12, 9))
    comparison = NetOfCoinsurance(run, with_parts_of_life(inforce, LIMITED["per_life"]))
    lines = "death_claims:per_life", "living_claims:for_a_time", "living_claims:coinsured"
    assert all(comparison.total(f"treaty_{line}") > 0 for line in lines)
    assert sum(map(coinsured_reserve, comparison.projected.values())) > 0
    comparison.check_value()
    comparison.check_explanation(comparison.worst_scenario())
