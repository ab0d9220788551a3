"""The block beside the company's own figures, before any stress or model points."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from vagpu.contracts.amounts import benefit_bases, rider_amounts
from vagpu.contracts.catalogue import Catalogue
from vagpu.contracts.columns import listed_rows
from vagpu.contracts.contract import Block
from vagpu.contracts.extract.reading import Extract
from vagpu.contracts.extract.settings import InforceSettings
from vagpu.contracts.segments.placing import at_starting_yields
from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.engine.opening import Opening, opening_balances
from vagpu.files import Table

CASH_VALUE = "cash_surrender_value"
EVERY_PRODUCT = "(all)"
_KEY = "inforce.control_totals"
_DOLLAR, _ROUNDING = 1.0, 1e-6


def stated_cash_values(table: Table) -> np.ndarray | None:
    """For each record, and NaN where the extract gives none."""
    if not table.has(CASH_VALUE) or table.is_listed_unused(CASH_VALUE):
        return None
    return table.peek(CASH_VALUE)


def weights_of(block: Block) -> np.ndarray:
    weights = np.empty(len(block))
    for batch in block.batches:
        weights[batch.positions] = batch.contracts.weight
    return weights


class Reconciliation:
    """Making one checks the keys. `block` has every record of the extract, in order."""

    def __init__(
        self, extract: Extract, block: Block, catalogue: Catalogue, settings: InforceSettings
    ) -> None:
        self._extract, self._block, self._settings = extract, block, settings
        self._bases = [
            it for terms, _ in catalogue.products.values() for it in rider_amounts(terms)
        ]
        extract.table.pass_over(CASH_VALUE)
        known, problems = ["contracts", "account_value", CASH_VALUE, *self._bases], Problems()
        for key, product, figure, _ in self._expected():
            with problems.gather():
                if product != EVERY_PRODUCT and product not in catalogue.products:
                    cause = f"unknown product; {suggestion(product, catalogue.products)}"
                    raise setting_error(key, cause)
                if figure not in known and not extract.table.has(figure):
                    hint = suggestion(figure, [*known, "tolerance", "relative_tolerance"])
                    cause = f"is neither a figure nor a column of the inforce; {hint}"
                    raise setting_error(f"{key}.{figure}", cause)
                if figure not in known:
                    extract.table.numbers(figure, required=False)
        problems.raise_any()
        extract.table.raise_problems()

    def price_segments(self, yields: Mapping[float, np.ndarray], stress: float) -> None:
        """Interim values need today's yields, before any stress."""
        unstressed = {tenor: paths[:, :1] - stress for tenor, paths in yields.items()}
        self._block = at_starting_yields(self._block, unstressed, 0.0)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Those that the run has anything for."""
        tables, rows = {}, self._extract.left_out
        if any(self._expected()):
            tables["control_totals"] = self._control_totals()
        if len(rows):
            by_reason = rows.assign(rows=1).groupby(["file", "reason"], sort=False)
            tables["left_out"] = by_reason[["rows", "account_value"]].sum().reset_index()
            tables["left_out_rows"] = rows
        if (stated := stated_cash_values(self._extract.table)) is not None:
            tables["cash_value_differences"] = self._cash_value_differences(stated)
        return tables

    def warnings(self) -> Iterator[str]:
        totals = self.tables.get("control_totals")
        for it in () if totals is None else totals[~totals["agrees"]].to_dict("records"):
            of = "" if it["product"] == EVERY_PRODUCT else f" of product {it['product']}"
            form = ",.10g" if it["figure"] == "contracts" else ",.2f"
            yield (
                f"The control total for {it['figure']}{of} is {it['expected']:{form}}, but the "
                f"inforce has {it['found']:{form}}: a difference of {it['difference']:+{form}}."
            )
        table = self._extract.table
        if (stated := stated_cash_values(table)) is None:
            if self._settings.cash_value_tolerance is not None:
                yield f"inforce.cash_value_tolerance has no effect without a {CASH_VALUE} column."
            return
        header, differences = table.header(CASH_VALUE), self.tables["cash_value_differences"]
        if len(differences):
            first = differences.iloc[0]
            yield (
                f"The cash surrender value of {len(differences):,} contract(s) differs from the "
                f"extract's {header}, by {differences['difference'].sum():+,.2f} in all. The "
                f"largest is {first['contract_id']}: {first[CASH_VALUE]:,.2f} here, and "
                f"{first[f'extract_{CASH_VALUE}']:,.2f} in the extract. The reserve rests on the "
                "value here, so check the product's surrender_charge."
            )
        is_written = (table.peek_text(CASH_VALUE) != "").to_numpy(dtype=bool)
        if len(unread := np.flatnonzero(np.isnan(stated) & is_written)):
            yield (
                f"{table.name}, {listed_rows(table, unread)}: {header} cannot be read as a "
                "number, so it is not compared."
            )

    @cached_property
    def _opening(self) -> Opening:
        return opening_balances(self._block)

    @property
    def _products(self) -> pd.api.extensions.ExtensionArray:
        return pd.array(self._block.product_names, dtype="str").take(self._block.product)

    def _expected(self) -> Iterator[tuple[str, str, str, float]]:
        """Each figure's table in the run file, its product, its name and its amount."""
        if (given := self._settings.control_totals) is not None:
            yield from ((_KEY, EVERY_PRODUCT, *it) for it in given.figures.items())
            for name, own in given.products.items():
                yield from ((f"{_KEY}.products.{name}", name, *it) for it in own.figures.items())

    def _by_contract(self, figure: str) -> np.ndarray:
        if figure in ("account_value", CASH_VALUE):
            return getattr(self._opening, figure)
        amounts = np.full(len(self._block), float(figure == "contracts"))
        if figure in self._bases:
            for batch in self._block.batches:
                amounts[batch.positions] = benefit_bases(batch).get(figure, 0.0)
        elif figure != "contracts":
            amounts = np.nan_to_num(self._extract.table.peek(figure))
        return weights_of(self._block) * amounts

    def _control_totals(self) -> pd.DataFrame:
        given, block, rows = self._settings.control_totals, self._block, []
        assert given is not None
        names, totals = (*block.product_names, EVERY_PRODUCT), dict[str, np.ndarray]()
        for _, product, figure, expected in self._expected():
            if figure not in totals:
                each = np.bincount(block.product, self._by_contract(figure), len(names) - 1)
                totals[figure] = np.append(each, each.sum())
            found = float(totals[figure][names.index(product)])
            allowed = max(given.tolerance, given.relative_tolerance * abs(expected))
            agrees = abs(found - expected) <= allowed * (figure != "contracts") + _ROUNDING
            rows.append((product, figure, expected, found, found - expected, agrees))
        columns = ["product", "figure", "expected", "found", "difference", "agrees"]
        return pd.DataFrame(rows, columns=columns)

    def _cash_value_differences(self, stated: np.ndarray) -> pd.DataFrame:
        """A guarantee that stands alone has no cash value of ours to compare."""
        weights, ours = weights_of(self._block), self._opening.cash_surrender_value
        tolerance = self._settings.cash_value_tolerance
        allowed = (_DOLLAR if tolerance is None else tolerance) + _ROUNDING
        difference = ours - weights * stated
        differs = np.abs(difference) > weights * allowed
        for batch in self._block.batches:
            differs[batch.positions] &= batch.contracts.product.coverage == "contract"
        found = np.flatnonzero(differs)
        found = found[np.argsort(-np.abs(difference[found]), kind="stable")]
        return pd.DataFrame(
            {
                "contract_id": self._block.ids.astype("str").array[found],
                "product": self._products[found],
                "account_value": self._opening.account_value[found],
                CASH_VALUE: ours[found],
                f"extract_{CASH_VALUE}": (weights * stated)[found],
                "difference": difference[found],
            }
        )
