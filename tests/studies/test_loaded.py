import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vagpu

CHARGE, LAPSE = "products.plan.riders.gmdb.charge", "assumptions.lapse.rate"


@pytest.fixture
def model(run, block):
    return vagpu.load(run, inforce=block)


def reserve(run, block, overrides, figure="aggregate_reserve"):
    return vagpu.value(run, inforce=block, overrides=overrides).summary[figure]


def test_parameters_evaluate_to_the_summary(model, run, block):
    wanted = {CHARGE, LAPSE, "funds.other.fee", "assets.spread", "scenarios.two_regime.sigma1"}
    assert wanted | {"market.US.level"} <= model.parameters.keys()
    assert "scenarios.count" not in model.parameters
    summary = vagpu.value(run, inforce=block).summary
    for figures in (model.evaluate(model.parameters), jax.jit(model.evaluate)(model.parameters)):
        assert figures["cte"] == np.float32(summary["cte"])
        assert figures["contracts"] == len(block)


@pytest.mark.parametrize("transform", [lambda it: it, jax.jit], ids=["eager", "jit"])
def test_gradients_by_a_number_a_list_and_the_market(model, run, block, transform):
    def amount(values):
        return model.evaluate(values)["aggregate_reserve"]

    at = {CHARGE: 0.005, LAPSE: jnp.array([0.03, 0.08]), "market.US.level": -0.1}
    value, gradient = transform(jax.value_and_grad(amount))(at)
    same = {CHARGE: 0.005, "stress.equity": -0.1}
    assert value == pytest.approx(reserve(run, block, same), rel=1e-6)

    def difference(key, moved):
        up, down = (reserve(run, block, same | {key: moved(it)}) for it in (1e-6, -1e-6))
        return pytest.approx((up - down) / 2e-6, rel=1e-3)

    assert gradient[CHARGE] == difference(CHARGE, lambda h: 0.005 + h)
    assert gradient[LAPSE][1] == difference(LAPSE, lambda h: [0.03, 0.08 + h])
    assert gradient["market.US.level"] == difference("stress.equity", lambda h: h - 0.1)


def test_vmap_gives_a_grid_and_its_slopes(model, run, block):
    charges = [0.002, 0.004]
    grid = jax.jit(jax.vmap(jax.value_and_grad(lambda it: model.evaluate({CHARGE: it})["cte"])))
    values, slopes = grid(jnp.array(charges))
    for charge, value, slope in zip(charges, values, slopes, strict=True):
        expected = reserve(run, block, {CHARGE: charge})
        assert value == pytest.approx(expected, rel=1e-6)
        later = reserve(run, block, {CHARGE: charge + 1e-7})
        assert slope == pytest.approx((later - expected) / 1e-7, rel=1e-3)


def test_a_figure_outside_the_formula_is_revalued(model, block):
    slope = jax.grad(lambda it: model.evaluate({"market.US.level": it})["account_value"])(0.0)
    assert slope == pytest.approx(block[["av_equity", "av_other"]].sum().sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"assets.sprad": 0.01}, "did you mean .?assets.spread"),
        ({CHARGE: [0.1, 0.2]}, "should have the shape"),
        ({CHARGE: -0.01}, "is negative"),
    ],
)
def test_bad_parameters_are_named(model, values, cause):
    with pytest.raises(vagpu.InputError, match=cause):
        model.evaluate(values)
