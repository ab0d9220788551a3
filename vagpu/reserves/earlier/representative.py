"""Representative Scenarios, fitted and tested against Benchmark Reserves: Q19 to Q28."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy.optimize import nnls

from vagpu.contracts.contract import Contract, take_contracts
from vagpu.reserves.earlier.settings import BENCHMARK_PERCENTILE, RepresentativeSettings

# How much more a condition on the weights counts in the fit than any cell does.
_PENALTY = 1e4
_ROUNDING = 1e-6


def benchmark(reserves: Float[np.ndarray, "contract path"]) -> Float[np.ndarray, " contract"]:
    """Q28: of 1,000 reserves ranked from the smallest, the 834th."""
    return np.quantile(reserves, BENCHMARK_PERCENTILE, axis=1, method="inverted_cdf")


def lattice(each: tuple, settings: RepresentativeSettings) -> tuple[tuple, np.ndarray, np.ndarray]:
    """Q20: contracts spread over duration and age, each at several degrees of moneyness.

    Gives `each` for the cells, the contract that each was made from, and its multiple.
    """
    calendar = each[0].calendar
    order = np.lexsort((calendar.age_months, calendar.duration_months))
    count = min(settings.contracts_per_product, len(order))
    chosen = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
    members = np.repeat(chosen, len(settings.account_multiples))
    multiples = np.tile(settings.account_multiples, count)
    contracts, *basis = take_contracts(each, members)
    return (_scaled(contracts, multiples), *basis), members, multiples


def _scaled(contracts: Contract, multiples: np.ndarray) -> Contract:
    product = contracts.product
    if product.payout is not None:
        payout = replace(product.payout, payment=multiples * product.payout.payment)
        product = replace(product, payout=payout)
    separate = multiples * contracts.separate_account
    return replace(contracts, separate_account=separate, product=product)


def fitted_weights(
    reserves: Float[np.ndarray, "cell path"], benchmarks: Float[np.ndarray, " cell"]
) -> Float[np.ndarray, " path"]:
    """Least squares, with weights that are not negative and add up to 1.

    The cells' total is not left below that of their benchmarks if any weights can reach it: Q19 and
    Q26. If none can, or there is no reserve to fit, the last and most adverse path takes them all.
    """
    totals, paths = reserves.sum(axis=0), reserves.shape[1]
    scale = max(reserves.max(), benchmarks.max())
    if scale == 0 or totals.max() < benchmarks.sum():
        return np.eye(paths)[-1]

    def fit(*conditions: tuple[np.ndarray, float]) -> np.ndarray:
        rows, targets = zip(*conditions, strict=True)
        system = np.vstack([reserves / scale, _PENALTY * np.array(rows)])
        weights = nnls(system, np.append(benchmarks / scale, _PENALTY * np.array(targets)))[0]
        return weights / weights.sum()

    adding_up = np.ones(paths), 1.0
    weights = fit(adding_up)
    if totals @ weights < benchmarks.sum():
        return fit(adding_up, (totals / benchmarks.sum(), 1 + _ROUNDING))
    return weights
