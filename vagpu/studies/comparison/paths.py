"""Our cash flows for a contract, a product or the block, and theirs over the same periods."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
import pandas as pd

from vagpu.contracts.segments.placing import valuing_credits
from vagpu.core.errors import setting_error
from vagpu.engine.chunks import cut_chunks
from vagpu.engine.trace import trace
from vagpu.projection.flows import RESERVE_LINES, Flows
from vagpu.run.inputs import Inputs
from vagpu.run.standards import prepare_standard

_FIRST = ("deaths", "lapses")  # Every amount of a step rests on these.
_TOTALS = {
    "rider_fees": (),
    "living_claims": ("withdrawal_claims", "top_up_claims", "annuity_claims", "maturity_claims"),
}
_BALANCES = (
    *Flows._fields[Flows._fields.index("in_force") :],
    "general_account_reserve",
)
_CHUNK_SIZE = 256


def is_balance(line: str) -> bool:
    return line in _BALANCES or line.endswith("_guarantee")


class Tracer:
    """As `vagpu explain`, on the standard's own basis."""

    def __init__(self, inputs: Inputs) -> None:
        explanation = prepare_standard(inputs, inputs.model()).explanation(None, False)
        self.model, self.block = explanation.model, valuing_credits(explanation.block, 1.0)
        self.months, self.horizon = self.model.months_per_step, self.model.scenarios.months
        riders = dict.fromkeys(n for it in self.block.batches for n in it.contracts.product.riders)
        self._charges = [f"{name}_charges" for name in riders]
        own = [it for it in Flows._fields if isinstance(Flows._field_defaults[it], float)]
        at, to = own.index("charges"), own.index("policy_fees") + 1
        # Parts come before their totals, so that the first line to differ is nearest the cause.
        ordered = [*_FIRST, *own[:at], *own[at + 1 : to], *self._charges, "charges", *own[to:]]
        guarantees = (f"{name}_guarantee" for name in riders)
        self.lines = list(dict.fromkeys([*ordered, *guarantees, *_TOTALS, *RESERVE_LINES]))
        self.labels = {
            "contract_id": pd.Index(self.block.ids.astype("str")),
            "product": pd.Index(np.array(self.block.product_names)[self.block.product]),
        }

    def path(self, positions: np.ndarray, scenario: int) -> pd.DataFrame:
        """By month, of these contracts together. Month 0 has the balances that are known then."""
        market = self.model.market
        if scenario > market.scenarios:
            cause = f"there is no scenario {scenario}; they run from 1 to {market.scenarios}"
            raise setting_error("compare.scenario", cause)
        market = jax.tree.map(lambda series: series[..., scenario - 1 : scenario], market)
        block = self.block.select(positions)
        flows: dict[str, Any] = {line: np.zeros(market.steps) for line in self.lines}
        for chunk in cut_chunks(block.batches, block.group, _CHUNK_SIZE):
            for line, amounts in trace(chunk, market, self.months).items():
                if line in flows:
                    flows[line] += amounts[:, 0]
        for line, parts in _TOTALS.items():
            flows[line] += sum(flows[it] for it in parts or self._charges)
        table = pd.DataFrame(flows, self.months * np.arange(1, market.steps + 1))
        opening = self.model.opening
        known = {
            "in_force": sum(batch.contracts.weight.sum() for batch in block.batches),
            "account_value": opening.account_value[positions].sum(),
            "separate_account": opening.separate_account[positions].sum(),
            "fixed_account": opening.fixed_account[positions].sum(),
            "segments": opening.segments[positions].sum(),
            "unamortized_surrender_charge": opening.surrender_charge[positions].sum(),
        }
        return pd.concat([pd.DataFrame(known, [0]), table])[self.lines]


def by_period(path: pd.DataFrame, months: int, ends: Iterable[int]) -> pd.DataFrame:
    """Flows are added up, and balances taken at each period's end. A missing row counts as 0."""
    index = pd.Index(ends, name="month")
    table = path.groupby(-(-path.index // months) * months).sum(min_count=1)
    table = table.reindex(index, fill_value=0.0)
    balances = list(filter(is_balance, path.columns))
    table[balances] = path[balances].reindex(index, fill_value=0.0)
    return table
