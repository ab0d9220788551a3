"""The reserve by the Alternative Methodology: AG 43 A4.1, and VM-21 Section 7.A."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.reserves.ag43.settings import Ag43Settings
from vagpu.reserves.alternative.ag33 import Ag33
from vagpu.reserves.alternative.ca_fe import ca_and_fe, lapse_multiplier
from vagpu.reserves.alternative.designs import refusals
from vagpu.reserves.alternative.factor_file import cautions, read_factors
from vagpu.reserves.alternative.fund_classes import classes_of_funds
from vagpu.reserves.alternative.gc import aggregate_ratios, attributes, guarantee_cost
from vagpu.reserves.alternative.grid import AGES, FUND_CLASSES, RATIOS, FactorGrid
from vagpu.reserves.alternative.settings import KEY, AlternativeSettings
from vagpu.reserves.alternative.terms import Terms, per_unit, read_terms
from vagpu.reserves.model import Model
from vagpu.reserves.statutory.allocation import share_out

_AMOUNTS = ("guaranteed_value", "ca", "fe", "gc", "gc_before_reinsurance")
_ATTRIBUTES = ("f", "g", "r", "fund_class", "account_charges", "margin_offset")


@dataclass(frozen=True)
class AlternativeAmount:
    """Arrays have an entry for each of the method's `positions`."""

    net: float
    before_reinsurance: float
    by_contract: np.ndarray
    columns: dict[str, np.ndarray]
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    warnings: list[str]


class AlternativeMethodology:
    """Values the contracts at `positions`. Making one checks every input and projects nothing.

    `standard` is an edition of VM-21, or None under AG 43.
    """

    def __init__(
        self,
        model: Model,
        settings: AlternativeSettings,
        standard: str | None,
        ag43: Ag43Settings | None = None,
    ) -> None:
        self._model, block = model, model.block
        _check_products(model, settings)
        self._classes = classes_of_funds(model.catalogue.funds, settings.fund_classes)
        batches = [b for b in block.batches if block.product_name(b) in settings.products]
        self.positions = np.flatnonzero(
            np.isin(block.product, [block.product[batch.positions[0]] for batch in batches])
        )
        problems, self._terms, self._grids = Problems(), list[Terms](), dict[str, FactorGrid]()
        read = functools.cache(lambda path: read_factors(path, settings.read))
        for batch in (batch for batch in batches if batch.contracts.product.riders):
            name = block.product_name(batch)
            with problems.gather():
                self._terms.append(
                    read_terms(model, batch, settings.products[name], self._classes, standard)
                )
            with problems.gather():
                self._grids[name] = _grid_of(name, settings, read)
        by_ag33 = [b for b in batches if standard is not None or not b.contracts.product.riders]
        with problems.gather():
            self._ag33 = Ag33(model, by_ag33, settings, ag43) if by_ag33 else None
        problems.raise_any()
        ratios = aggregate_ratios(self._terms)
        self._costs = [
            guarantee_cost(terms, self._grids[terms.name], ratios, settings)
            for terms in self._terms
        ]

    def value(self) -> AlternativeAmount:
        columns = self._columns()
        cash_value = self._model.opening.cash_surrender_value[self.positions]
        floors, has_guarantee = cash_value, ~np.isnan(columns["r"])
        if self._ag33 is not None:
            floors = np.maximum(cash_value, self._ag33.reserves()[self.positions])
        with_ca_fe = cash_value + columns["r"] * (columns["ca"] + columns["fe"])
        before_gc = np.where(has_guarantee, with_ca_fe, floors)
        unfloored = before_gc + columns["gc"]
        net = _floored(unfloored, floors)
        gross = _floored(before_gc + columns["gc_before_reinsurance"], floors)
        grids = self._grids.values()
        figures = {
            "amount": float(net.sum()),
            "amount_before_reinsurance": float(gross.sum()),
            "amount_before_floor": float(unfloored.sum()),
            "floor": float(floors.sum()),
            "contracts": len(self.positions),
            "cash_surrender_value": float(cash_value.sum()),
            **{name: float(columns[name].sum()) for name in ("ca", "fe", "gc")},
            "factors_modelled": any(grid.basis for grid in grids),
            "scaled": all(grid.intercept is not None for grid in grids),
        }
        return AlternativeAmount(
            float(net.sum()),
            float(gross.sum()),
            net,
            columns | {"floor": floors},
            {f"{KEY}_{name}": figure for name, figure in figures.items()},
            {KEY: self._by_product_and_class(columns, net)},
            self._warnings(),
        )

    def _columns(self) -> dict[str, np.ndarray]:
        count = len(self.positions)
        columns = {name: np.zeros(count) for name in _AMOUNTS}
        columns |= {name: np.full(count, np.nan) for name in _ATTRIBUTES}
        for terms, cost in zip(self._terms, self._costs, strict=True):
            contracts = terms.batch.contracts
            guarantee = self._model.opening.guarantee[terms.batch.positions]
            moneyness = per_unit(guarantee, contracts.weight * terms.account_value, np.inf)
            ca, fe = ca_and_fe(
                contracts,
                self._classes,
                terms.lapse_rate,
                lapse_multiplier(moneyness),
                terms.inflation,
                self._model.projector.engine.threads,
            )
            found = {
                "guaranteed_value": contracts.weight * terms.benefits[0].guaranteed_value,
                "ca": ca,
                "fe": fe,
                "fund_class": terms.fund_class,
                "account_charges": terms.account_charges,
                "margin_offset": terms.margin_offset,
                **cost._asdict(),
            }
            places = np.searchsorted(self.positions, terms.batch.positions)
            for name, values in found.items():
                columns[name][places] = values
        return columns

    def _by_product_and_class(self, columns: dict[str, np.ndarray], net: np.ndarray) -> Any:
        block, opening = self._model.block, self._model.opening
        classes = np.nan_to_num(columns["fund_class"], nan=len(FUND_CLASSES)).astype(int)
        frame = pd.DataFrame(
            {
                "contracts": 1,
                "account_value": opening.account_value[self.positions],
                "cash_surrender_value": opening.cash_surrender_value[self.positions],
                **{name: columns[name] for name in _AMOUNTS},
                "amount": net,
            }
        )
        sums = frame.groupby([block.product[self.positions], classes]).sum()
        labels = [(block.product_names[p], (*FUND_CLASSES, "none")[c]) for p, c in sums.index]
        names = pd.DataFrame(labels, columns=["product", "fund_class"])
        return pd.concat([names, sums.reset_index(drop=True)], axis="columns")

    def _warnings(self) -> list[str]:
        notes = [note for grid in self._grids.values() for note in cautions(grid)]
        notes += [note for terms in self._terms for note in terms.warnings]
        points = [attributes(terms, terms.benefits[0]) for terms in self._terms]
        beyond = {
            f"an age above {AGES[-1]:g}": sum((at.age > AGES[-1]).sum() for at in points),
            f"AV/GV below {RATIOS[0]:g}": sum((at.ratio < RATIOS[0]).sum() for at in points),
        }
        notes += [
            f"Contracts with {what} take the factors of the grid's last node ({count:,} of them)."
            for what, count in beyond.items()
            if count
        ]
        return list(dict.fromkeys(notes))


def _check_products(model: Model, settings: AlternativeSettings) -> None:
    catalogue, problems = model.catalogue, Problems()
    for name in settings.products:
        if name in catalogue.products:
            (product, assumptions), treaties = (
                catalogue.products[name],
                catalogue.treaties.get(name, {}),
            )
            found = list(refusals(product, treaties, model.agreements))
            held = (it for it in model.block.batches if model.block.product_name(it) == name)
            found += ["has index-linked segments"] * any(it.contracts.segments for it in held)
            found += ["can be continued by a spouse"] * (assumptions.continuation is not None)
            causes = [f"the method cannot value {name}, which {cause}" for cause in found]
        else:
            causes = [f"unknown product; {suggestion(name, catalogue.products)}"]
        for cause in causes:
            problems += setting_error(f"{KEY}.products.{name}", cause).problems
    problems.raise_any()


def _grid_of(name: str, settings: AlternativeSettings, read: Any) -> FactorGrid:
    own = settings.products[name]
    path, scaling = own.factors or settings.factors, own.scaling or settings.scaling
    if path is None:
        cause = "is required: the official factor file, or one made by `vagpu factors`"
        raise setting_error(f"{KEY}.factors", cause)
    grid = read(path)
    if scaling is not None and grid.intercept is not None:
        key = f"{KEY}.products.{name}.scaling" if own.scaling else f"{KEY}.scaling"
        raise setting_error(key, f"has no effect, as {path.name} has scaling terms; remove it")
    return grid if scaling is None else grid.with_scaling(scaling)


def _floored(amounts: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """A4.1 A) and VM-21 7.A.1.c, in aggregate. What it adds goes to those below their own floor."""
    shortfall = np.array([max((floors - amounts).sum(), 0.0)])
    below = np.maximum(floors - amounts, 0.0)
    return amounts + share_out(shortfall, np.zeros(len(amounts), np.intp), below)
