"""The search. Optax follows the gradient through the reserve's own formulas.

Bands, option lots and a user's rules make trades jump, so the hedges' cash flows are not
differentiated. Each round takes their secants in every choice, and trusts those within a region.
Optax finds the region's best point, which is kept if trading it in full proves it better.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float

from vagpu.core.errors import setting_error
from vagpu.hedging.effectiveness.attribution import yearly_earnings
from vagpu.hedging.instruments.positions import HedgeFlows
from vagpu.reserves.statutory.scenario_values import scenario_values
from vagpu.reserves.statutory.tail import cte
from vagpu.run.hedge_comparison import Case
from vagpu.run.hedged_reserve import C3_CAPITAL, tail_capital
from vagpu.studies.optimal_hedge.choices import KEY, TOLERANCE, Choices, Chosen

_STEPS, _LEARNING_RATE = 120, 0.15
_FIRST_RADIUS, _LEAST_RADIUS = 0.4, 5e-4  # as shares of each choice's range
_PENALTY = 50  # on each unit of currency spent beyond the budget
_BUDGET_MARGIN = 0.002  # as the secants miss the curvature of prices
_DIGITS = 5

Point = Float[np.ndarray, " choice"]
"""From 0 to 1, across each choice's range."""


class Flows(NamedTuple):
    """All that an objective needs of a hedge."""

    held: HedgeFlows | None  # only where the standard's whole formula is followed
    traded: HedgeFlows
    earnings: Float[Any, "year scenario"]
    spending: Any


class Trial(NamedTuple):
    point: Point
    flows: Flows
    objective: float
    merit: float


class Search:
    def __init__(self, choices: Choices) -> None:
        self._choices, self._ranges = choices, choices.ranges()
        self._start, self._least, most = np.array([*self._ranges.values()]).T
        self._span, budget = most - self._least, choices.settings.budget
        self._budget = np.inf if budget is None else budget
        self._follows_standard = False
        self._objective = self._objective_of(choices.settings.objective)

    def run(self) -> tuple[Chosen, pd.DataFrame]:
        """The best choices within the budget, and each round's figures."""
        with jax.enable_x64(True):
            return self._run(jax.jit(self._objective), jax.jit(self._best_step))

    def _run(self, objective: Callable[..., Any], best_step: Any) -> tuple[Chosen, pd.DataFrame]:
        def tried(points: list[Point]) -> Trial:
            trials = []
            for point, flows in zip(points, self._flows(points), strict=True):
                value, over = float(objective(flows)), max(flows.spending - self._budget, 0)
                trials.append(Trial(point, flows, value, value + _PENALTY * over))
            return min(trials, key=lambda it: (it.flows.spending > self._budget, it.merit))

        def standing(trial: Trial) -> tuple[bool, float]:
            return bool(trial.flows.spending > self._budget), trial.merit

        is_free, is_band = self._span > 0, np.array([key == TOLERANCE for key in self._ranges])
        best = tried([(self._start - self._least) / np.where(is_free, self._span, 1)])
        radius, rounds = _FIRST_RADIUS, [(0, best.objective, float(best.flows.spending))]
        while len(rounds) <= self._choices.settings.rounds and radius > _LEAST_RADIUS:
            low, high = (np.clip(best.point + it, 0, 1) - best.point for it in (-radius, radius))
            slopes = self._secants(best, np.where(high >= -low, high, low) / 4)
            step = np.asarray(best_step(best.flows, slopes, low * is_free, high * is_free))
            points = [best.point + step, best.point + step / 2]
            if is_band.any():
                # A secant in the band is rough, so other widths are tried outright.
                band = best.point[is_band].item()
                widths = dict.fromkeys([band, 0.0, band / 2, min(band + radius / 2, 1.0)])
                points += [np.where(is_band, it, best.point + step) for it in widths]
            trial = tried(points)
            if standing(trial) < standing(best):
                best, moved = trial, np.abs(trial.point - best.point).max()
                radius = float(np.clip(2 * moved, radius / 4, _FIRST_RADIUS))
            else:
                radius /= 4
            rounds.append((len(rounds), best.objective, float(best.flows.spending)))
        if (spent := best.flows.spending) > self._budget:
            cause = f"is {self._budget:,.2f}, and the cheapest hedge found takes {spent:,.2f}"
            raise setting_error(f"{KEY}.budget", cause)
        table = pd.DataFrame(rounds, columns=["round", "objective", "spending"])
        return self._chosen(best.point), table

    def _chosen(self, point: Point) -> Chosen:
        """Rounded as the run file will have them."""
        values = [float(f"{it:.{_DIGITS}g}") for it in self._least + self._span * point]
        values = np.clip(values, self._least, self._least + self._span).tolist()
        return dict(zip(self._ranges, values, strict=True))

    def _flows(self, points: list[Point]) -> list[Flows]:
        choices, losses = self._choices, self._choices.comparison.losses

        def of(case: Case) -> Flows:
            assert case.desk is not None and case.traded is not None
            held = case.held or HedgeFlows(*map(np.zeros_like, case.traded))
            earnings = yearly_earnings(case.desk, case.gains - losses)
            spent = choices.spending(case)
            return Flows(held if self._follows_standard else None, case.traded, earnings, spent)

        return [*map(of, choices.cases([*map(self._chosen, points)]))]

    def _secants(self, base: Trial, moves: Point) -> Flows:
        """With a first axis of choices."""

        def slope(at_base: Any, *moved: Any) -> np.ndarray:
            return np.stack([(it - at_base) / move for it, move in zip(moved, moves, strict=True)])

        return jax.tree.map(slope, base.flows, *self._flows([*(base.point + np.diag(moves))]))

    def _best_step(self, flows: Flows, slopes: Flows, low: Array, high: Array) -> Array:
        import optax  # slow to import

        def merit(step: Array) -> Array:
            moved = jax.tree.map(lambda it, by: it + jnp.tensordot(step, by, 1), flows, slopes)
            over = moved.spending - (1 - _BUDGET_MARGIN) * self._budget
            return self._objective(moved) + _PENALTY * jnp.maximum(over, 0)

        rate = optax.cosine_decay_schedule(_LEARNING_RATE, _STEPS)
        optimiser, size = optax.adam(rate, b1=0.8, b2=0.9, eps=1e-30), (high - low) / 2

        def improve(carried: Any, _: None) -> tuple[Any, Any]:
            step, state = carried
            value, gradient = jax.value_and_grad(merit)(step)
            updates, state = optimiser.update(gradient, state)
            following = optax.projections.projection_box(step + size * updates, low, high)
            return (following, state), (value, step)

        start = jnp.zeros_like(low)
        values, steps = jax.lax.scan(improve, (start, optimiser.init(start)), length=_STEPS)[1]
        return steps[jnp.nanargmin(values)]

    def _objective_of(self, name: str) -> Callable[[Flows], Array]:
        """Capital alone would fall if the reserve rose, so the two are minimised together."""
        comparison, level = (
            self._choices.comparison,
            self._choices.comparison.model.reserve.cte_level,
        )
        if name == "earnings_variance":
            return lambda flows: jnp.sqrt(flows.earnings.var(axis=1).mean() + 1e-18)
        if name == "capital" and (reserve := comparison.reserve) and comparison.has_c3:
            terms = reserve.terms(comparison.model.hedging, comparison.model.programme.held)
            self._follows_standard = True

            def with_c3(flows: Flows) -> Array:
                figures = reserve.figures(terms, flows.held, flows.traded, is_traced=True)
                return figures["aggregate_reserve"] + figures[C3_CAPITAL]

            return with_c3
        group, ledger = comparison.terms, comparison.ledger

        def best_efforts(flows: Flows) -> Array:
            greatest = scenario_values(group._replace(hedges=flows.traded), ledger).greatest
            return cte(greatest, level) + (
                tail_capital(greatest, level) if name == "capital" else 0
            )

        return best_efforts
