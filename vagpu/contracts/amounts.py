"""An inforce's amounts beside one another: control totals, outliers, and bases with no rider."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from vagpu.contracts.catalogue import Catalogue
from vagpu.contracts.columns import listed_rows
from vagpu.contracts.contract import Batch, Block
from vagpu.contracts.product import BUILT_IN_RIDERS, Product
from vagpu.core.parameters import AMOUNT, Column
from vagpu.files import Table, normalise_header

# No guarantee grows, and no fund falls, this far in a contract's life. Cents for dollars do.
_FAR = 15
_COMPARED = ("base", "rollup_base")
_TOTALLED = (*_COMPARED, "balance", "floor")


def benefit_bases(batch: Batch) -> dict[str, np.ndarray]:
    """Each rider's amounts, by the name of their usual column. Weights are not applied."""
    return rider_amounts(batch.contracts.product)


def rider_amounts(product: Product) -> dict[str, Any]:
    return {
        f"{name}_{key}": amounts
        for name, rider in product.riders.items()
        for key in _TOTALLED
        if isinstance(amounts := getattr(rider, key, None), np.ndarray | Column)
    }


def doubts_about_amounts(block: Block, table: Table, catalogue: Catalogue) -> Iterator[str]:
    read_by = {name: _amount_columns(terms[0].riders) for name, terms in catalogue.products.items()}
    riders = {name for product, _ in catalogue.products.values() for name in product.riders}
    named = (f"{name}_base" for name in (*BUILT_IN_RIDERS, *riders))
    bases = {normalise_header(name) for name in named}.union(*read_by.values()) - {"premium"}
    table.pass_over("premium")  # Outliers are measured against it, whatever the product.
    for batch in block.batches:
        name, records = block.product_name(batch), block.records[batch.positions]
        read = _amount_columns(catalogue.products[name])
        for column in sorted(bases.intersection(table.columns) - read):
            if len(rows := records[table.peek(column)[records] > 0]):
                yield (
                    f"{table.name}, {listed_rows(table, rows)}: {table.header(column)} has an "
                    f"amount, but no rider of product {name} reads it."
                )
        if catalogue.menu.segments and len(rows := records[_without_rows(batch)]):
            yield (
                f"{table.name}, {listed_rows(table, rows)}: product {name} holds neither a fund "
                "nor a segment. Check that each segment has its row."
            )
        yield from _outliers(batch, records, table, catalogue.products[name][0].riders)


def _without_rows(batch: Batch) -> np.ndarray:
    """An empty account is usual only under an income that has begun."""
    contracts = batch.contracts
    has_begun = (
        rates > 0
        for rider in contracts.product.riders.values()
        if (rates := getattr(rider, "locked_rate", None)) is not None
    )
    return (contracts.paid_in == 0) & (sum(has_begun) == 0) & (contracts.product.payout is None)


def _amount_columns(part: Any) -> set[str]:
    columns = (leaf for leaf in jax.tree.leaves(part) if isinstance(leaf, Column))
    return {
        normalise_header(it.header) for it in columns if getattr(it.kind, "high", 0) == AMOUNT.high
    }


def _outliers(batch: Batch, records: np.ndarray, table: Table, riders: Any) -> Iterator[str]:
    contracts, premium = batch.contracts, table.peek("premium")[records]
    account = contracts.paid_in
    amounts = {
        source.header: table.peek(source.header)[records]
        for rider in riders.values()
        for key in _COMPARED
        if isinstance(source := getattr(rider, key, None), Column)
    }
    has_premium = premium > 0
    # Withdrawals can all but empty an account, so without a premium its neighbours must agree.
    for header, base in amounts.items():
        is_rare = base > _FAR * np.median(base) if len(base) > 2 else True
        is_usual_here = np.median(base) > _FAR * np.median(account)
        unlike_others = np.where(has_premium, base > _FAR * premium, is_rare | is_usual_here)
        large = (base > _FAR * account) & unlike_others & (has_premium | (account > 0))
        small = (base > 0) & (base * 4 * _FAR < account)
        for rows, size in ((large, "large"), (small, "small")):
            if len(found := np.flatnonzero(rows)):
                beside = f" and a premium of {premium[found[0]]:,.0f}" * int(has_premium[found[0]])
                yield (
                    f"{table.name}, {listed_rows(table, records[found])}: {table.header(header)} "
                    f"is very {size}, as when one amount is in cents. The first is "
                    f"{base[found[0]]:,.0f}, beside an account of {account[found[0]]:,.0f}{beside}."
                )
    largest = np.max([account, *amounts.values()], axis=0)
    unlike = has_premium & (
        (account > 2 * _FAR * premium) | ((premium > 4 * _FAR * largest) & (account > 0))
    )
    if contracts.product.payout is None and len(found := np.flatnonzero(unlike)):
        yield (
            f"{table.name}, {listed_rows(table, records[found])}: the account value and "
            f"{table.header('premium')} are far apart, as when one is in cents. The first has "
            f"{account[found[0]]:,.0f} and {premium[found[0]]:,.0f}."
        )
