"""One run file for the AG 43 tests, so that they share their compiled programs."""

from tests.cases import bare_run, contracts
from vagpu.core.settings import merged
from vagpu.reserves.ag43.standard_scenario import StandardScenario
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

TERMS = {
    "asset_charge": 0.014,
    "policy_fee": 30,
    "maturity_age": 95,
    "surrender_charge": {"rates": [0.07, 0.06, 0.06, 0.055, 0.05, 0.02], "free_amount": 0.1},
}
RIDERS = {
    "gmdb": {"design": "roll_up", "rollup_rate": 0.05, "freeze_age": 80, "charge": 0.001},
    "gmab": {"term_years": 10, "charge": 0.005, "charge_basis": "benefit_base"},
    "gmib": {
        "design": "roll_up",
        "rollup_rate": 0.03,
        "waiting_years": 7,
        "latest_age": 80,
        "certain_years": 10,
        "income_rate": {0: 0.055, 75: 0.065},
        "charge": 0.006,
    },
    "gmwb": {
        "design": "ratchet",
        "withdrawal_rate": {55: 0.05, 65: 0.06},
        "earliest_age": 58,
        "bonus_rate": 0.05,
        "charge": 0.009,
        "charge_basis": "benefit_base",
    },
}
PRODUCTS = {"none": TERMS} | {name: {**TERMS, "riders": {name: RIDERS[name]}} for name in RIDERS}
FUND = {"proxy": "US", "fee": 0.008, "revenue_sharing": 0.003, "guaranteed_revenue_sharing": 0.001}
ASSUMPTIONS = {
    "mortality": {"multiplier": 1.0},
    "withdrawals": {},
    "election": {"rate": 0.1},
    "annuity_purchase": {"mortality": {"table": "annuity-2000"}},
}


def run_file(**changes):
    usual = {"standard": "ag43", "funds": {"equity": FUND}, "assumptions": ASSUMPTIONS}
    run = bare_run(**usual, products=PRODUCTS, ag43={"discount_rate": 0.045})
    return merged(run, changes)


def block(*rows):
    """Each row gives `product`, and perhaps whole `age` and `duration`, `account` and `base`."""

    def columns(age=65, duration=2, account=90_000.0, base=100_000.0, **others):
        return {
            "birth_date": f"{2025 - age}-12-31",
            "issue_date": f"{2025 - duration}-12-31",
            "av_equity": account,
            **{f"{name}_base": base for name in RIDERS},
            **others,
        }

    return contracts(*(columns(**row) for row in rows))


def standard_scenario(inforce, **changes):
    inputs = load_inputs(read_run_file(run_file(**changes)), inforce)
    return StandardScenario(inputs.model(), inputs.settings.ag43)
