import pytest

from tests.cases import bare_run, contracts, level_returns

PLAN = {
    "asset_charge": 0.012,
    "riders": {"gmdb": {"design": "roll_up", "rollup_rate": 0.05, "charge": 0.003}},
}


@pytest.fixture
def run():
    """Every test here that can shares this one shape of kernel."""
    run = bare_run(
        PLAN,
        scenarios=level_returns(0.002, 0.05, count=20),
        assumptions={
            "mortality": {"multiplier": 1.0},
            "lapse": {"rate": 0.05},
            "expenses": {"per_contract": 120, "inflation": 0.02},
        },
    )
    run["assets"] = {"spread": 0.005}
    return run


@pytest.fixture
def block():
    rows = (
        {"birth_date": f"{1945 + 2 * n}-06-15", "av_equity": 50_000.0 + 7_000 * n} for n in range(5)
    )
    return contracts(*rows, gmdb_base=140_000.0, issue_date="2021-03-10")
