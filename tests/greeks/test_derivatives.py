"""The reverse kernels against each other, against the ledger and against differences."""

import equinox as eqx
import jax
import numpy as np
import pytest

from tests.cases import bare_run, contracts, level_returns
from vagpu.engine.derivatives import Direction, derivatives
from vagpu.engine.projector import Projector
from vagpu.projection.market import Market
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

LINES = ("cash_end_step", "death_claims")
RANDOM = np.random.default_rng(1)
# No jumps, so that derivatives are those of each path. 130 scenarios leave a tile part full.
PRODUCT = {
    "asset_charge": 0.01,
    "fixed_account": {"guaranteed_rate": 0.0, "spread": 0.01},
    "riders": {
        "gmdb": {"design": "ratchet", "charge": 0.004},
        "gmib": {"exercise": "maturity", "for_life": False, "certain_years": 9, "income_rate": 0.1},
    },
}
RUN = bare_run(
    PRODUCT,
    projection={"step": "quarterly", "years": 3},
    engine={"chunk_size": 4},
    scenarios=level_returns(0.0, 0.06, 130),
    funds={"other": {"proxy": "US", "fee": 0.02}},
    assumptions={"mortality": {"multiplier": 1.0}, "annuity_purchase": {"tenor": 5}},
)
BLOCK = contracts(
    {"maturity_date": "2028-12-31", "issue_date": "2021-05-31"},
    {"maturity_date": "2027-08-31", "av_equity": 50_000.0},
    {"maturity_date": "2040-12-31", "av_other": 10_000.0},
    av_other=30_000.0,
    av_fixed=20_000.0,
    gmdb_base=160_000.0,
    gmib_base=170_000.0,
)


def noise_like(tree):
    return jax.tree.map(lambda entry: RANDOM.normal(size=entry.shape), tree)


class Case:
    def __init__(self):
        self.model = model = load_inputs(read_run_file(RUN), BLOCK).model()
        self.market = model.market._replace(shocks=RANDOM.uniform(0.9, 1.1, (2, 1, 130)))
        self.weights = {line: RANDOM.uniform(0.5, 1, (12, 130)) for line in LINES}
        self.whole = Direction(*noise_like((self.market, self.weights)))
        self.shock = Direction(Market(None, None, {}, self.whole.market.shocks), {})
        self.fused = self.everything(model.projector)

    def everything(self, projector):
        asked = {"directions": [self.whole, self.shock], "by_market": True, "by_contract": True}
        (chunk,) = derivatives(projector, self.model.block, self.market, self.weights, **asked)
        return chunk

    def values(self, market, weights, block=None):
        (chunk,) = derivatives(self.model.projector, block or self.model.block, market, weights)
        return chunk.values


@pytest.fixture(scope="module")
def case():
    return Case()


def difference(function, step=1e-7):
    return (function(step) - function(-step)) / (2 * step)


def test_values_are_the_weighted_ledger(case):
    (ledger,) = case.model.projector.ledgers(case.model.block, case.market, LINES)
    expected = sum((case.weights[line] * ledger[line]).sum(axis=0) for line in LINES)
    assert case.fused.values.sum(axis=0) == pytest.approx(expected)
    for line in LINES:
        assert case.fused.weights[line] == pytest.approx(ledger[line])


def test_the_fused_kernel_matches_plain_reverse_mode(case):
    engine = case.model.projector.engine.model_copy(update={"layout": "wide"})
    wide = case.everything(Projector(3, engine))
    for field in ("values", "slopes", "market", "weights", "contracts"):
        leaves = (jax.tree.leaves(getattr(chunk, field)) for chunk in (case.fused, wide))
        for fused, plain in zip(*leaves, strict=True):
            np.testing.assert_allclose(fused, plain, rtol=1e-8, atol=1e-6, err_msg=field)


def test_slopes_match_differences(case):
    def along_whole(step):
        start = Direction(case.market, case.weights)
        return case.values(*jax.tree.map(lambda x, move: x + step * move, start, case.whole))

    def along_shock(step):
        shocks = case.market.shocks + step * case.shock.market.shocks
        return case.values(case.market._replace(shocks=shocks), case.weights)

    for place, function in enumerate((along_whole, along_shock)):
        assert case.fused.slopes[:, place] == pytest.approx(difference(function), 1e-5, 0.01)


def test_derivatives_by_entry_add_up_to_the_slope(case):
    by_entry = Direction(case.fused.market, case.fused.weights)
    products = jax.tree.map(lambda a, b: (a * b).reshape(-1, 130).sum(0), by_entry, case.whole)
    assert sum(jax.tree.leaves(products)) == pytest.approx(case.fused.slopes[:, 0].sum(axis=0))


@pytest.mark.parametrize(
    "where",
    [
        lambda contract: contract.separate_account,
        lambda contract: contract.product.asset_charge,
        lambda contract: contract.product.riders["gmib"].base,
        lambda contract: contract.assumptions.mortality.multiplier,
    ],
)
def test_derivatives_by_contract_match_differences(case, where):
    def scaled(step):
        block = case.model.block.with_contracts(
            lambda batch: eqx.tree_at(where, batch.contracts, replace_fn=lambda x: x * (1 + step))
        )
        return case.values(case.market, case.weights, block).sum(axis=1)

    chunk = case.fused.chunk
    by_scale = where(case.fused.contracts) * where(chunk.batch.contracts)[chunk.members]
    assert by_scale.reshape(3, -1).sum(axis=1) == pytest.approx(difference(scaled), rel=1e-5)
