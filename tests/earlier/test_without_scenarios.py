import pytest

import vagpu
from tests.cases import contracts
from tests.earlier.test_formula_reserves import ag34_run, ag34_worked, mmmm_run

NO_SCENARIOS = {"scenarios": None}


def test_a_formula_reserve_needs_no_scenarios():
    results = vagpu.value(
        ag34_run(), inforce=contracts(gmdb_base=250_000.0), overrides=NO_SCENARIOS
    )
    assert results.summary["aggregate_reserve"] == pytest.approx(ag34_worked(250_000))
    assert len(vagpu.check(mmmm_run(), inforce=contracts(gmab_base=1.0), overrides=NO_SCENARIOS))


@pytest.mark.parametrize("change", [{"standard": "cte"}, {"ag_mmmm.method": "benchmark"}])
def test_a_stochastic_one_names_the_table(change):
    with pytest.raises(vagpu.InputError, match="key scenarios: is required"):
        vagpu.check(mmmm_run(), inforce=contracts(gmab_base=1.0), overrides=NO_SCENARIOS | change)
