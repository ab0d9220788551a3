"""Chooses a few weighted members to stand for a set of points."""

import numpy as np
from jaxtyping import Float, Int

_ROUNDS = 12
_ROWS_AT_ONCE = 4096


def representatives(
    places: Float[np.ndarray, "member feature"], sizes: Float[np.ndarray, " member"], count: int
) -> tuple[Int[np.ndarray, " point"], Int[np.ndarray, " member"]]:
    """By k-means, weighted by size: the member nearest each centre, and each member's point."""
    random = np.random.default_rng(0)
    first = random.choice(len(sizes), count, replace=False, p=sizes / sizes.sum())
    centres = places[first]
    for _ in range(_ROUNDS):
        used, cluster = np.unique(_nearest(places, centres), return_inverse=True)
        sums = np.stack([np.bincount(cluster, sizes * feature) for feature in places.T], axis=1)
        centres = sums / np.bincount(cluster, sizes)[:, None]
    by_distance = np.lexsort((((places - centres[cluster]) ** 2).sum(axis=1), cluster))
    return by_distance[np.searchsorted(cluster[by_distance], np.arange(len(used)))], cluster


def _nearest(places: np.ndarray, centres: np.ndarray) -> np.ndarray:
    half_lengths = (centres**2).sum(axis=1) / 2
    parts = np.split(places, range(_ROWS_AT_ONCE, len(places), _ROWS_AT_ONCE))
    return np.concatenate([(half_lengths - part @ centres.T).argmin(axis=1) for part in parts])


def matching_totals(
    weights: Float[np.ndarray, " point"],
    amounts: Float[np.ndarray, "point total"],
    totals: Float[np.ndarray, " total"],
) -> Float[np.ndarray, " point"]:
    """The weights tilted as little as will make them give these totals, and still positive.

    This is raking. The weights stay as they were if no tilt comes closer.
    """
    scale = np.maximum(weights @ np.abs(amounts), np.finfo(float).tiny)
    amounts, totals = amounts / scale, totals / scale
    for _ in range(20):
        missing = totals - weights @ amounts
        tilt = np.linalg.lstsq(amounts.T @ (weights[:, None] * amounts), missing, rcond=1e-10)[0]
        exponents = amounts @ tilt
        tilted = weights * np.exp(exponents / max(2 * np.abs(exponents).max(), 1.0))
        if np.linalg.norm(totals - tilted @ amounts) >= np.linalg.norm(missing):
            break
        weights = tilted
    return weights
