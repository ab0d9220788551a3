"""One contract with one segment, and Black-Scholes."""

import datetime
import math
from statistics import NormalDist

from tests.cases import bare_run, contracts, level_returns
from vagpu.core.settings import merged
from vagpu.run.examples import EXAMPLES

BUFFER = EXAMPLES / "buffer" / "valuation.toml"
MIXED = EXAMPLES / "index-linked" / "valuation.toml"
N = NormalDist().cdf


def semi_annual(effective):
    return 2 * (math.sqrt(1 + effective) - 1)


def linked_run(segment, level=100.0, yearly_return=0.0, product=None, **changes):
    """The price index grows steadily. Interest is 4% and dividends 2%, both effective."""
    dividends = math.log(1.02)
    scenarios = level_returns((math.log1p(yearly_return) + dividends) / 12)
    run = bare_run(
        product,
        scenarios=scenarios | {"starting_yields": semi_annual(0.04)},
        indices={"US": {"level": level, "dividend_yield": dividends, "volatility": 0.2}},
        segments={"term": {"index": "US", "term_years": 1} | segment},
    )
    return merged(run, changes)


def holder(years_ago=0, base=100_000.0, **columns):
    start = datetime.date(2025 - years_ago, 12, 31).isoformat()
    own = {"term_base": base, "term_start_date": start, "term_start_level": 100.0}
    return contracts(**{"av_equity": 0.0, "issue_date": start} | own | columns)


def black_scholes(kind, strike, years, level=1.0, rate=0.04, dividends=0.02, volatility=0.2):
    forward, deviation = level * math.exp((rate - dividends) * years), volatility * years**0.5
    lower = math.log(forward / strike) / deviation - deviation / 2
    call = forward * N(lower + deviation) - strike * N(lower)
    worth = {"call": call, "put": call - forward + strike, "digital": N(lower)}
    return math.exp(-rate * years) * worth[kind]
