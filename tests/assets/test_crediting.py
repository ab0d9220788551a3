"""The fixed account's crediting rule, and the starting assets that a run reports."""

import pytest

import vagpu
from tests.cases import bare_run, contracts

FIXED = {"fixed_account": {"guaranteed_rate": 0.01, "spread": 0.015}}


@pytest.fixture
def run(tmp_path):
    """Treasuries whose book yield is 7% for three years, while new money earns 4%."""
    bonds = tmp_path / "bonds.csv"
    bonds.write_text(
        "book_value,par_value,coupon_rate,maturity_date,rating\n"
        f"200000,{200_000 * 1.07**3!r},0,2028-12-31,Treasury\n"
    )
    return bare_run(FIXED, assets={"bonds": {"file": str(bonds)}, "crediting": "portfolio"})


def test_portfolio_crediting_follows_the_bonds_and_discounting_follows_new_money(run):
    table = vagpu.explain(run, inforce=contracts(av_equity=0, av_fixed=100_000), scenario=1)
    assert table["fixed_account"][1] == pytest.approx(105_500, rel=1e-10)
    assert table["fixed_account"][5] / table["fixed_account"][4] == pytest.approx(1.025)
    assert table["present_value"][1] == pytest.approx(-1_500 / 1.04, rel=1e-9)


def test_bonds_beyond_the_starting_assets_are_left_out(run):
    results = vagpu.value(run, inforce=contracts(av_equity=50_000, av_fixed=80_000))
    held = results.tables["starting_assets"].iloc[0]
    parts = ["separate_account", "bonds", "cash", "bonds_left_out"]
    assert list(held[parts]) == pytest.approx([50_000, 80_000, 0, 120_000])
