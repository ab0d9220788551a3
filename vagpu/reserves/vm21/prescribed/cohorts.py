"""Splits contracts into withdrawal delay cohorts on the valuation date: VM-21 6.C.5.k and o."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from vagpu.contracts.contract import take_contracts
from vagpu.core.arrays import without_repeats
from vagpu.core.parameters import TABLE_LENGTH
from vagpu.core.period import NEVER
from vagpu.engine.seriatim import for_each_contract
from vagpu.reserves.vm21.prescribed.cohort_weights import (
    YEARS,
    AtIssue,
    cohort_weights,
    gapv_by_start,
)
from vagpu.reserves.vm21.prescribed.settings import PrescribedSettings

# The sampling error falls with the cohorts drawn from the whole block, so a small one gets more.
_LEAST_EACH, _LEAST_IN_ALL = 3, 2000
_CONTRACTS_AT_ONCE = 8192

_CURVES_AT_ONCE = 512
EVERY_COHORT = TABLE_LENGTH + 1


class Cohorts(NamedTuple):
    """One entry for each copy of a contract."""

    member: np.ndarray
    first_year: np.ndarray  # whole contract years from issue to the first withdrawal
    share: np.ndarray
    before_thinning: np.ndarray

    def reweighted(self, every: "Cohorts") -> "Cohorts":
        """This sample, on other weights. Its mean moves smoothly, and as the whole does."""
        places = (pd.MultiIndex.from_arrays([it.member, it.first_year]) for it in (every, self))
        weights = np.append(every.share, 0.0)[next(places).get_indexer(next(places))]
        return self._replace(share=self.share * weights / self.before_thinning)


class Delayed(NamedTuple):
    """The contracts of one product that follow the method."""

    issue: AtIssue
    ids: pd.Series
    duration_months: np.ndarray


def cohorts_each(settings: PrescribedSettings, contracts: int) -> int:
    """The most cohorts that a contract may have, where this many contracts follow the method."""
    if settings.cohorts == "all":
        return EVERY_COHORT
    if settings.cohorts == "auto":
        return max(_LEAST_EACH, math.ceil(_LEAST_IN_ALL / max(contracts, 1)))
    return settings.cohorts


def split(
    standard: str, delayed: Delayed, settings: PrescribedSettings, most: int, horizon_months: int
) -> tuple[Cohorts, pd.DataFrame]:
    """The cohorts, and the weights at issue that they come from."""
    ids = delayed.ids.to_numpy(dtype=object)
    hashes = pd.util.hash_array(ids, hash_key=f"{settings.seed:016x}", categorize=False)
    draws = (hashes >> np.uint64(11)) / 2.0**53
    parts, sums = [], np.zeros((2, 2, TABLE_LENGTH, TABLE_LENGTH + 1))
    for issue, weights, members, curves in _curves(standard, delayed.issue, settings):
        cell = tuple(key.astype(np.intp) for key in (issue.tax_qualified, issue.female, issue.age))
        np.add.at(sums, cell, weights * np.bincount(curves)[:, None])
        for first in range(0, len(members), _CONTRACTS_AT_ONCE):
            rows, own = (each[first : first + _CONTRACTS_AT_ONCE] for each in (members, curves))
            remaining = _remaining(weights[own], delayed.duration_months[rows], horizon_months)
            shares = thinned(remaining, most, draws[rows])
            row, year = np.nonzero(shares)
            parts.append(
                (
                    rows[row],
                    np.where(year < TABLE_LENGTH, year, NEVER),
                    shares[row, year],
                    remaining[row, year],
                )
            )
    return Cohorts(*map(np.concatenate, zip(*parts, strict=True))), _table(sums)


def _curves(
    standard: str, issue: AtIssue, settings: PrescribedSettings
) -> Iterator[tuple[AtIssue, np.ndarray, np.ndarray, np.ndarray]]:
    """Slabs of distinct curves: their terms and weights, their contracts, and each one's curve."""
    leaves = (leaf for leaf in jax.tree.leaves(issue) if eqx.is_array(leaf) and leaf.strides[0])
    entries = (without_repeats(leaf).reshape(len(leaf), -1).T for leaf in leaves)
    keys = pd.DataFrame(dict(enumerate(itertools.chain(*entries))))
    curve = keys.groupby(list(keys)).ngroup().to_numpy()
    order = np.argsort(curve, kind="stable")
    starts = np.searchsorted(curve[order], np.arange(curve.max() + 2))
    for first in range(0, len(starts) - 1, _CURVES_AT_ONCE):
        bounds = starts[first : first + _CURVES_AT_ONCE + 1]
        examples, members = order[bounds[:-1]], order[bounds[0] : bounds[-1]]
        terms = take_contracts(issue, examples)
        gapv, base = for_each_contract(gapv_by_start, (standard, terms), size=128)
        weights = cohort_weights(standard, terms, gapv, base, settings.cohort_age_step)
        yield terms, weights, members, curve[members] - first


def _remaining(weights: np.ndarray, duration_months: np.ndarray, horizon_months: int) -> np.ndarray:
    """6.C.5.o. Those who start after the projection ends are projected with those who never do."""
    months_ahead = 12 * YEARS - duration_months[:, None]
    starting, beyond = weights[:, :-1] * (months_ahead > -12), months_ahead >= horizon_months
    never = weights[:, -1] + (starting * beyond).sum(axis=1)
    remaining = np.column_stack([starting * ~beyond, never])
    return remaining / remaining.sum(axis=1, keepdims=True)


def thinned(shares: np.ndarray, most: int, draws: np.ndarray) -> np.ndarray:
    """At most `most` cohorts in each row, by systematic sampling from a uniform draw.

    Each cohort's expected share is its own. The last, who never withdraw, keep theirs exactly
    unless only one cohort is allowed.
    """
    sampled, picks = (slice(-1), most - 1) if most > 1 else (slice(None), 1)
    rows = np.flatnonzero(np.count_nonzero(shares, axis=1) > most)
    running = shares[rows, sampled].cumsum(axis=1)
    whole = running[:, -1:]
    picked = np.minimum(np.floor(picks * (running / whole) + draws[rows, None]), picks)
    fewer = shares.copy()
    fewer[rows, sampled] = np.diff(picked, axis=1, prepend=0) * whole / picks
    return fewer


def _table(sums: np.ndarray) -> pd.DataFrame:
    qualified, female, age, year = cells = np.nonzero(sums)
    return pd.DataFrame(
        {
            "tax_qualified": qualified == 1,
            "sex": np.where(female, "F", "M"),
            "issue_age": age,
            "initial_withdrawal_age": np.where(year < TABLE_LENGTH, age + year, np.nan),
            "weight": sums[cells] / sums.sum(axis=-1)[cells[:-1]],
        }
    )
