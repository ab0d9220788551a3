import numpy as np
import pytest

from tests.cases import bare_run, contracts, level_returns

PLAN = {
    "asset_charge": 0.012,
    "surrender_charge": {"rates": [0.06, 0.04, 0.02], "free_amount": 0.1},
    "riders": {"gmdb": {"design": "roll_up", "rollup_rate": 0.05, "charge": 0.003}},
}


@pytest.fixture
def run():
    """Every test here that can shares this one shape of kernel."""
    run = bare_run(
        PLAN,
        scenarios=level_returns(0.002, 0.05, count=100),
        funds={"equity": {"fee": 0.008}, "other": {"proxy": "US", "fee": 0.02}},
        assumptions={
            "mortality": {"multiplier": 1.0},
            "lapse": {"rate": [0.03, 0.08], "slope": 0.6, "floor": 0.3},
            "expenses": {"per_contract": 120, "inflation": 0.02},
        },
    )
    run["assets"] = {"spread": 0.005}
    return run


def block_of(count):
    random = np.random.default_rng(4)
    rows = (
        {
            "birth_date": f"{random.integers(1942, 1966)}-06-15",
            "issue_date": f"{random.integers(2021, 2026)}-03-10",
            "av_equity": random.uniform(3e4, 8e4),
            "av_other": random.uniform(1e4, 4e4),
            "gmdb_base": random.uniform(1e5, 1.5e5),
        }
        for _ in range(count)
    )
    return contracts(*rows, weight=1.0)


@pytest.fixture
def block():
    return block_of(12)


@pytest.fixture
def large_block():
    return block_of(600)
