"""What a reserve with a hedging strategy discloses: VM-21 Section 9.D, and AG 43 A7.2."""

import copy

import jax
import numpy as np
import pandas as pd

from vagpu.assets.deficiency import accumulate
from vagpu.hedging.effectiveness.imperfections import MISESTIMATE
from vagpu.hedging.findings import Findings
from vagpu.hedging.path_greeks.continuation import Branch
from vagpu.hedging.programme import Hedges
from vagpu.hedging.streams import Stream
from vagpu.reserves.model import Basis, Model
from vagpu.reserves.standard import Standard
from vagpu.reserves.statutory.projection import group_terms
from vagpu.reserves.statutory.scenario_values import cash_flows
from vagpu.reserves.statutory.tail import cte, tail_weights

_LEAST_PAIRS, _MOST_PAIRS = 256, 1024


def hedge_disclosures(standard: Standard) -> Findings:
    """Of a standard that has been valued."""
    if not (standard.model.has_strategy and standard.valued and standard.valued.values):
        return Findings()
    model = next(iter(standard.projections().values())).model
    best_efforts, adjusted = standard.hedged_values(standard.valued)
    level, (value, error) = model.reserve.cte_level, contracts_fair_value(model)
    ctes = [float(cte(it.unfloored, level).sum()) for it in (best_efforts, adjusted)]
    is_below = ctes[0] < min(value, ctes[1])
    summary = {
        "contracts_fair_value": value,
        "contracts_fair_value_standard_error": error,
        "compared_cte_best_efforts": ctes[0],
        "compared_cte_adjusted": ctes[1],
        "best_efforts_below_both": is_below,
    }
    weights = tail_weights(best_efforts.unfloored[model.hedges.group], level)
    table = pd.DataFrame(
        [
            (name, losses.mean(), losses.std(), weights @ losses, name != MISESTIMATE)
            for name, losses in model.hedges.imperfections.items()
        ],
        columns=["item", "mean_loss", "loss_deviation", "loss_in_tail", "in_projection"],
    )
    warning = (
        f"CTE (best efforts), {ctes[0]:,.0f} without the cash value floor, is below both CTE "
        f"(adjusted) and the contracts' fair value of {value:,.0f} (standard error {error:,.0f}). "
        f"Be prepared to explain why that is reasonable: {standard.fair_value_clause}."
    )
    warnings = [warning] if is_below and standard.fair_value_clause else []
    return Findings(summary, {"hedge_imperfections": table}, warnings)


def contracts_fair_value(model: Model) -> tuple[float, float]:
    """With its standard error: the assets that meet every cash flow on risk-neutral paths.

    The cash flows are the reserve's own, after reinsurance and before tax. Hedges that are bought
    at their fair value leave it as it is.
    """
    dynamic, unhedged = model.programme.dynamic, copy.copy(model)
    assert dynamic is not None
    unhedged.hedges = Hedges()
    pairs = int(np.clip(model.scenarios.count // 2, _LEAST_PAIRS, _MOST_PAIRS))
    starts, seed = np.arange(pairs) % model.scenarios.count, (model.hedging.seed, Stream.FAIR_VALUE)
    market = dynamic.basis.splice(dynamic.outer, Branch(0, starts, seed, np.array([0]))).market
    values = np.zeros(2 * pairs)
    for group, ledger in enumerate(model.projector.ledgers(model.block, market, model.lines)):
        terms = group_terms(unhedged, group, Basis())
        with jax.enable_x64(True):
            found = accumulate(cash_flows(terms, ledger), market.earned_rate.astype(float), 0.0)
            values += (
                terms.held.working_reserve + np.asarray(found.accumulated * found.discount)[-1]
            )
    by_pair = values.reshape(2, pairs).mean(axis=0)
    return float(by_pair.mean()), float(by_pair.std(ddof=1) / np.sqrt(pairs))
