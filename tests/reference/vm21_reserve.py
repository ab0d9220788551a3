"""A block's stochastic reserve and additional standard projection amount (VM-21 4.B and 6.B.3)."""

from collections import defaultdict

import numpy as np

from .contract import Contract, Step, with_columns
from .projection import Projection
from .reserve import STEP_MONTHS, conditional_tail_expectation
from .vm21_cohorts import cohorts, weights_at_issue
from .vm21_prescribed import PrescribedProjection, hybrid_limit


def prescribed_terms(run, contract):
    products = run["vm21"]["prescribed"].get("products", {})
    return with_columns(products.get(contract.row["product"], {}), contract.row)


def read_contract(run, record):
    """A hybrid GMIB's limit is a term of the contract, wherever the run file gives it."""
    contract = Contract.read(run, record)
    if limit := prescribed_terms(run, contract).get("dollar_for_dollar_limit"):
        contract.product["riders"]["gmib"]["dollar_for_dollar_limit"] = limit
    return contract


def cohort_weights(run, record, market):
    """None for a contract that 6.C.4 does not send to the cohort method."""
    contract = read_contract(run, record)
    limit = hybrid_limit(contract)
    opening, name = Projection(contract, market, 0), "gmib" if limit else "gmwb"
    if name not in opening.riders or not opening.riders[name].in_effect(Step(contract, 0, 1)):
        return None
    rider = opening.riders[name]
    in_step = name == "gmwb" and rider.terms.get("balance_steps_up", True)
    withdrew = "yes" if name == "gmwb" and rider.begun else "no"
    withdrew = "yes" if in_step and rider.balance < rider.base else withdrew
    withdrew = contract.row.get("withdrew_last_year", withdrew) == "yes"
    if withdrew or contract.product.get("automatic_withdrawal") or not opening.account.any():
        return None
    qualified = contract.tax_qualified or contract.row.get("plan_403b") == "yes"
    return weights_at_issue(contract, name, limit, qualified)


def prescribed_projection(run, record, market):
    """Each cohort has its own copy of the scenarios."""
    contract, weights = read_contract(run, record), cohort_weights(run, record, market)
    horizon, length = 12 * run["projection"]["years"], STEP_MONTHS[run["projection"]["step"]]
    starts, shares = ([0], [1.0]) if weights is None else cohorts(contract, weights, horizon)
    copies = market.pick(np.tile(np.arange(market.count), len(starts)))
    edition, terms = int(run["standard"][-4:]), prescribed_terms(run, contract)
    starts = np.repeat(starts, market.count)
    return PrescribedProjection(contract, copies, edition, terms, length, starts), np.array(shares)


def ledger(run, inforce, market, prescribed):
    """The block's lines, each [step, scenario]. `assets` are after any final cash values."""
    horizon, length = 12 * run["projection"]["years"], STEP_MONTHS[run["projection"]["step"]]
    lines = defaultdict(lambda: np.zeros((horizon // length, market.count)))
    for record in inforce.to_dict("records"):
        if prescribed:
            projection, shares = prescribed_projection(run, record, market)
        else:
            projection, shares = Projection(read_contract(run, record), market, 0), np.ones(1)
        lines["starting_assets"] += projection.starting_assets[0]
        for number, end in enumerate(range(length, horizon + 1, length)):
            flows = projection.advance(end - length, end)
            held = projection.working_reserve(end) if end < horizon else 0
            flows["assets"] = held - flows.pop("accumulated_deficiency")
            for line, flow in flows.items():
                lines[line][number] += shares @ flow.reshape(len(shares), -1)
    return lines


def unfloored_reserves(run, lines, market):
    """4.B.1: a deficiency is the negative of the assets, at each year's end."""
    years = run["projection"]["years"]
    year_ends = lines["assets"].reshape(years, -1, market.count)[:, -1]
    growth = [1 + market.earned_rate(range(12 * year)) for year in range(1, years + 1)]
    return lines["starting_assets"][0] + (-year_ends / growth).max(axis=0)


def aggregate_reserve(run, inforce, market):
    """Figures by their names in summary.json, and each scenario's two reserves."""
    company, prescribed = (ledger(run, inforce, market, basis) for basis in (False, True))
    cash_value, cte = company["starting_assets"][0, 0], conditional_tail_expectation
    unfloored = unfloored_reserves(run, company, market)
    scenarios = {
        "scenario_reserve": np.maximum(unfloored, cash_value),
        "prescribed": np.maximum(unfloored_reserves(run, prescribed, market), cash_value),
    }
    stochastic, amount = (cte(values, 0.7) for values in scenarios.values())
    additional = max(amount - stochastic - (cte(unfloored, 0.7) - cte(unfloored, 0.65)), 0)
    figures = {
        "cash_surrender_value": cash_value,
        "stochastic_reserve": stochastic,
        "prescribed_projections_amount": amount,
        "unfloored_cte70": cte(unfloored, 0.7),
        "unfloored_cte65": cte(unfloored, 0.65),
        "additional_standard_projection_amount": additional,
        "aggregate_reserve": stochastic + additional,
    }
    return figures, scenarios
