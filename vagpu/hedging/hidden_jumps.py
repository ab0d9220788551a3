"""Whether users' own riders and rules bias the Greeks that a strategy trades on."""

from dataclasses import replace

import numpy as np

from vagpu.contracts.contract import Batch, Block
from vagpu.core.parts import is_built_in
from vagpu.engine.book import Book
from vagpu.hedging.fair_value_settings import FairValueSettings
from vagpu.hedging.greeks import greeks_of
from vagpu.hedging.pricer import Pricer

_MOST_CONTRACTS = 256  # of each product


def hidden_jumps(book: Book, block: Block, settings: FairValueSettings) -> list[str]:
    """The check of `vagpu greeks`, on a sample of each product that has such code."""
    samples = [
        batch.positions[:: -(-len(batch.positions) // _MOST_CONTRACTS)]
        for batch in block.batches
        if _has_users_code(batch)
    ]
    if not samples:
        return []
    checking = {"measures": ("delta", "gamma"), "contract_greeks": False}
    sample = replace(book, block=block.select(np.concatenate(samples)))
    return greeks_of(Pricer(sample, settings.model_copy(update=checking))).warnings


def _has_users_code(batch: Batch) -> bool:
    rules = batch.contracts.assumptions
    parts = *batch.contracts.product.riders.values(), rules.lapse, rules.withdrawals, rules.election
    return any(not is_built_in(type(part)) for part in parts if part is not None)
