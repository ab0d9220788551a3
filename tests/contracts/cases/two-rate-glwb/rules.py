import jax.numpy as jnp

from vagpu.contracts.withdrawal_benefit import WithdrawalBenefit  # not public, not in the manual


class TwoRates(WithdrawalBenefit):
    """The rate falls once the account is empty."""

    rate_when_empty: float = 0.0

    def after_withdrawal(self, state, withdrawal, now):
        state = super().after_withdrawal(state, withdrawal, now)
        is_empty = withdrawal.account_after <= 0
        return state._replace(
            locked_rate=jnp.where(is_empty, self.rate_when_empty, state.locked_rate)
        )
