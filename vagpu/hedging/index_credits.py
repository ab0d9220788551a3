"""The part of a fair value that is index credits."""

import numpy as np

from vagpu.engine.derivatives import Direction
from vagpu.hedging.estimates import Estimate, estimate_of
from vagpu.hedging.pricer import Pricer
from vagpu.hedging.pricing import END_STEP_LINE, Priced
from vagpu.projection.market import Market


def index_credit_figures(pricer: Pricer) -> dict[str, Estimate]:
    """Their value and delta, as they are paid: at a term's end, or within an interim value."""
    holders, by_batch = np.flatnonzero(pricer.block.holds_segments), []
    parts = pricer.clocks.parts(pricer.block.select(holders), holders)
    for count, paths in pricer.batches(pricer.batch_size(1)):
        found = np.zeros((2, count))
        for clock, block in parts:
            market, weights = pricer.timed(paths, clock).today
            shocks = np.ones((len(market.funds), 1, market.scenarios))
            credits = Priced(
                market._replace(shocks=shocks), {"index_credits": weights[END_STEP_LINE]}
            )
            together = Direction(Market(None, None, {}, shocks), {})
            for chunk in pricer.project(credits, block=block, directions=[together]):
                assert chunk.slopes is not None
                found += np.stack([chunk.values, chunk.slopes[:, 0]]).sum(axis=1)[:, :count]
        by_batch.append(found)
    value, delta = map(estimate_of, np.hstack(by_batch))
    return {"index_credit_value": value, "index_credit_delta": delta}
