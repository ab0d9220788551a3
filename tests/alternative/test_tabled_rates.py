"""The method on tables of lapses and expenses, against the same rates as plain keys."""

import numpy as np
import pytest

from tests.alternative.test_method import block, method
from vagpu import InputError


@pytest.mark.thorough
def test_tables_give_what_plain_keys_do(linear_factors, tmp_path):
    table = {"file": tmp_path / "rates.csv"}
    table["file"].write_text(
        "age,rate,per_contract,of_account_value\n<70,0.05,90,0.001\n70+,0.05,90,0.002\n"
    )
    found, expected = (
        method(linear_factors, block(), assumptions={"lapse": {"rate": rate}, "expenses": expenses})
        .value()
        .columns
        for rate, expenses in [
            (table, {"per_contract": table, "of_account_value": table}),
            (0.05, {"per_contract": 90, "of_account_value": 0.002}),
        ]
    )
    for name in ("gc", "fe"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-12)


def test_a_lapse_table_by_moneyness_is_refused(linear_factors, tmp_path):
    (tmp_path / "rates.csv").write_text("moneyness,rate\n0,0.05\n1.2,0.02\n")
    lapse = {"rate": {"file": tmp_path / "rates.csv"}}
    with pytest.raises(InputError, match="lapse_rate: is required with a lapse table"):
        method(linear_factors, block(), assumptions={"lapse": lapse}).value()
