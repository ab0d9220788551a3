import pytest

from tests.cases import contracts, level_returns
from tests.studies.conftest import PLAN
from tests.studies.conftest import run as studies_run  # noqa: F401
from vagpu.core.settings import merged

FREE = {
    "asset_charge": 0.0,
    "surrender_charge": {"rates": [0.0]},
    "riders": {"gmdb": {"rollup_rate": 0.0, "charge": 0.0}},
}


@pytest.fixture
def run(studies_run):  # noqa: F811
    """The studies' kernel, with nothing left but a level death benefit and 5% lapses."""
    changes = {
        "scenarios": level_returns(0.0, count=100),
        "funds": {"equity": {"fee": 0.0}, "other": {"fee": 0.0}},
        "assumptions": {"lapse": {"rate": 0.05, "slope": 0.0}, "expenses": {"per_contract": 0}},
        "products": {name: merged(PLAN, FREE) for name in ("plan", "other")},
    }
    return merged(studies_run, changes) | {"assets": {"earned_rate": 0.04}}


@pytest.fixture
def block():
    """A man of 65 with 50,000 at risk."""
    return contracts(av_equity=6e4, av_other=4e4, gmdb_base=1.5e5, weight=1.0)


@pytest.fixture
def two_products(block):
    """And another with nothing at risk."""
    return contracts(
        block.iloc[0], {**block.iloc[0], "contract_id": "C2", "product": "other", "gmdb_base": 0.0}
    )
