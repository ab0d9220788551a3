"""What the general account is asked to do: the ledger, with any treaties and hedges added."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Float


class CashFlows(NamedTuple):
    """Flows into the general account by step, and balances from time 0.

    `end_step` leaves out the change in `account_liability`, which is cash too.
    """

    mid_step: Float[Any, "step scenario"]
    end_step: Float[Any, "step scenario"]
    account_liability: Float[Any, "time scenario"]  # fixed accounts and fixed payout annuities
    surrender_charge: Float[Any, "time scenario"]
    hedge_value: Float[Any, "time scenario"]  # the statement value of derivatives

    def plus(self, mid_step: Any = 0.0, end_step: Any = 0.0, hedge_value: Any = 0.0) -> "CashFlows":
        return self._replace(
            mid_step=self.mid_step + mid_step,
            end_step=self.end_step + end_step,
            hedge_value=self.hedge_value + hedge_value,
        )

    def less(self, other: "CashFlows") -> "CashFlows":
        return CashFlows(*(ours - theirs for ours, theirs in zip(self, other, strict=True)))


def from_ledger(
    ledger: Mapping[str, Any], opening_reserve: Any, opening_surrender_charge: Any
) -> CashFlows:
    def from_time_0(opening: Any, line: str) -> Any:
        return jnp.concatenate([opening * jnp.ones_like(ledger[line][:1]), ledger[line]])

    liability = from_time_0(opening_reserve, "general_account_reserve")
    return CashFlows(
        ledger["cash_mid_step"],
        ledger["cash_end_step"],
        liability,
        from_time_0(opening_surrender_charge, "unamortized_surrender_charge"),
        jnp.zeros_like(liability),
    )
