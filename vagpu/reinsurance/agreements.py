"""The run file's `[reinsurance.NAME]` tables."""

import datetime
import itertools
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
import pydantic

from vagpu.contracts.catalogue import Catalogue
from vagpu.contracts.contract import Block
from vagpu.contracts.treaty import (
    TREATY_ITEMS,
    WHOLE_CONTRACT_ITEMS,
    Benefit,
    Form,
    Treaty,
    treaty_line,
)
from vagpu.core import usual
from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.core.parameters import Context
from vagpu.core.parts import build, require_table
from vagpu.core.settings import Settings, validate
from vagpu.core.usual import Usual


class AggregateLimits(Settings):
    """On the reinsurer's share of each projection year's totals. Rates are on account value."""

    deductible: Annotated[float, usual.MONEY] = pydantic.Field(0.0, ge=0)
    deductible_rate: Annotated[float, Usual(0, 0.09)] = pydantic.Field(0.0, ge=0, le=0.2)
    cap: Annotated[float | None, usual.MONEY] = pydantic.Field(None, ge=0)
    cap_rate: Annotated[float | None, Usual(0, 0.09)] = pydantic.Field(None, ge=0, le=0.2)
    lifetime_cap: Annotated[float | None, usual.MONEY] = pydantic.Field(None, ge=0)
    premium_floor: Annotated[float, usual.MONEY] = pydantic.Field(0.0, ge=0)


class Agreement(Settings):
    """The keys of a treaty that are not terms for each contract. `form` is both."""

    side: Literal["ceded", "assumed"] = "ceded"
    products: list[str] | None = None
    aggregate: AggregateLimits | None = None
    form: Form = "guarantees"

    @pydantic.model_validator(mode="after")
    def _names_what_is_assumed(self) -> Self:
        if self.products == []:
            raise ValueError("products lists none; leave it out to cover them all")
        if self.side == "assumed" and self.products is None:
            raise ValueError("an assumed treaty names its products")
        if self.is_whole and self.aggregate is not None:
            raise ValueError(f"{self.form} cedes a share of everything, so it has no aggregate")
        if self.is_whole and self.side == "assumed":
            raise ValueError(
                f"{self.form} is for ceded treaties. Value whole contracts that you assume as your "
                "own, with your share as their weight"
            )
        return self

    @property
    def is_whole(self) -> bool:
        return self.form != "guarantees"

    @property
    def is_individual(self) -> bool:
        """AG 43 A3.3 C)2)."""
        return self.aggregate is None


def treaty_lines(agreements: Mapping[str, Agreement]) -> tuple[str, ...]:
    return tuple(
        treaty_line(name, item)
        for name, agreement in agreements.items()
        for item in TREATY_ITEMS + WHOLE_CONTRACT_ITEMS * agreement.is_whole
    )


def read_agreements(
    tables: Mapping[str, Any], catalogue: Catalogue, context: Context
) -> dict[str, Agreement]:
    """Each treaty's terms for a contract go into the catalogue, under the products it covers."""
    problems, agreements = Problems(), {}
    for name, table in tables.items():
        key = f"reinsurance.{name}"
        with problems.gather():
            require_table(table, key)
            own = {entry: table[entry] for entry in table if entry in Agreement.model_fields}
            terms = {entry: table[entry] for entry in table if entry not in own or entry == "form"}
            agreement = validate(Agreement, own, context.folder, key)
            treaty = build(Treaty, terms, context, key, other_keys=Agreement.model_fields)
            for product in _covered_products(agreement, catalogue, key):
                catalogue.treaties.setdefault(product, {})[name] = treaty
            agreements[name] = agreement
    problems.raise_any()
    for name, (offered, _) in catalogue.products.items():
        sides = {agreements[treaty].side for treaty in catalogue.treaties.get(name, {})}
        if offered.coverage == "assumed" and "assumed" not in sides:
            cause = 'is "assumed", but no treaty with side = "assumed" names this product'
            problems += setting_error(f"products.{name}.coverage", cause).problems
        with problems.gather():
            _refuse_more_than_all(catalogue.treaties.get(name, {}), agreements, name)
    problems.raise_any()
    return agreements


def _refuse_more_than_all(
    treaties: Mapping[str, Treaty], agreements: Mapping[str, Agreement], product: str
) -> None:
    """Only where it is sure: among ceded treaties with one share each, from the first dollar."""
    sure = {
        name: treaty
        for name, treaty in treaties.items()
        if treaty.deductible is None
        and treaty.covered is None
        and all(isinstance(it, float | np.ndarray) for it in (treaty.share, *treaty.term))
        and (agreements[name].side, agreements[name].is_individual) == ("ceded", True)
    }
    # Where treaties overlap, they do so in one's first month and at one's first issue date.
    months = {max(float(treaty.term[0]), 1.0) for treaty in sure.values()}
    days = {treaty.issued_from or datetime.date.min for treaty in sure.values()}
    for benefit, month, day in itertools.product(get_args(Benefit), sorted(months), sorted(days)):
        shares = {
            name: float(treaty.share)
            for name, treaty in sure.items()
            if treaty.includes(benefit)
            and treaty.term[0] <= month <= treaty.term[1]
            and (treaty.issued_from or day) <= day <= (treaty.issued_to or day)
        }
        if (whole := sum(shares.values())) > 1 + 1e-9:
            cause = f"{', '.join(shares)} cede {whole:.0%} of the {benefit} claims of {product}"
            raise setting_error("reinsurance", cause)


def _covered_products(agreement: Agreement, catalogue: Catalogue, key: str) -> list[str]:
    coverage = {name: product.coverage for name, (product, _) in catalogue.products.items()}
    if agreement.products is None:
        return [name for name in coverage if coverage[name] != "assumed"]
    for name in agreement.products:
        if name not in coverage:
            cause = f"no product is named {name!r}; {suggestion(name, coverage)}"
            raise setting_error(f"{key}.products", cause)
        if agreement.is_whole and coverage[name] == "assumed":
            cause = f"{name} is assumed, so only its guarantees can be ceded"
            raise setting_error(f"{key}.products", cause)
        if agreement.side == "assumed" and coverage[name] != "assumed":
            cause = f'{name} needs coverage = "assumed", or its claims would be counted twice'
            raise setting_error(f"{key}.products", cause)
    return agreement.products


def covered_contracts(block: Block, name: str) -> np.ndarray:
    """Positions in the block."""
    covered = [
        batch.positions if treaty.covered is None else batch.positions[treaty.covered > 0]
        for batch in block.batches
        if (treaty := batch.contracts.treaties.get(name)) is not None
    ]
    return np.concatenate([np.zeros(0, np.intp), *covered])


def require_one_group_each(agreements: Mapping[str, Agreement], block: Block) -> None:
    for name, agreement in agreements.items():
        groups = np.unique(block.group[covered_contracts(block, name)])
        if not agreement.is_individual and len(groups) > 1:
            names = ", ".join(block.group_names[group] for group in groups[:5])
            cause = f"its limits cannot be shared between sub-groupings ({names}); put them in one"
            raise setting_error(f"reinsurance.{name}.aggregate", cause)
