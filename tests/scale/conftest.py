import pytest

from tests.cases import bare_run, contracts, level_returns

RULE = """
import vagpu

class Level(vagpu.LapseRule):
    rate: float

    def yearly_rate(self, situation, now):
        return self.rate + 0 * situation.account_value
"""


@pytest.fixture
def case():
    """A run of 40 chunks, and its block."""
    run = bare_run(
        {"asset_charge": 0.01, "riders": {"gmdb": {"design": "ratchet"}}},
        scenarios=level_returns(0.002, 0.05, count=300),
        assumptions={"mortality": {"multiplier": 1.0}},
        engine={"precision": "float32", "chunk_size": 2},
    )
    rows = ({"av_equity": 60_000.0 + 977 * n, "line": "ab"[n % 2]} for n in range(80))
    return run, contracts(*rows, gmdb_base=100_000.0)


@pytest.fixture
def users_rule(tmp_path):
    (tmp_path / "rule.py").write_text(RULE)
    return {"assumptions.lapse": {"class": f"{tmp_path / 'rule.py'}:Level", "rate": 0.05}}
