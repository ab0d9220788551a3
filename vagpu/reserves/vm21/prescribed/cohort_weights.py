"""The Withdrawal Delay Cohort Method at issue, VM-21 6.C.5.a to m.

Arrays are [curve, whole years from issue to the first withdrawal].
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vagpu.core.arrays import Value
from vagpu.core.parameters import TABLE_LENGTH
from vagpu.core.period import Calendar, Period, SecondLife
from vagpu.reserves.vm21.prescribed.benefits import as_withdrawal_benefit
from vagpu.reserves.vm21.prescribed.edition import edition
from vagpu.reserves.vm21.prescribed.gapv import gapv_basis

YEARS = np.arange(TABLE_LENGTH)


class AtIssue(NamedTuple):
    """All that a contract's curve depends on."""

    rider: Any  # for a premium of 1
    dollar_for_dollar_limit: Value
    age: Value
    female: Value
    years: Value  # the number of initial withdrawal ages before maturity
    tax_qualified: Value
    rmd_age: Value  # of the life whose age this is, when the owner reaches theirs
    joint: SecondLife | None


def for_unit_premium(rider: Any) -> Any:
    """A batch's rider as it was issued, without the amounts in which contracts differ."""
    changes = (rider.at_issue | {"charge": 0.0}).items()
    held = {name: it for name, it in changes if getattr(rider, name) is not None}
    return dataclasses.replace(
        rider, **{name: np.broadcast_to(it, len(rider.base)) for name, it in held.items()}
    )


def gapv_by_start(standard: str, issue: AtIssue) -> tuple[Value, Value]:
    """6.C.5.a, for one curve: the GAPV at issue, and the base, for each year of starting."""
    rider = as_withdrawal_benefit(issue.rider, issue.dollar_for_dollar_limit)
    calendar = Calendar(12 * issue.age, 0.0, 12 * issue.years, 0.0, issue.female, issue.joint)
    period, state = Period(calendar, jnp.zeros(()), 12), rider.start()
    basis = gapv_basis(standard, edition(standard)["cohorts"]["interest"], by_whole_age=True)

    def starting_after(years: Value) -> tuple[Value, Value]:
        terms = rider.exercise_terms(period, basis, start_age=issue.age + years)
        is_allowed = (terms.months_to_exercise == 12 * years) & (years < issue.years)
        value = jnp.where(is_allowed, rider.value(state, terms, 1.0, steps_up=False), 0.0)
        return value, rider.base_at_exercise(state, terms)

    return jax.vmap(starting_after)(jnp.asarray(YEARS, float))


def cohort_weights(
    standard: str, issue: AtIssue, gapv: np.ndarray, base: np.ndarray, age_step: int = 1
) -> np.ndarray:
    """6.C.5.b to m. A last column is added for those who never withdraw."""
    table = edition(standard)["cohorts"]
    never = table["never_withdraw"][
        "gmwb" if issue.dollar_for_dollar_limit is None else "hybrid_gmib"
    ]
    whole = 1 - np.where(issue.tax_qualified, never["tax_qualified"], never["non_qualified"])
    ages = issue.age[:, None] + YEARS
    squares = gapv**2 * np.where(ages < table["early_before_age"], table["early_factor"], 1.0)
    weights = squares * (whole / np.maximum(squares.sum(axis=1), 1e-300))[:, None]

    # Growth that ends before withdrawals are allowed is followed by the first age that is.
    grows = np.diff(base, axis=1, prepend=1.0) > 1e-12 * base
    growth_ends = np.maximum((grows * YEARS).max(axis=1), (gapv > 0).argmax(axis=1))
    share = table["share_when_growth_ends"] * grows.any(axis=1)
    weights = _brought_forward(weights, growth_ends, share)
    rmd_year = np.ceil(issue.rmd_age) - issue.age
    share = table["share_at_rmd_age"] * issue.tax_qualified * (rmd_year >= 0)
    weights = _brought_forward(weights, rmd_year, share)

    if age_step > 1:
        weights = _at_fewer_ages(weights, issue.years, age_step)
    return np.column_stack([weights, 1 - weights.sum(axis=1)])


def _brought_forward(weights: np.ndarray, year: np.ndarray, share: np.ndarray) -> np.ndarray:
    """6.C.5.g and h, or i and j: this share of all who would start later start in this year."""
    moved = weights * (year[:, None] < YEARS) * share[:, None]
    return weights - moved + (year[:, None] == YEARS) * moved.sum(axis=1, keepdims=True)


def _at_fewer_ages(weights: np.ndarray, years: np.ndarray, step: int) -> np.ndarray:
    """6.C.5.k and l: an age that is kept takes the weights since the one kept before it."""
    kept = np.minimum(YEARS // step * step + step - 1, years.astype(np.intp)[:, None] - 1)
    fewer = np.zeros_like(weights)
    np.add.at(fewer, (np.arange(len(weights))[:, None], kept), weights)
    return fewer
