"""Blocks for VM-21, some with contracts set just either side of each band's edge."""

from datetime import date

import numpy as np
import pandas as pd

import vagpu

from .cases import make_contract, make_inforce, make_run
from .compare import assert_agrees
from .contract import Step, add_months
from .market import Market
from .vm21_reserve import ledger, prescribed_projection
from .vm21_tables import GAPV_EDGES, ITM_EDGES

TODAY, SCENARIO = date(2026, 3, 31), 9
TERMS = {
    "hybrid": {"dollar_for_dollar_limit": {"column": "limit"}},
    "death": {"index_linked": {"column": "linked"}},
}
# Light enough for the prescribed assumptions to ask for more than the company's.
COMPANY = {
    "lapse": {"rate": 0.12},
    "expenses": {"per_contract": 50},
    "revenue_sharing": {"limits": "vm21"},
}


def check_prescribed(run, inforce, market, exercised):
    table = vagpu.explain(run, inforce=inforce, scenario=SCENARIO, prescribed=True)
    lines = ledger(run, inforce, market.pick([SCENARIO - 1]), prescribed=True)
    assert [line for line in exercised if not lines[line].any()] == []
    for line in sorted(lines.keys() - {"assets", "starting_assets"}):
        assert_agrees(table[line][1:], lines[line][:, 0], line, scale=1)


def make_block(edition, product, step="yearly", count=14):
    run = make_run([product], step, TODAY, {"spread": 0.0})
    terms = {product: TERMS.get(product, {})}
    run["standard"] = f"vm21-{edition}"
    run["vm21"] = {"prescribed": {"cohorts": "all", "products": terms}}
    run["assumptions"] = run["assumptions"] | COMPANY
    numbers = np.arange(count)
    inforce = make_inforce(run, count).assign(
        plan_403b=np.where(numbers % 3 == 0, "yes", "no"),
        prior_year_deposits=4000.0,
        linked=np.where(numbers % 4 == 2, "yes", "no"),
        limit=np.where(numbers % 2, 0.04, 0.08),
        withdrew_last_year=[{6: "yes", 9: "no"}.get(number) for number in numbers],
    )
    scenarios = vagpu.generate_scenarios(run)
    return run, inforce, Market(scenarios.growth, scenarios.yields, run["assets"])


def at_edges(product, rider, edges, measure, kinds):
    """For each kind of contract, bases that put `measure` a millionth either side of each edge."""
    records, column = [], f"{rider}_base"
    for age, duration in kinds:
        for target in np.outer(edges, [1 - 1e-6, 1 + 1e-6]).flat:
            record = make_contract(product, 0, TODAY) | {
                "contract_id": f"edge-{len(records)}",
                "weight": 1 + len(records) / 7,
                "birth_date": add_months(TODAY, -12 * age),
                "issue_date": add_months(TODAY, -12 * duration),
                "top_up_date": add_months(TODAY, 36),
                "maturity_date": add_months(TODAY, 48),
                "limit": 0.04,
                "withdrew_last_year": "yes",
            }
            while abs((found := measure(record)) / target - 1) > 1e-7:
                record[column] *= target / found
            records.append(record)
    return pd.DataFrame(records)


def at_surrender_edges(run, market):
    """In the surrender charge period, in the year after it, and later."""

    def moneyness(record):
        projection, _ = prescribed_projection(run, record, market)
        return projection.moneyness(Step(projection.contract, 0, 12)).item()

    return at_edges("accumulation", "gmab", ITM_EDGES, moneyness, [(80, 6), (80, 7), (80, 8)])


def at_annuitization_edges(run, market, kinds):
    def first_year_s_ratio(record):
        projection, _ = prescribed_projection(run, record, market)
        projection.advance(0, 12)
        return projection.annuitization_ratio.item()

    return at_edges(*run["products"], "gmib", GAPV_EDGES, first_year_s_ratio, kinds)
