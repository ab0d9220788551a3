"""The reported CTE as a function of the ledger, held at its own tail scenarios and worst years."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vagpu.engine.opening import Opening
from vagpu.engine.projector import Ledger
from vagpu.reserves.model import Basis, Model
from vagpu.reserves.tail import tail_weights
from vagpu.studies.stochastic import Stochastic

_OF_THE_COMPANY = ("separate_account", "fixed_account", "surrender_charge", "cash_surrender_value")


@dataclass(frozen=True)
class Tail:
    """One group's. `weights` are [year, scenario], for each basis that the reported CTE blends."""

    stochastic: Stochastic
    group: int
    ledger: Ledger
    weights: dict[Basis, np.ndarray]

    @property
    def scenarios(self) -> np.ndarray:
        return np.flatnonzero(sum(weights.sum(axis=0) for weights in self.weights.values()))

    def amount(self, model: Model, ledger: Any = None) -> Any:
        """On another model or ledger nearby. Call it with 64-bit JAX."""
        ledger = self.ledger if ledger is None else ledger
        return sum(
            jnp.vdot(weights, self.stochastic.requirements(model, self.group, ledger, basis))
            for basis, weights in self.weights.items()
        )

    def by_ledger(self) -> Ledger:
        slopes = jax.grad(lambda ledger: self.amount(self.stochastic.model, ledger))
        with jax.enable_x64(True):
            return jax.device_get(jax.jit(slopes)(self.ledger))

    def by_opening(self) -> Opening:
        """The amount is piecewise linear in the opening balances, so a difference is exact."""
        model = self.stochastic.model
        opening, slopes = model.opening_by_group, dict.fromkeys(Opening._fields, 0.0)
        step = 1e-6 * max(opening.account_value[self.group], 1.0)
        with jax.enable_x64(True):
            amount = self.amount(model)
            for name in _OF_THE_COMPANY:
                moved = getattr(opening, name) + step * (np.arange(len(opening[0])) == self.group)
                near = model.with_same_block(opening_by_group=opening._replace(**{name: moved}))
                slopes[name] = float(self.amount(near) - amount) / step
        return Opening(**slopes)


def tails(stochastic: Stochastic, level: float) -> Iterator[Tail]:
    model = stochastic.model
    for group, ledger in enumerate(model.ledgers(*stochastic.more_lines)):
        weights = {}
        for basis, share in stochastic.shares.items():
            with jax.enable_x64(True):
                by_year = np.asarray(stochastic.requirements(model, group, ledger, basis))
            is_worst = np.arange(len(by_year))[:, None] == by_year.argmax(axis=0)
            weights[basis] = share * is_worst * tail_weights(by_year.max(axis=0), level)
        yield Tail(stochastic, group, ledger, weights)
