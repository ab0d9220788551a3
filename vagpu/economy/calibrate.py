"""Fit the two-regime or the stochastic log volatility model to a table or to a history."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from jax.scipy.special import expit
from jaxtyping import Array

from vagpu.core.errors import setting_error
from vagpu.economy.academy_funds import neutral_volatility
from vagpu.economy.check import calibration_points, meets_limit
from vagpu.economy.distributions import (
    Chain,
    Wealth,
    log_likelihood,
    two_regime_chain,
    volatility_chain,
)
from vagpu.economy.prescribed import ACADEMY
from vagpu.economy.return_history import ReturnHistory
from vagpu.economy.settings import ScenarioSettings

# The parameters that are fitted, each with the range that is searched.
_RANGES = {
    "two-regime": {
        "mu1": (-0.1, 0.1),
        "sigma1": (0.002, 0.3),
        "p12": (0.0, 1.0),
        "mu2": (-0.2, 0.1),
        "sigma2": (0.002, 0.3),
        "p21": (0.0, 1.0),
    },
    "academy": {
        "tau": (0.03, 0.6),
        "phi": (0.0, 1.0),
        "sigma_v": (0.1, 1.0),
        "rho": (-0.9, 0.9),
        "a": (-0.3, 0.3),
    },
}
_OVERSHOOT_WORTH_THE_MARGIN = 0.5
_MOST_ITERATIONS = 200
_PATIENCE = 5


@dataclass(frozen=True)
class Calibration:
    """The fitted `parameters`, which belong in the run file's table `key`.

    After a table, `fit` has each point's `limit`, the model's own quantile (`fitted`), their
    relative `error` and whether the point `passed`. After a history it has a statistic a row.
    `notes` name what is wrong with the data or doubtful in the fit.
    """

    key: str
    parameters: dict[str, float]
    fit: pd.DataFrame
    notes: tuple[str, ...] = ()

    def to_toml(self) -> str:
        notes = (f"# {' '.join(note.split())}" for note in self.notes)
        values = (f"{name} = {value!r}" for name, value in self.parameters.items())
        return "\n".join([*notes, f"[{self.key}]", *values, ""])


def calibrate_to_table(
    settings: ScenarioSettings, table: str, index: str = "US", margin: float = 0.0
) -> Calibration:
    """Bring the worst point closest or, with a `margin`, aim that share beyond each limit.

    A table may be bounds that no model meets from both sides, as AG 43's is at 20 years. So with a
    margin, falling short of an aim costs far more than going beyond it.
    """
    search = _Search(settings, index)
    points = calibration_points(table)
    outward = np.sign(points["quantile"].to_numpy() - 0.5)
    log_aim = np.log(points["limit"].to_numpy() * (1 + margin * outward))
    shortfall_weight = _OVERSHOOT_WORTH_THE_MARGIN / margin if margin else 1.0
    years, quantile = points["years"].to_numpy(), points["quantile"].to_numpy()

    def loss(chain: Chain) -> Array:
        beyond = Wealth.of(chain, years).distance_to_quantile(log_aim, quantile) * outward
        # A high norm is a smooth stand-in for the largest error.
        return 100 * jnp.linalg.norm(jnp.maximum(beyond, -shortfall_weight * beyond), ord=8)

    quantiles = jax.jit(lambda p: Wealth.of(search.chain(p), years).quantiles(log_aim, quantile))
    with jax.enable_x64(True):
        fitted, _ = search.minimise(loss)
        points["fitted"] = np.exp(quantiles(search.held | fitted))
    points["error"] = points["fitted"] / points["limit"] - 1
    points["passed"] = meets_limit(points["fitted"], points["quantile"], points["limit"])
    notes = search.doubts(fitted)
    if margin and (failed := (~points["passed"]).sum()):
        notes += (f"{failed} of the {len(points)} points still fail; try a wider margin",)
    return Calibration(search.key, fitted, points, notes)


def calibrate_to_history(
    settings: ScenarioSettings, history: ReturnHistory, index: str = "US"
) -> Calibration:
    """Maximum likelihood on monthly log total returns."""
    search = _Search(settings, index)
    returns = history.log_returns
    with jax.enable_x64(True):
        fitted, least = search.minimise(lambda chain: -log_likelihood(chain, returns))
    statistics = {
        "months": len(returns),
        "monthly_mean": returns.mean(),
        "monthly_deviation": returns.std(ddof=1),
        "log_likelihood": -least,
    }
    fit = pd.DataFrame(statistics.items(), columns=["statistic", "value"])
    return Calibration(search.key, fitted, fit, history.notes + search.doubts(fitted))


class _Search:
    """L-BFGS over the fitted parameters, each mapped from the real line into its range.

    Both models have poor local optima, so it starts from the run file's parameters and from the
    Academy's, and keeps the better end.
    """

    def __init__(self, settings: ScenarioSettings, index: str) -> None:
        self.key, start = settings.equity_model(index)
        self._names = list(_RANGES[settings.model])
        self._low, self._high = np.array(list(_RANGES[settings.model].values())).T
        published = ACADEMY["two_regime"] if settings.two_regime else ACADEMY["equity"][index]
        shares = np.clip([self._shares(start), self._shares(published)], 0.01, 0.99)
        self._starts = np.unique(np.log(shares / (1 - shares)), axis=0)
        self.held: dict[str, Any] = start
        self.chain = two_regime_chain if settings.two_regime else volatility_chain
        self._converged = False

    def _shares(self, parameters: Mapping[str, float]) -> np.ndarray:
        return (np.array([parameters[name] for name in self._names]) - self._low) / (
            self._high - self._low
        )

    def _fitted(self, position: Array) -> dict[str, Array]:
        values = self._low + (self._high - self._low) * expit(position)
        fitted = dict(zip(self._names, values, strict=True))
        if "tau" in fitted:
            fitted["sigma_0"] = neutral_volatility(self.held | fitted)
        return fitted

    def minimise(self, loss: Callable[[Chain], Array]) -> tuple[dict[str, float], float]:
        evaluate = jax.jit(
            jax.value_and_grad(lambda x: loss(self.chain(self.held | self._fitted(x))))
        )
        ends = [_descend(evaluate, start) for start in self._starts]
        value, position, self._converged = min(ends, key=lambda end: end[0])
        if np.isinf(value):
            raise setting_error(self.key, "is too far from the data to start a fit from")
        fitted = jax.jit(self._fitted)(position)
        return {name: round(float(fitted[name]), 6) for name in self.held if name in fitted}, value

    def doubts(self, fitted: Mapping[str, float]) -> tuple[str, ...]:
        at_edge = np.abs(self._shares(fitted) - 0.5) > 0.499
        notes = [
            f"{name} ended at the edge of the range searched"
            for name in np.array(self._names)[at_edge]
        ]
        if not self._converged:
            notes.append(f"the fit was still improving after {_MOST_ITERATIONS} iterations")
        return tuple(notes)


_OPTIMISER = optax.lbfgs(linesearch=None)
_begin, _update = jax.jit(_OPTIMISER.init), jax.jit(_OPTIMISER.update)


def _descend(
    evaluate: Callable[[np.ndarray], tuple[Array, Array]], position: np.ndarray
) -> tuple[float, np.ndarray, bool]:
    """The least value found, its position, and whether the value had stopped falling."""
    value, gradient = jax.device_get(evaluate(position))
    if not np.isfinite([value, *gradient]).all():
        return np.inf, position, False
    state, values = _begin(position), [value]
    for _ in range(_MOST_ITERATIONS):
        direction, state = _update(gradient, state, position)
        # Halving here, not in Optax's line search, compiles the model once and not four times.
        for share in 0.5 ** np.arange(20):
            trial = position + share * np.asarray(direction)
            trial_value, trial_gradient = jax.device_get(evaluate(trial))
            if trial_value < value and np.isfinite(trial_gradient).all():
                position, value, gradient = trial, trial_value, trial_gradient
                break
        else:
            state = _begin(position)
        values.append(value)
        if len(values) > _PATIENCE and values[-1 - _PATIENCE] - value < 1e-3:
            return float(value), position, True
    return float(value), position, False
