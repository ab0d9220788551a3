"""A block on the prescribed assumptions of VM-21 Section 6.C."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from vagpu.assumptions.rate_tables import highest
from vagpu.contracts.contract import Batch, Block, take_contracts
from vagpu.contracts.provisions import federal_rmd_age
from vagpu.core.arrays import are_equal
from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.core.parameters import Column
from vagpu.core.parts import build
from vagpu.engine.own_riders import departs_from_parent, require_values
from vagpu.reserves.model import Model
from vagpu.reserves.vm21.prescribed.benefits import (
    NOT_GIVEN,
    ProductFacts,
    benefit_types,
    could_be_hybrid,
)
from vagpu.reserves.vm21.prescribed.cohorts import (
    EVERY_COHORT,
    Cohorts,
    Delayed,
    cohorts_each,
    split,
)
from vagpu.reserves.vm21.prescribed.contracts import (
    Classified,
    balance_shows_withdrawals,
    classify,
    on_prescribed_assumptions,
)
from vagpu.reserves.vm21.prescribed.edition import edition
from vagpu.reserves.vm21.prescribed.settings import DISCOUNT_TENOR, PrescribedSettings

KEY = "vm21.prescribed"
# The least common trail commission, and over three times the expense of 6.C.2.
_LIKE_A_TRAIL = 0.0025


class PrescribedBasis:
    """Making one checks the inputs and projects nothing. It keeps a `base`'s sample of cohorts."""

    def __init__(
        self,
        model: Model,
        standard: str,
        settings: PrescribedSettings,
        base: "PrescribedBasis | None" = None,
    ) -> None:
        self._base: PrescribedBasis | None = base
        self.model, self.standard, self.settings = model, standard, settings
        problems, block = Problems(), model.block
        with problems.gather():
            self.interest = self._ten_year_yield()
        with problems.gather():
            declared = self._read_facts()
        problems.raise_any()
        batches = [(batch, *declared[block.product_name(batch)]) for batch in block.batches]
        for batch, _, types in batches:
            if (product := batch.contracts.product).payout is None:
                with problems.gather():
                    key, valued = f"products.{block.product_name(batch)}", product.riders
                    require_values(batch.contracts, key, "VM-21", {it: valued[it] for it in types})
        problems.raise_any()
        self._classified: list[Classified] = [
            Classified(batch.contracts, own, types, base._classified[n].lasting)
            if base
            else classify(batch.contracts, own, types)
            for n, (batch, facts, types) in enumerate(batches)
            for own in [model.per_contract(facts, batch.positions)]
        ]
        self.warnings: list[str] = []
        if base:
            return
        for (batch, facts, _), rows in zip(batches, self._classified, strict=True):
            self._require_deposits(batch, facts, rows)
            self.warnings += self._cautions(block.product_name(batch), rows)
        model.inforce.raise_problems()
        if settings.cohort_age_step > 1:
            self.warnings.append(
                f"Prescribed assumptions: {KEY}.cohort_age_step starts withdrawals later, which "
                "can understate the result; compare it with a step of 1."
            )

    def block(self) -> Block:
        """A contract's cohorts follow one another, and share its id, its group and its record."""
        block, splits = self.model.block, self._splits
        pairs = list(zip(block.batches, self._classified, splits, strict=True))
        origins = [batch.positions[cohorts.member] for batch, _, (cohorts, _) in pairs]
        order = np.argsort(np.concatenate(origins), kind="stable")
        origin, place = np.concatenate(origins)[order], np.argsort(order)
        places = np.split(place, np.cumsum([len(each) for each in origins])[:-1])
        batches = tuple(
            Batch(positions, self._contracts(rows, cohorts))
            for positions, (_, rows, (cohorts, _)) in zip(places, pairs, strict=True)
        )
        return dataclasses.replace(
            block,
            ids=block.ids.iloc[origin],
            product=block.product[origin],
            group=block.group[origin],
            records=block.records[origin],
            batches=batches,
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """How each product was treated, and the cohorts' weights at issue."""
        block, products, curves = self.model.block, [], []
        for batch, rows, (cohorts, curve) in zip(
            block.batches, self._classified, self._splits, strict=True
        ):
            name, hybrid = block.product_name(batch), rows.benefits.is_hybrid
            types = ("hybrid_gmib" if hybrid and t == "gmib" else t for t in rows.types.values())
            products.append(
                {
                    "product": name,
                    "benefit_types": " ".join(types) or "none",
                    "contracts": len(batch.positions),
                    "with_living_benefit": int(rows.has_living_benefit.sum()),
                    "simple_403b": int(rows.simple_403b.sum()),
                    "in_cohorts": int(rows.is_delayed.sum()),
                    "copies_projected": len(cohorts.member),
                    "gapv_discount_rate": self.interest,
                }
            )
            if curve is not None:
                curves.append(curve.assign(product=name)[["product", *curve]])
        tables = {"prescribed_products": pd.DataFrame(products)}
        if curves:
            tables["withdrawal_cohorts"] = pd.concat(curves, ignore_index=True)
        return tables

    def _contracts(self, rows: Classified, cohorts: Cohorts) -> Any:
        if rows.is_delayed.any():
            rows = take_contracts(rows, cohorts.member)
            weight = rows.contracts.weight * cohorts.share
            rows = rows._replace(contracts=dataclasses.replace(rows.contracts, weight=weight))
        year = self.model.valuation_date.year
        return on_prescribed_assumptions(
            self.standard, rows, cohorts.first_year, self.interest, year
        )

    @functools.cached_property
    def _splits(self) -> list[tuple[Cohorts, pd.DataFrame | None]]:
        delayed = sum(int(rows.is_delayed.sum()) for rows in self._classified)
        most = cohorts_each(self.settings, delayed)
        pairs = zip(self.model.block.batches, self._classified, strict=True)
        return [self._split(n, batch, rows, most) for n, (batch, rows) in enumerate(pairs)]

    def _split(
        self, number: int, batch: Batch, rows: Classified, most: int
    ) -> tuple[Cohorts, pd.DataFrame | None]:
        model, base = self.model, self._base
        if base and are_equal(
            *((it.benefits.living, it.facts) for it in (rows, base._classified[number]))
        ):
            return base._splits[number]
        members = np.flatnonzero(rows.is_delayed)
        others = np.flatnonzero(~rows.is_delayed)
        whole = Cohorts(others, np.zeros(len(others)), *np.ones((2, len(others))))
        if not len(members):
            return whole, None
        if self.settings.rmd_age is None:
            born = model.inforce.dates("birth_date")[model.block.records[batch.positions]]
            rmd_age = federal_rmd_age(born)
        else:
            rmd_age = rows.each(self.settings.rmd_age)
        delayed = Delayed(
            take_contracts(rows.at_issue(rmd_age), members),
            model.block.ids.iloc[batch.positions[members]],
            rows.contracts.calendar.duration_months[members],
        )
        horizon = model.market.steps * model.months_per_step
        cohorts, curves = split(
            self.standard, delayed, self.settings, EVERY_COHORT if base else most, horizon
        )
        cohorts = cohorts._replace(member=members[cohorts.member])
        cohorts = Cohorts(*map(np.concatenate, zip(whole, cohorts, strict=True)))
        return (base._splits[number][0].reweighted(cohorts) if base else cohorts), curves

    def _ten_year_yield(self) -> float:
        if self.settings.ten_year_yield is not None:
            return self.settings.ten_year_yield
        yields = self.model.scenarios.yields.get(DISCOUNT_TENOR)
        if yields is None or np.ptp(yields[:, 0]) > 1e-9:
            raise setting_error(
                f"{KEY}.ten_year_yield",
                "is required, because the scenarios do not start from one 10-year Treasury yield",
            )
        return float(yields[0, 0])

    def _read_facts(self) -> dict[str, tuple[ProductFacts, dict[str, str]]]:
        """For the products in the block, and for those that the settings name."""
        model, given, problems, declared = self.model, self.settings.products, Problems(), {}
        known = model.catalogue.products
        for name in dict.fromkeys([*given, *map(model.block.product_name, model.block.batches)]):
            key = f"{KEY}.products.{name}"
            with problems.gather():
                if name not in known:
                    raise setting_error(key, f"unknown product; {suggestion(name, known)}")
                facts = build(ProductFacts, given.get(name, {}), model.context, key)
                declared[name] = facts, benefit_types(known[name][0], facts, name, key)
        problems.raise_any()
        return declared

    def _require_deposits(self, batch: Batch, facts: ProductFacts, rows: Classified) -> None:
        missing = rows.simple_403b & (rows.facts.prior_year_deposits == NOT_GIVEN)
        if missing.any():
            records = np.zeros(len(self.model.inforce), dtype=bool)
            records[self.model.block.records[batch.positions[missing]]] = True
            cause = "is needed for a simple 403(b) contract (VM-21 6.C.8.c); give 0 for none"
            self.model.inforce.report(records, facts.prior_year_deposits.header, cause)

    def _cautions(self, name: str, rows: Classified) -> list[str]:
        """Defaults that are allowed, but that a user may not have meant."""
        benefits, charge = rows.benefits, rows.contracts.product.surrender_charge
        key, cautions = f"{KEY}.products.{name}", []
        product, has_cohorts = self.model.catalogue.products[name][0], rows.is_delayed.any()
        status = product.tax_qualified
        if has_cohorts and self._is_absent(status):
            cautions.append(
                "has no tax status, so its withdrawal cohorts are those of non-qualified "
                f"contracts; give the column {status.header}, or products.{name}.tax_qualified"
            )
        has_proxy = any(
            balance_shows_withdrawals(gmwb) or not self._is_absent(gmwb.locked_rate)
            for gmwb in (product.riders[rider] for rider in benefits.of_type("gmwb"))
        )
        is_unsaid = (rows.facts.withdrew_last_year == NOT_GIVEN).all()
        if has_cohorts and is_unsaid and not has_proxy:
            cautions.append(
                "does not say who is withdrawing, so nobody is taken to have begun; give the "
                f"column withdrew_last_year, or {key}.withdrew_last_year"
            )
        if not benefits.is_hybrid and any(map(could_be_hybrid, benefits.living.values())):
            cautions.append(
                "has a GMIB that rolls up and falls dollar for dollar. It is taken as traditional; "
                "the rider's dollar_for_dollar_limit makes it a hybrid"
            )
        if charge is not None and not benefits.of_type("gmwb"):
            in_period = rows.contracts.calendar.duration_months < 12 * rows.contracts.charge_years
            if (in_period & (charge.free_amount == 0)).any() and not charge.earnings_first:
                cautions.append(
                    "has no surrender_charge.free_amount, so VM-21 6.C.4 allows no partial "
                    "withdrawals in its surrender charge period"
                )
        if has_cohorts and departs_from_parent(rows.contracts, str(benefits.withdrawn_from)):
            cautions.append("has a rider of your own, but its cohorts follow the built-in rules")
        of_account = highest(rows.contracts.assumptions.expenses.of_account_value).max()
        has_trail = product.commissions is not None and product.commissions.trail is not None
        if of_account >= _LIKE_A_TRAIL and not has_trail:
            cautions.append(
                f"has expenses of {of_account:.2%} of account value, which VM-21 6.C.2 replaces. "
                f"If they hold a trail commission, move it to products.{name}.commissions.trail"
            )
        has_rule = "index_linked" in edition(self.standard)["surrenders"]
        if rows.facts.index_linked.any() and not rows.contracts.segments:
            cautions.append(
                "is flagged index_linked but holds no segment, so only its surrender rates change "
                "and it is projected as a fund; see [segments.NAME]"
            )
        if rows.is_index_linked.any() and not has_rule:
            cautions.append(f"is index-linked, for which {self.standard} has no rule of its own")
        return [f"Prescribed assumptions: product {name} {caution}." for caution in cautions]

    def _is_absent(self, parameter: Any) -> bool:
        return isinstance(parameter, Column) and not self.model.inforce.has(parameter.header)
