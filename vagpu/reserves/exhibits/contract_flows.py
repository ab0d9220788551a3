"""Each contract's present values, and each product's yearly cash flows, from one more walk."""

from collections import defaultdict
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from vagpu.contracts.contract import Block
from vagpu.contracts.product import Product
from vagpu.core.arrays import Value, times, total
from vagpu.engine.observers import Added, LedgerLines, Together
from vagpu.projection.flows import Flows
from vagpu.projection.state import State
from vagpu.reserves.model import Model

Discount = Float[np.ndarray, "time scenario"]

# Each line of claims, with the methods by which a rider gives rise to it.
_CLAIMS = {
    "death_claims": ("death_claim", "least_on_death"),
    "withdrawal_claims": ("allowance", "payment_floor"),
    "top_up_claims": ("top_up",),
    "annuity_claims": ("annuity_option", "annuity_when_empty"),
    "maturity_claims": ("maturity_value", "annuity_option"),
}
_SUMS = {
    "fees": {"charges": 1},
    "rider_fees": {"rider_fees": 1},
    "revenue_sharing": {"revenue_sharing": 1},
    "surrender_charges": {"surrender_charges": 1, "withdrawal_charges": 1},
    "expenses": {"expenses": 1},
    "commissions": {"trail_commissions": 1, "deposit_commissions": 1, "chargebacks": -1},
    "claims": dict.fromkeys(_CLAIMS, 1),
}
_IN_MID_STEP = ("death_claims", "surrender_charges", "expenses", "trail_commissions", "chargebacks")
_LINES = tuple(name for name, it in Flows._field_defaults.items() if isinstance(it, float))
BALANCES = _LINES[_LINES.index("in_force") :]


class _Discounted(NamedTuple):
    """The present value of each of these lines, and of each rider's charges."""

    lines: tuple[str, ...]
    riders: tuple[str, ...]

    def start(self, state: State) -> list[Value]:
        return [0.0] * (len(self.lines) + len(self.riders))

    def add(self, kept: list[Value], state: State, flows: Flows, given: Any) -> Added:
        mid, end = given
        added = [times(mid if it in _IN_MID_STEP else end, flows.line(it)) for it in self.lines]
        added += [times(end, flows.rider_charges.get(name, 0.0)) for name in self.riders]
        return [total(pair) for pair in zip(kept, added, strict=True)], {}

    def finish(self, kept: list[Value], state: State) -> dict[str, Any]:
        names = *self.lines, *(f"fees_{name}" for name in self.riders)
        return dict(zip(names, kept, strict=True))


def _claimants(product: Product, line: str) -> str:
    """The step finds one claim for all the riders that can give rise to it."""
    names = [name for name, it in product.riders.items() if any(map(it.has, _CLAIMS[line]))]
    if line == "death_claims":
        names = [name for name in names if _pays_on_death(product.riders[name])]
    names += list(product.termination_options or ()) * (line == "annuity_claims")
    return "_and_".join(names)


def _pays_on_death(rider: Any) -> bool:
    """A living benefit has the method even where its keys leave nothing to heirs."""
    if rider.has("death_claim"):
        return True
    one = jax.tree.map(lambda it: it[0] if isinstance(it, np.ndarray) else it, rider)
    return one.least_on_death(one.start()) is not None


def follow(
    model: Model,
    block: Block,
    scenarios: Int[np.ndarray, " scenario"],
    discount: Discount | None,
    with_cash_flows: bool,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Means over these scenarios if there is a `discount`, and the cash flows if wanted."""
    market = jax.tree.map(lambda series: series[..., scenarios], model.market)
    given = None if discount is None else (np.sqrt(discount[:-1] * discount[1:]), discount[1:])
    lines = tuple(dict.fromkeys(line for each in _SUMS.values() for line in each))
    columns: dict[str, Any] = defaultdict(lambda: np.zeros(len(block)))
    columns.update({f"pv_{name}": np.zeros(len(block)) for name in _SUMS if given})
    by_product: dict[str, Any] = defaultdict(lambda: defaultdict(float))
    for batch in block.batches:
        product, ledger = batch.contracts.product, by_product[block.product_name(batch)]
        observers: list[Any] = [_Discounted(lines, tuple(product.riders))] * (given is not None)
        observers += [LedgerLines((*_LINES, "rider_fees"))] * with_cash_flows
        claimants = {line: _claimants(product, line) for line in _CLAIMS}
        own = block.select(batch.positions)
        for chunk, seen in model.projector.walk(own, market, Together(tuple(observers)), given):
            for line, amounts in seen.by_step.items():
                ledger[line] += amounts.astype(float)
            if not seen.by_contract:
                continue
            rows = batch.positions[chunk.positions]
            means = {name: it.mean(axis=1, dtype=float) for name, it in seen.by_contract.items()}
            for name, signs in _SUMS.items():
                columns[f"pv_{name}"][rows] = sum(sign * means[it] for it, sign in signs.items())
            for name in product.riders:
                columns[f"pv_fees_{name}"][rows] = means[f"fees_{name}"]
            for line, names in claimants.items():
                if names:
                    columns[f"pv_claims_{names}"][rows] += means[line]
    flows = _yearly(by_product, scenarios, model.months_per_step) if with_cash_flows else None
    return pd.DataFrame(columns, block.ids.astype("str")), flows


def _yearly(by_product: dict[str, Any], scenarios: np.ndarray, months: int) -> pd.DataFrame:
    """A line that is zero throughout is left out."""
    tables = []
    for product, ledger in by_product.items():
        years = np.arange(1, len(ledger["in_force"]) * months // 12 + 1)
        index = pd.MultiIndex.from_product(
            [[product], scenarios + 1, years], names=["product", "scenario", "year"]
        )
        columns = {}
        for line, amounts in ledger.items():
            by_year = amounts.reshape(len(years), -1, len(scenarios))
            columns[line] = (by_year[:, -1] if line in BALANCES else by_year.sum(axis=1)).T.ravel()
        tables.append(pd.DataFrame(columns, index))
    table = pd.concat(tables).fillna(0.0)
    kept = [it for it in (*_LINES, "rider_fees") if it in table and table[it].any()]
    return table[kept].reset_index()


def earned_rates(
    discount: Discount, scenarios: Int[np.ndarray, " scenario"], months: int
) -> dict[str, pd.DataFrame]:
    """VM-31 3.F.6.j: the NAER of VM-21 4.B.3 by year, in summary and in full."""
    at_year_ends = discount[:: 12 // months]
    rates = at_year_ends[:-1] / at_year_ends[1:] - 1
    years = np.arange(1, len(rates) + 1)
    shares = (1, 5, 25, 50, 75, 95, 99)
    spread = {f"percentile_{it}": np.percentile(rates, it, axis=1) for it in shares}
    index = pd.MultiIndex.from_product([scenarios + 1, years], names=["scenario", "year"])
    return {
        "earned_rates": pd.DataFrame({"year": years, "mean": rates.mean(axis=1), **spread}),
        "scenario_earned_rates": pd.DataFrame(
            {"earned_rate": rates.T.ravel()}, index
        ).reset_index(),
    }
