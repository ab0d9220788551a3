import os
import subprocess
import sys

import pytest

import vagpu
from tests.cases import DEMO, above_cash_value, demo_inforce, if_thorough


@pytest.mark.parametrize("products", ["lifetime|classic", if_thorough(".*")])
def test_float32_is_within_1e_4_of_float64_above_cash_value(products):
    block = demo_inforce()[:300]
    block = block[block["product"].str.fullmatch(products)]
    overrides = {"standard": "cte", "scenarios.count": 128, "reserve.group_by": "product"}
    single, double = (
        vagpu.value(DEMO, inforce=block, overrides=overrides | {"engine.precision": precision})
        for precision in ("float32", "float64")
    )
    assert above_cash_value(double) > 0.01 * double.summary["account_value"]
    assert above_cash_value(single) == pytest.approx(above_cash_value(double), rel=1e-4)
    by_product = [
        (groups["cte"] - groups["cash_surrender_value"]).to_numpy()
        for groups in (single.tables["groups"], double.tables["groups"])
    ]
    assert by_product[0] == pytest.approx(by_product[1], rel=1e-4, abs=0.01)


def test_importing_changes_no_environment_variable_and_no_jax_setting():
    script = (
        "import os, jax\n"
        "before = dict(os.environ), dict(jax.config.values)\n"
        "import vagpu\n"
        "[getattr(vagpu, name) for name in vagpu.__all__]\n"
        "after = dict(os.environ), dict(jax.config.values)\n"
        "assert after[0] == before[0]\n"
        "assert all(after[1][name] == value for name, value in before[1].items())\n"
    )
    assert subprocess.run([sys.executable, "-c", script], env=os.environ).returncode == 0
