"""Monthly paths on any dates, by a Brownian bridge that keeps each month's own values.

Every clock reads the same paths, so a value moves smoothly from one day to the next.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from vagpu.hedging.pricing import END_STEP_LINE, Priced, line_weights
from vagpu.projection.market import Market


class Course(NamedTuple):
    """Logarithms of levels, and yields, from the valuation date on.

    `noise` is independent of the rest. It has no mean, and the covariance of the month's returns.
    """

    funds: Float[Any, "fund month+1 scenario"]
    noise: Float[Any, "fund month scenario"]
    cash: Float[Any, "month+1 scenario"]
    worth: Float[Any, "month+1 scenario"]  # of 1 that is paid to an owner
    yields: dict[float, Float[Any, "month+1 scenario"]]


class Times(NamedTuple):
    """Time 0 and each step's end, as a month of the paths and the share of it that has passed."""

    month: Int[np.ndarray, " step+1"]
    share: Float[np.ndarray, " step+1"]  # negative while the market stands still
    spread: Float[np.ndarray, " step+1"]  # the bridge's deviation, in months' deviations

    @classmethod
    def of(cls, months: Float[np.ndarray, " step"], still: float = 0.0) -> "Times":
        """No price moves and nothing is discounted in the first `still` months."""
        months = np.concatenate([[0.0], months]) - still
        month = np.floor(months).astype(np.int32).clip(0, len(months) - 2)
        share = np.minimum(months - month, 1.0)
        return cls(month, share, np.sqrt(share.clip(0) * (1 - share)))

    @property
    def mirrored(self) -> "Times":
        return self._replace(spread=-self.spread)


def excess_returns(priced: Priced) -> Float[Any, "fund month scenario"]:
    return jnp.log(priced.market.funds) - jnp.log1p(priced.market.earned_rate)


def course_of(priced: Priced, opening_yields: dict[float, Any], noise: Any) -> Course:
    def from_zero(logs: Any) -> Any:
        return jnp.concatenate([jnp.zeros_like(logs[..., :1, :]), logs], axis=-2)

    market = priced.market
    return Course(
        from_zero(jnp.log(market.funds).cumsum(axis=-2)),
        noise,
        from_zero(jnp.log1p(market.earned_rate).cumsum(axis=-2)),
        from_zero(jnp.log(priced.weights[END_STEP_LINE])),
        jax.tree.map(lambda it, later: jnp.vstack([it, later]), opening_yields, market.yields),
    )


def on_times(course: Course, times: Times) -> Priced:
    """The short rate is set for a month at a time, so discounted prices stay martingales."""

    def between(levels: Any, share: Any) -> Any:
        start, end = (jnp.take(levels, times.month + n, axis=-2) for n in (0, 1))
        return start + share[:, None] * (end - start)

    share = jnp.maximum(times.share, 0)
    noise = times.spread[:, None] * jnp.take(course.noise, times.month, axis=-2)
    market = Market(
        jnp.exp(jnp.diff(between(course.funds, share) + noise, axis=-2)),
        jnp.expm1(jnp.diff(between(course.cash, times.share), axis=-2)),
        {tenor: between(levels, share)[1:] for tenor, levels in course.yields.items()},
    )
    worth = jnp.exp(between(course.worth, share))
    return Priced(market, line_weights(worth[:-1], worth[1:]))


def moves_on_times(course: Course, times: Times, moves: Course, only_funds: bool) -> Priced:
    """Forward mode. `moves` has a leading axis of directions."""
    stack = jax.vmap(lambda it: jax.jvp(lambda c: on_times(c, times), (course,), (it,))[1])(moves)
    return Priced(Market(stack.market.funds, None, {}), {}) if only_funds else stack


def pulled_off_times(course: Course, times: Times, by_entry: Priced) -> Course:
    """Reverse mode."""
    return jax.vjp(lambda it: on_times(it, times), course)[1](by_entry)[0]
