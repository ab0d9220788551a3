"""The part of a fair value that is index credits."""

import numpy as np

from vagpu.hedging.estimates import Estimate, estimate_of
from vagpu.hedging.greeks import shock_direction, with_shock
from vagpu.hedging.pricer import Pricer
from vagpu.hedging.pricing import END_STEP_LINE, Priced


def index_credit_figures(pricer: Pricer) -> dict[str, Estimate]:
    """Their value and delta, as they are paid: at a term's end, or within an interim value."""
    holders, by_batch = np.flatnonzero(pricer.block.holds_segments), []
    parts = pricer.clocks.parts(pricer.block.select(holders), holders)
    for count, paths in pricer.batches(pricer.batch_size(1)):
        found = np.zeros((2, count))
        for clock, block in parts:
            market, weights = pricer.timed(paths, clock).today
            credits = with_shock(Priced(market, {"index_credits": weights[END_STEP_LINE]}), 0.0)
            together = shock_direction(credits.market, np.ones(len(market.funds)))
            for chunk in pricer.project(credits, block=block, directions=[together]):
                assert chunk.slopes is not None
                found += np.stack([chunk.values, chunk.slopes[:, 0]]).sum(axis=1)[:, :count]
        by_batch.append(found)
    value, delta = map(estimate_of, np.hstack(by_batch))
    return {"index_credit_value": value, "index_credit_delta": delta}
