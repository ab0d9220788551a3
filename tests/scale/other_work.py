"""Work other than a ledger, in two pieces or more: a command, its run file and its options."""

import pandas as pd

import vagpu
from tests.cases import DEMO, SMALL_DEMO, demo_inforce
from tests.hedging.hedged_option import CONTRACT, RUN
from vagpu.run.examples import EXAMPLES

_BLOCK = demo_inforce().query("product in ('classic', 'legacy')").groupby("product").head(2)
_GREEKS = {"scenarios.count": 128, "projection.years": 3, "fair_value.measures": ["delta", "rho"]}
_PROXY = {"paths": 2048, "training_steps": 100, "check_paths": 128}


def _greeks(by_contract):
    overrides = _GREEKS | {"engine.chunk_size": 1, "fair_value.contract_greeks": by_contract}
    block = pd.read_csv(EXAMPLES / "hedged" / "inforce.csv").query("product == 'protector'")[:3]
    return (
        vagpu.greeks,
        EXAMPLES / "hedged" / "valuation.toml",
        {"inforce": block, "overrides": overrides},
    )


OTHER_WORK = {
    "standard scenario": (
        vagpu.value,
        DEMO,
        {"inforce": _BLOCK, "overrides": SMALL_DEMO | {"standard": "ag43"}},
    ),
    "greeks by contract": _greeks(True),
    "greeks of the block": _greeks(False),
    "training paths": (
        vagpu.hedge,
        RUN,
        {"inforce": CONTRACT, "overrides": {"hedging.method": "proxy", "hedging.proxy": _PROXY}},
    ),
}
