from statistics import NormalDist

import numpy as np
import pytest

from vagpu.reserves.statutory.tail import cte, cte_standard_error


@pytest.mark.parametrize(
    ("level", "expected"),
    [(0.7, 9), (0.75, (10 + 9 + 0.5 * 8) / 2.5), (0.0, 5.5), (0.99, 10)],
)
def test_the_last_value_in_the_tail_counts_for_its_fraction(level, expected):
    values = np.random.default_rng(0).permutation(np.arange(1.0, 11))
    assert cte(values, level) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("level", [0.7, 0.9])
def test_the_standard_error_matches_the_spread_of_repeated_samples(level):
    samples = np.random.default_rng(1).normal(size=(1500, 1000))
    estimates = cte(samples, level)
    errors = [cte_standard_error(sample[None], level) for sample in samples[:200]]
    normal = NormalDist()
    assert estimates.mean() == pytest.approx(normal.pdf(normal.inv_cdf(level)) / (1 - level), 0.005)
    assert np.mean(errors) == pytest.approx(estimates.std(), rel=0.06)


def test_groups_that_move_together_add_their_errors():
    sample = np.random.default_rng(2).lognormal(size=(1, 500))
    alone = cte_standard_error(sample, 0.7)
    assert cte_standard_error(np.vstack([sample, 2 * sample]), 0.7) == pytest.approx(3 * alone)


def test_a_tail_of_less_than_one_scenario_has_no_standard_error():
    assert cte_standard_error(np.arange(12.0)[None], 0.98) is None
