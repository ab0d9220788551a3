"""What the run's standard asks of a Prudent Estimate. All but VM-21 follow AG 43."""

import numpy as np

from vagpu.contracts.contract import Block
from vagpu.core.prescribed import prescribed
from vagpu.reserves.registry import standard_named
from vagpu.reserves.vm21.prescribed.mortality import COLUMNS, reference_table
from vagpu.studies.prudent.credibility import Statutory

LIVING_BENEFIT = COLUMNS[-1]


def is_vm21(standard: str) -> bool:
    return standard_named(standard).prudent_rules == "vm21"


def clause(standard: str, rule: str) -> str:
    return prescribed("prudent_mortality")["clauses"][standard_named(standard).prudent_rules][rule]


def by_benefit_type(standard: str, block: Block, products: tuple[str, ...]) -> dict[str, list[str]]:
    """The products that share each column of Table 11.1. One with no contracts joins the first."""
    found: dict[str, list[str]] = {}
    for batch in (batch for batch in block.batches if block.product_name(batch) in products):
        riders = batch.contracts.product.riders.values()
        rates = (getattr(rider, "rollup_rate", None) for rider in riders)
        rolls_up = any(np.any(rate > 0) for rate in rates if rate is not None)
        column = LIVING_BENEFIT if any(rider.living for rider in riders) else COLUMNS[rolls_up]
        own = reference_table(standard, column)[0]
        same = next(it for it in COLUMNS if np.array_equal(reference_table(standard, it)[0], own))
        found.setdefault(same, []).append(block.product_name(batch))
    found = found or {COLUMNS[0]: []}
    placed = {name for names in found.values() for name in names}
    next(iter(found.values())).extend(name for name in products if name not in placed)
    return found


def vm21_table(standard: str, column: str, is_improved: bool) -> Statutory:
    """11.B.3 and 11.C: 2012 IAM Basic times Fx, improved by G2 or else not at all."""
    rates, scale, year = reference_table(standard, column)
    name = f"2012-iam-basic x Table 11.1 ({column.replace('_', ' ')})"
    return Statutory(name, "nearest_birthday", year, rates, scale * is_improved)
