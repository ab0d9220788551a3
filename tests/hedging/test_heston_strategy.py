"""A strategy whose guarantees and options are priced by Heston, or on a surface."""

import pytest

from tests.economy import quantlib_market as reference
from tests.hedging.hedged_option import RATE, option_model

HESTON = {"fair_value.scenarios.risk_neutral": {"heston": {"US": reference.HESTON}}}


def heston_put(account):
    engine = reference.heston_engine(reference.flat(RATE * 3650 / 3652), with_rates=False)
    return account * reference.put(100 / account, reference.after(120), engine).NPV()


@pytest.mark.thorough
def test_the_guarantees_are_valued_and_hedged_by_heston():
    reference.curve()  # sets QuantLib's date
    dynamic = option_model(HESTON | {"hedging.nested.paths": 256}).programme.dynamic
    expected = {
        "value": heston_put(75),
        "delta_US": (heston_put(75 * 1.001) - heston_put(75 * 0.999)) / 0.002,
    }
    for name, value in expected.items():
        today = dynamic.desk.guarantees[name][0]
        assert today.mean() == pytest.approx(value, rel=0.02)
