"""AG 43's Standard Scenario against contracts that the reference works year by year."""

from datetime import date
from functools import cache

import pytest

import vagpu
from tests.cases import if_thorough
from tests.reference.cases import make_inforce, make_run
from tests.reference.compare import assert_agrees
from tests.reference.standard_scenario import SETTINGS, standard_scenario

# The product, the step, the treaties, and a line that must not be all zero.
CASES = {
    "no guarantee": ("plain", "yearly", (), "lapses"),
    "GMDB only": ("death", "yearly", (), "death_claims"),
    "GMAB": ("renewing", "yearly", (), "top_up_claims"),
    "GMIB": ("income", "yearly", (), "annuity_claims"),
    "several, reinsured": ("life_income", "quarterly", ("deaths", "living"), "annuity_claims"),
    "lifetime GMWB": ("lifetime", "yearly", (), "withdrawal_claims"),
}


@cache
def worked_block(product, step, treaties, count=10):
    run = make_run([product], "yearly", date(2025, 12, 31), {"earned_rate": 0.04}, treaties)
    run |= {"standard": "ag43", "ag43": SETTINGS | {"step": step}}
    run["projection"]["years"] = 2
    inforce = make_inforce(run, count)
    inforce["discount_rate"] = [0.035 + 0.005 * (row % 5) for row in range(count)]
    worked = {row["contract_id"]: standard_scenario(run, row) for row in inforce.to_dict("records")}
    return run, inforce, worked


@pytest.mark.parametrize("case", [if_thorough(case) if CASES[case][2] else case for case in CASES])
def test_each_contract_s_reserve_and_its_parts(case):
    run, inforce, worked = worked_block(*CASES[case][:3])
    results = vagpu.value(run, inforce=inforce)
    contracts = results.contracts.set_index("contract_id")
    for contract, (figures, _) in worked.items():
        for name, expected in figures.items():
            assert_agrees(contracts.loc[contract, name], expected, f"{name} of {contract}", scale=1)
    total = sum(figures["standard_scenario_reserve"] for figures, _ in worked.values())
    assert_agrees(results.summary["standard_scenario_amount"], total, "Standard Scenario Amount")
    assert any(figures["bar_duration"] > 0 for figures, _ in worked.values())


@pytest.mark.parametrize("case", [*map(if_thorough, list(CASES)[1:-1]), "lifetime GMWB"])
def test_accumulated_net_revenue_step_by_step(case):
    run, inforce, worked = worked_block(*CASES[case][:3])
    contract = f"{CASES[case][0]}-8"
    figures, steps = worked[contract]
    table = vagpu.explain(run, inforce=inforce, scenario="standard", contract=contract)
    lines = {line for step in steps for line in step if line in table}
    assert {"margin", "accumulated_net_revenue", CASES[case][3]} <= lines
    for line in lines:
        expected = [step.get(line, 0) for step in steps]
        assert_agrees(table[line][1 : len(steps) + 1], expected, line, scale=1)
    assert figures["net_revenue_deficiency"] > 0
    assert sum(step.get(CASES[case][3], 0) for step in steps) > 0
