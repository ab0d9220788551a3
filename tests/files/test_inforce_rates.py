"""A column in percent never passes for decimals, even where its figures are small."""

import pytest

import vagpu
from tests.cases import bare_run, contracts
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

ROLL_UP = {"design": "roll_up", "rollup_rate": 0.05}


def rider_with(name, cell, **options):
    product = {"riders": {"gmdb": {**ROLL_UP, name: {"column": "x"}}}}
    run = read_run_file(bare_run(product, inforce=options))
    (batch,) = load_inputs(run, contracts(x=cell, gmdb_base=1e5)).block.batches
    return batch.contracts.product.riders["gmdb"]


@pytest.mark.parametrize(
    ("name", "percent"),
    [("charge", 0.05), ("charge", 0.15), ("rollup_rate", 1), ("rollup_cap", 200)],
)
def test_a_bare_percentage_needs_the_setting(name, percent):
    with pytest.raises(vagpu.InputError, match=r"may be in percent.*inforce.percent_columns"):
        rider_with(name, percent)
    for rider in (
        rider_with(name, percent, percent_columns=["x"]),
        rider_with(name, f"{percent}%"),
        rider_with(name, percent / 100),
    ):
        assert getattr(rider, name)[0] == pytest.approx(percent / 100)
