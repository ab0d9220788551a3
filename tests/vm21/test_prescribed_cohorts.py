"""The Withdrawal Delay Cohort Method, VM-21 6.C.5."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.cases import contracts
from tests.vm21.prescribed_cases import annuity, basis_of, dated, endowment, model_of
from vagpu.core.period import NEVER
from vagpu.reserves.vm21.prescribed.cohorts import thinned

GMWB = {
    "withdrawal_rate": {55: 0.04, 65: 0.05},
    "earliest_age": 55,
    "bonus_rate": {"column": "bonus"},
    "bonus_years": 10,
}
HYBRID = {
    "design": "roll_up",
    "rollup_rate": 0.06,
    "rollup_cap": 2,
    "withdrawal_adjustment": "dollar_for_dollar",
    "income_rate": 0.05,
}


def by_the_manual(issue_age, income, whole, growth_ends, qualified, sex="male"):
    """Steps a to j and m, by age, for maturity at 95."""
    weights = {}
    for age in range(issue_age, 95):
        deferral = endowment(issue_age, age - issue_age, 0.03, sex)
        gapv = income(age) * deferral * annuity(age, 0.03, sex)
        weights[age] = gapv**2 * (0.5 if age < 60 else 1)
    weights = pd.Series(weights) * whole / sum(weights.values())
    born = 2025 - issue_age
    rmd_age = 75 if born >= 1960 else 73 if born >= 1951 else 72 if born >= 1949 else 71
    for age, share in [(growth_ends, 0.35), (rmd_age if qualified else None, 0.5)]:
        if age in weights.index:
            weights[age] += share * (whole - weights.loc[:age].sum())
            later = weights.index > age
            weights[later] *= (whole - weights.loc[:age].sum()) / weights[later].sum()
    weights[NEVER] = 1 - whole
    return weights[weights > 0]


def gmwb_curve(issue_age, qualified, bonus=0.07, sex="male"):
    def income(age):
        return (age >= 55) * (0.04 if age < 65 else 0.05) * (1 + bonus) ** min(age - issue_age, 10)

    ends = max(issue_age + 10, 55) if bonus else None
    return by_the_manual(issue_age, income, 0.95 if qualified else 0.8, ends, qualified, sex)


def gmwb_model(*rows, years=60):
    inforce = contracts(*rows, gmwb_base=123_456, bonus=0.07, tax_qualified="no")
    product = {"maturity_age": 95, "riders": {"gmwb": GMWB}}
    return model_of(product, inforce, projection={"years": years})


def copies(basis):
    block = basis.block()
    (batch,) = block.batches
    starts = batch.contracts.assumptions.withdrawals.first_year
    index = pd.MultiIndex.from_arrays([block.ids.iloc[batch.positions], starts])
    return pd.Series(batch.contracts.weight, index).sort_index()


def assert_cohorts(found, expected, issue_age):
    assert list(found.index) == [a if a == NEVER else a - issue_age for a in expected.index]
    assert_allclose(found, expected, rtol=1e-9)
    assert found.sum() == pytest.approx(1, abs=1e-14)


def test_gmwb_weights_at_issue():
    cases = [
        (58, False, 0.07, "male"),
        (58, True, 0.07, "male"),
        (58, True, 0.05, "male"),
        (66, True, 0.07, "female"),
        (63, True, 0.07, "male"),
        (42, True, 0.07, "male"),
        (73, True, 0.0, "male"),
        (74, True, 0.0, "male"),
    ]
    rows = [{**dated(a), "tax_qualified": str(q), "bonus": b, "sex": s} for a, q, b, s in cases]
    basis = basis_of(gmwb_model(*rows), cohorts="all")
    found = copies(basis)
    for number, case in enumerate(cases, 1):
        assert_cohorts(found[f"C{number}"], gmwb_curve(*case), case[0])
        assert found[f"C{number}", NEVER] == pytest.approx(0.05 if case[1] else 0.20)
    table = basis.tables()["withdrawal_cohorts"].query("issue_age == 58 and tax_qualified")
    assert_allclose(table.weight, (gmwb_curve(*cases[1]) + gmwb_curve(*cases[2])) / 2, rtol=1e-9)


def test_hybrid_gmib_weights_at_issue():
    rows = [dated(55), dated(55) | {"plan_403b": "yes"}]
    product = {"maturity_age": 95, "riders": {"gmib": HYBRID}}
    model = model_of(product, contracts(*rows, gmib_base=1e5), projection={"years": 60})
    found = copies(basis_of(model, facts={"dollar_for_dollar_limit": 0.06}, cohorts="all"))
    for contract, never in (("C1", 0.40), ("C2", 0.15)):
        # 1.06 ^ 12 is the first power to pass the cap.
        curve = by_the_manual(55, lambda a: min(1.06 ** (a - 55), 2), 1 - never, 67, never < 0.2)
        assert_cohorts(found[contract], curve, 55)
        assert found[contract, NEVER] == pytest.approx(never)


def test_passed_ages_are_discarded_and_those_beyond_the_horizon_never_withdraw():
    found = copies(basis_of(gmwb_model(dated(65.25, 6.5), years=10), cohorts="all"))["C1"]
    left = gmwb_curve(58, False).loc[64:]
    expected = left.loc[:74].copy()
    expected[NEVER] = left.loc[75:].sum()
    assert_cohorts(found, expected / left.sum(), 58)


def test_every_second_age_takes_the_weight_of_the_one_before():
    basis = basis_of(gmwb_model(dated(58)), cohorts="all", cohort_age_step=2)
    running = gmwb_curve(58, False).cumsum().loc[[*range(59, 95, 2), 94, NEVER]]
    assert_cohorts(copies(basis)["C1"], running - running.shift(fill_value=0), 58)
    assert "can understate" in basis.warnings[-1]


@pytest.mark.parametrize("most", [1, 2, 3, 7])
def test_sampling_keeps_each_cohorts_expected_share(most):
    shares, draws = gmwb_curve(58, True).to_numpy(), (np.arange(5000) + 0.5) / 5000
    fewer = thinned(np.tile(shares, (len(draws), 1)), most, draws)
    assert np.count_nonzero(fewer, axis=1).max() == most
    assert_allclose(fewer.sum(axis=1), 1, rtol=1e-14)
    assert_allclose(fewer.mean(axis=0), shares, atol=1 / len(draws))
    assert most == 1 or (fewer[:, -1] == shares[-1]).all()


def test_a_sample_depends_on_the_id_and_the_seed_but_not_on_the_row():
    rows = [{"contract_id": f"K{n}", **dated(58)} for n in range(1000)]
    model = gmwb_model(*rows)
    sample = copies(basis_of(model))
    assert sample.groupby(level=0).size().max() == 3
    pd.testing.assert_series_equal(copies(basis_of(gmwb_model(*rows[::-1]))), sample)
    assert not copies(basis_of(model, seed=2)).equals(sample)
    running = sample.groupby(level=1).sum().cumsum() / len(rows)
    expected = gmwb_curve(58, False).cumsum().rename(lambda a: a if a == NEVER else a - 58)
    # The 1% point of Kolmogorov and Smirnov, for one draw a contract.
    assert (running - expected).abs().max() < 1.63 / np.sqrt(len(rows))


def test_a_small_block_keeps_all_its_cohorts_and_they_keep_their_contract():
    rows = [dated(70) | {"gmwb_locked_rate": 0.05}, dated(58) | {"weight": 3}, dated(60)]
    model = gmwb_model(*({"weight": 1} | row for row in rows))
    block = basis_of(model).block()
    assert list(block.ids) == ["C1"] + ["C2"] * 38 + ["C3"] * 36
    assert list(block.records) == [0] + [1] * 38 + [2] * 36
    (batch,) = block.select(block.position_of("C2")).batches
    assert batch.contracts.weight.sum() == pytest.approx(3)
    assert batch.contracts.assumptions.mortality.table.by_sex.strides[0] == 0
