"""The nodes of the factor grid as contracts, on the assumptions of AG 43 A4.5."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from vagpu.contracts.catalogue import build_catalogue
from vagpu.contracts.contract import Block
from vagpu.contracts.death_benefits import DeathBenefit
from vagpu.contracts.inforce import InforceSettings, read_inforce
from vagpu.core.arrays import Value
from vagpu.core.errors import setting_error
from vagpu.core.parameters import Column, Context
from vagpu.core.settings import merged
from vagpu.reserves.alternative.grid import (
    AGES,
    DESIGNS,
    DURATIONS,
    FUND_CLASSES,
    PRESCRIBED,
    RATIOS,
    SHAPE,
    WITHDRAWAL_ADJUSTMENTS,
    Nodes,
    digits_of,
    node_charges,
)

COST_LINE = "death_claims"
# The step takes an expense on the mid-step account and leaves the account alone, as a margin does.
MARGIN_LINE = "expenses"

_DATE = np.datetime64("2004-12-31")
_CONTRACT, _TERMS = PRESCRIBED["contract"], PRESCRIBED["designs"]
_ROP, _EDB = DESIGNS.index("rop"), DESIGNS.index("edb")


class OwnDesign(NamedTuple):
    """A product's rider as the run file has it, to stand in for a published design: A4.3 H)4)."""

    product: str
    rider: str
    table: Mapping[str, Any]
    folder: Path


class PaidElsewhere(DeathBenefit):
    """The return of premium beside an EDB. It holds lapses down, but has factors of its own."""

    def death_claim(self, state: Any, account_value: Value, now: Any) -> Value:
        return 0.0


def _by_design(key: str, absent: float) -> np.ndarray:
    return np.array([_TERMS[name].get(key, absent) for name in DESIGNS])


def representatives(nodes: Nodes) -> Nodes:
    """For each node, one that has exactly the same projection.

    Every duration is a half year past an anniversary, so it matters only through a roll-up's cap.
    """
    design, adjustment, fund_class, age, duration, ratio, differential = digits_of(nodes)
    growing = np.minimum(_by_design("freeze_age", np.inf)[design] - AGES[age], _CONTRACT["years"])
    design = np.where(growing <= 0, _ROP, design)
    rate = _by_design("rollup_rate", 0.0)[design]
    peak = (1 + rate) ** (DURATIONS[duration] + growing)
    # A withdrawal dollar for dollar brings the cap nearer.
    capped = (peak > _by_design("rollup_cap", np.inf)[design]) | ((adjustment == 1) & (rate > 0))
    differential = np.where(node_charges(nodes) == 0, 1, differential)
    digits = design, adjustment, fund_class, age, duration * capped, ratio, differential
    return np.ravel_multi_index(digits, SHAPE)


class NodeContracts(NamedTuple):
    block: Block
    guaranteed_value: np.ndarray
    account_value: np.ndarray


def node_contracts(nodes: Nodes, mortality: float, own: OwnDesign | None) -> NodeContracts:
    """The funds are `FUND_CLASSES`. With `own`, the nodes share their first two digits."""
    design, adjustment, fund_class, age, duration, ratio, _ = digits_of(nodes)
    if own is None:
        pairs = [(name, rule) for name in DESIGNS for rule in WITHDRAWAL_ADJUSTMENTS]
        products = {"-".join(pair): _product(_riders(*pair), pair[1]) for pair in pairs}
        names = np.array(list(products))[design * len(WITHDRAWAL_ADJUSTMENTS) + adjustment]
    else:
        riders = _riders(DESIGNS[design[0]], rule := WITHDRAWAL_ADJUSTMENTS[adjustment[0]])
        riders = {"beside": riders["gmdb"]} if design[0] == _EDB else {}
        from_contract = ("charge", "base", "premium", "rollup_base")
        riders[own.rider] = {k: v for k, v in own.table.items() if k not in from_contract}
        products, names = {own.product: _product(riders, rule)}, np.full(len(nodes), own.product)
    assumptions = {
        "mortality": {"table": _CONTRACT["mortality"], "multiplier": mortality},
        "expenses": {"of_account_value": PRESCRIBED["base_margin_offset"]},
    }
    context = Context(own.folder if own else Path(), date := _DATE.astype(datetime.date))
    funds = {f"class{code}": {"proxy": name} for code, name in enumerate(FUND_CLASSES)}
    catalogue = build_catalogue(funds, products, assumptions, context)
    rate = _by_design("rollup_rate", 0.0)[design]
    bases = {f"{name}_base" for product in products.values() for name in product["riders"]}
    if own is not None:
        rider = catalogue.products[own.product][0].riders[own.rider]
        _refuse_columns(rider, {"premium", *bases}, own)
        rate = getattr(rider, "rollup_rate", None) or 0.0
    guaranteed = np.broadcast_to(
        _CONTRACT["premium"] * (1 + rate) ** DURATIONS[duration], len(nodes)
    )
    value = guaranteed * RATIOS[ratio]
    inforce = {
        "contract_id": np.arange(len(nodes)),
        "product": names,
        "sex": "M",
        "birth_date": _years_ago(AGES[age]),
        "issue_date": _years_ago(DURATIONS[duration]),
        "premium": float(_CONTRACT["premium"]),
        "account_charges": node_charges(nodes),
        **dict.fromkeys(bases, guaranteed),
        **{f"av_{name}": value * (fund_class == code) for code, name in enumerate(funds)},
    }
    block, _ = read_inforce(pd.DataFrame(inforce), InforceSettings(), catalogue, date)
    return NodeContracts(block, guaranteed, value)


def _years_ago(years: np.ndarray) -> np.ndarray:
    return (_DATE.astype("datetime64[M]") - (12 * years).astype(int)).astype("datetime64[s]")


def _riders(design: str, adjustment: str) -> dict[str, Any]:
    rule = {"withdrawal_adjustment": adjustment}
    if design == "edb":
        return {"gmdb": {"class": PaidElsewhere, **rule}, "earnings_benefit": _TERMS[design] | rule}
    return {"gmdb": _TERMS[design] | rule}


def _product(riders: dict[str, Any], adjustment: str) -> dict[str, Any]:
    behaviour = PRESCRIBED["behaviour"][adjustment]
    if "withdrawals" in behaviour:
        own = {"withdrawals": {"rate": behaviour["withdrawals"]}}
    else:
        own = {"lapse": PRESCRIBED["lapse_multiplier"]}
    return {
        "asset_charge": {"column": "account_charges"},
        "maturity_age": _CONTRACT["maturity_age"],
        "riders": riders,
        "assumptions": merged(own, {"lapse": {"rate": behaviour["lapse"]}}),
    }


def _refuse_columns(rider: Any, known: set[str], own: OwnDesign) -> None:
    for leaf in jax.tree.leaves(rider):
        if isinstance(leaf, Column) and leaf.header not in known:
            cause = f"takes a term from the column {leaf.header}; factors need one value for it"
            raise setting_error(f"products.{own.product}.riders.{own.rider}", cause)
