"""The reinsurer's share of the balances, under treaties that cede the whole contract."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from vagpu.contracts.contract import Block
from vagpu.contracts.treaty import WHOLE_CONTRACT_ITEMS, treaty_line
from vagpu.core.arrays import Value
from vagpu.engine.opening import Opening


class Ceded(NamedTuple):
    """On the valuation date, by contract or for one group."""

    general_account_reserve: Value  # the share of these two through the first step
    surrender_charge: Value
    reserve: Value  # what the reinsurer holds itself: its share of the fixed account's cash value

    def taken_from(self, opening: Opening) -> Opening:
        """So that the cash value and the Working Reserve are those that the company holds."""
        return opening._replace(
            fixed_account=opening.fixed_account - self.reserve,
            cash_surrender_value=opening.cash_surrender_value - self.reserve,
        )


def ceded_balances(
    block: Block, opening: Opening, months_per_step: int, names: Collection[str]
) -> Ceded:
    """Under these treaties. A surrender charge falls on both accounts pro rata: VM-21 3.G."""
    shared, held = np.zeros((2, len(block)))
    for batch in block.batches:
        for name, treaty in batch.contracts.treaties.items():
            if treaty.is_whole and name in names:
                shared[batch.positions] += treaty.share * treaty.in_force(0, months_per_step)
                if treaty.form == "coinsurance":
                    held[batch.positions] += treaty.share * treaty.in_force()
    fixed, charge = opening.fixed_account, opening.surrender_charge
    cash_value = fixed * (1 - charge / np.where(fixed > 0, opening.account_value, 1.0))
    return Ceded(shared * opening.general_account_reserve, shared * charge, held * cash_value)


def ceded_ledger(ledger: Mapping[str, Any]) -> dict[str, Any]:
    """The reinsurers' part of the company's lines, but for what `settle` has."""

    def of_all(item: str) -> Any:
        return sum(ledger[line] for line in ledger if line.startswith(treaty_line("", item)))

    names = {"other_mid_step": "cash_mid_step", "other_end_step": "cash_end_step"}
    return {names.get(item, item): of_all(item) for item in WHOLE_CONTRACT_ITEMS}
