"""The Aggregate Reserve of Section IV A), allocated to contracts: Appendix 6."""

import numpy as np
from jaxtyping import Float, Int

from vagpu.reserves.ag43.rates import ByContract
from vagpu.reserves.statutory.allocation import share_out


def allocated_reserves(
    cte_amounts: Float[np.ndarray, " group"],
    group: Int[np.ndarray, " contract"],
    standard_scenario: ByContract,
    cash_surrender_value: ByContract,
) -> ByContract:
    """Each contract's Standard Scenario Reserve, plus its share of any excess of the CTE Amount."""
    differences = cte_amounts - np.bincount(group, standard_scenario, len(cte_amounts))
    excess = np.array([max(differences.sum(), 0.0)])
    by_group = share_out(excess, np.zeros(len(differences), np.intp), np.maximum(differences, 0))
    above_cash_value = standard_scenario - cash_surrender_value
    # Rounding must not let one contract take a whole group's excess.
    above_cash_value[above_cash_value <= 1e-12 * standard_scenario] = 0
    return standard_scenario + share_out(by_group, group, above_cash_value, standard_scenario)
