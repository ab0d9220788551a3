"""A small network from features to the value and its derivatives, and its fit."""

from itertools import pairwise
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from vagpu.engine.programs import run_compiled

_WIDTHS = (64, 64)
_BATCH = 1024
_LEARNING_RATE = 6e-3
_WEIGHT_DECAY = 0.1


class Network(eqx.Module):
    weights: list[Any]
    biases: list[Any]

    def __call__(self, features: Float[Array, "row feature"]) -> Float[Array, "row output"]:
        *hidden, last = zip(self.weights, self.biases, strict=True)
        for weight, bias in hidden:
            features = jax.nn.silu(features @ weight + bias)
        return features @ last[0] + last[1]


def fit(
    features: Float[np.ndarray, "row feature"],
    labels: Float[np.ndarray, "row output"],
    steps: int,
    seed: tuple[int, ...],
) -> Network:
    """By least squares, which is what makes the fit to noisy paths their expectation."""
    random, sizes = np.random.default_rng(seed), (features.shape[1], *_WIDTHS, labels.shape[1])
    weights = [random.normal(0, ins**-0.5, (ins, outs)) for ins, outs in pairwise(sizes)]
    network = Network(
        [weight.astype(np.float32) for weight in (*weights[:-1], 0 * weights[-1])],
        [np.zeros(size, np.float32) for size in sizes[1:]],
    )
    # Rounded up to few sizes, so that the compiled program serves other runs too.
    rows = 1 << max(len(features) - 1, _BATCH).bit_length()
    rows -= (rows - len(features)) // (rows // 8) * (rows // 8)
    order = np.resize(random.permutation(len(features)), max(rows, _BATCH))
    starts = random.integers(0, len(order) - _BATCH + 1, steps, np.int32)
    with jax.enable_x64(False):
        return Network(*run_compiled(_trained, network, features[order], labels[order], starts))


def predict(network: Network, features: Float[np.ndarray, "row feature"]) -> np.ndarray:
    with jax.enable_x64(False):
        return np.asarray(run_compiled(_applied, network, features))


def _applied(network: Network, features: Array) -> Array:
    return network(features)


def _trained(network: Network, features: Array, labels: Array, starts: Array) -> tuple[Any, Any]:
    """Plain lists, because a program that returns a module cannot be kept on disk."""
    import optax  # slow to import, and most runs fit nothing

    rate = optax.warmup_cosine_decay_schedule(0, _LEARNING_RATE, len(starts) // 20, len(starts))
    matrices = Network([True] * len(network.weights), [False] * len(network.biases))
    optimiser = optax.chain(
        optax.clip_by_global_norm(1.0),
        optax.adamw(rate, weight_decay=_WEIGHT_DECAY, mask=lambda _: matrices),
    )

    def loss(network: Network, start: Array) -> Array:
        given, wanted = (jax.lax.dynamic_slice_in_dim(a, start, _BATCH) for a in (features, labels))
        return jnp.mean((network(given) - wanted) ** 2)

    def improve(carried: tuple[Network, Any], start: Array) -> tuple[Any, None]:
        network, state = carried
        updates, state = optimiser.update(jax.grad(loss)(network, start), state, network)
        return (optax.apply_updates(network, updates), state), None

    (network, _), _ = jax.lax.scan(improve, (network, optimiser.init(network)), starts)
    return network.weights, network.biases
