"""Two lives, today's riders and rate tables against the slow reference, to 1e-9 in float64."""

from datetime import date

import pytest

import vagpu
from tests.cases import if_thorough
from tests.reference import modern
from tests.reference.compare import Comparison, assert_agrees
from tests.reference.market import Market
from tests.reference.standard_scenario import SETTINGS, standard_scenario
from tests.reference.vm21_cases import COMPANY, check_prescribed

TODAY, COUNT = date(2026, 3, 31), 14
# Lines that must not be all zero.
EXERCISED = {
    "bonus": ["withdrawal_charges", "withdrawal_claims", "maturity_claims", "death_claims"],
    "highest_daily": ["transfers", "withdrawal_claims"],
    "two_rates": ["withdrawal_charges", "withdrawal_claims", "maturity_claims"],
    "floating": ["withdrawal_charges", "annuity_claims", "death_claims"],
    "pensioned": ["annuity_claims", "payout_reserve"],
    "spousal": ["transfers", "annuity_claims", "top_up_claims", "withdrawal_charges"],
    "first_to_die": ["death_claims"],
    "estate": ["death_claims", "annuity_claims"],
    "joint_payout": ["withdrawal_claims"],
}


def make_block(product, step, folder):
    run = modern.make_run([product], step, TODAY, {"spread": 0.0})
    inforce = modern.make_inforce(run, COUNT)
    if run["products"][product].get("surrender_charge", {}).get("basis") == "premium_layers":
        run = modern.with_premium_history(run, inforce, folder)
    return run, inforce


def market_of(run):
    scenarios = vagpu.generate_scenarios(run)
    return Market(scenarios.growth, scenarios.yields, run["assets"])


def check_block(run, inforce, exercised):
    block = Comparison(run, inforce)
    assert [line for line in exercised if block.total(line) == 0] == []
    block.check_value()
    block.check_explanation(block.worst_scenario())


@pytest.mark.parametrize(
    ("product", "step"),
    [
        *((product, "quarterly") for product in ("bonus", "highest_daily", "floating")),
        *((product, "yearly") for product in ("two_rates", "spousal")),
        *(if_thorough(it, "yearly") for it in ("bonus", "first_to_die", "highest_daily")),
        *(if_thorough(it, "quarterly") for it in ("pensioned", "estate", "joint_payout")),
    ],
)
def test_on_the_company_s_assumptions(product, step, tmp_path):
    check_block(*make_block(product, step, tmp_path), EXERCISED[product])


@pytest.mark.parametrize(
    ("product", "step"), [("floating", "yearly"), if_thorough("bonus", "quarterly")]
)
def test_rate_tables_deferral_cohorts_and_volatility_control(product, step, tmp_path):
    run, inforce = make_block(product, step, tmp_path)
    check_block(modern.with_rate_tables(run, tmp_path), inforce, EXERCISED[product])


@pytest.mark.parametrize(
    ("product", "step"),
    [
        ("floating", "yearly"),
        ("spousal", "yearly"),
        *(if_thorough(it, "yearly") for it in ("bonus", "highest_daily", "two_rates", "estate")),
        *(if_thorough(product, "quarterly") for product in ("pensioned", "first_to_die")),
    ],
)
def test_on_vm21_s_prescribed_assumptions(product, step, tmp_path):
    run, inforce = make_block(product, step, tmp_path)
    run |= {"standard": "vm21-2026", "vm21": {"prescribed": {"cohorts": "all"}}}
    run["assumptions"] = run["assumptions"] | COMPANY
    claims = [line for line in EXERCISED[product] if line.endswith("_claims")]
    check_prescribed(run, inforce, market_of(run), claims)


@pytest.mark.parametrize(
    "product",
    ["floating", *map(if_thorough, ["two_rates", "pensioned", "estate", "spousal", "bonus"])],
)
def test_in_the_standard_scenario(product, tmp_path):
    run, inforce = make_block(product, "yearly", tmp_path)
    run |= {"standard": "ag43", "ag43": SETTINGS, "projection": {"step": "yearly", "years": 2}}
    inforce["discount_rate"] = 0.045
    contracts = vagpu.value(run, inforce=inforce).contracts.set_index("contract_id")
    assert (contracts["net_revenue_deficiency"] > 0).sum() >= 3
    for record in inforce.to_dict("records"):
        found = contracts.loc[record["contract_id"]]
        for name, expected in standard_scenario(run, record)[0].items():
            assert_agrees(found[name], expected, f"{name} of {found.name}", record["premium"])
