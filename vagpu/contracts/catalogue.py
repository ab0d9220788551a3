"""The run file's funds and products, each product with the assumptions that apply to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vagpu.assumptions.annuities import StatutoryBasis
from vagpu.assumptions.assumption_set import Assumptions
from vagpu.contracts.funds import Fund, PriceReturn
from vagpu.contracts.lives import can_be_continued, check_lives
from vagpu.contracts.product import Product
from vagpu.contracts.segments.menu import SegmentMenu
from vagpu.contracts.transfers import FIXED_ACCOUNT as FIXED_ACCOUNT
from vagpu.contracts.treaty import Treaty
from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.core.parameters import Column, Context
from vagpu.core.parts import build, laid_over, require_table
from vagpu.core.warning import warn
from vagpu.files import normalise_header

_PRICE = "price of {}"


@dataclass(frozen=True)
class Catalogue:
    funds: dict[str, Fund]
    products: dict[str, tuple[Product, Assumptions]]
    treaties: dict[str, dict[str, Treaty]] = field(default_factory=dict)  # by product, then name
    index_funds: tuple[str, ...] = ()  # the last of `funds`: held by nobody, for rules to watch
    menu: SegmentMenu = field(default_factory=SegmentMenu)

    @property
    def offered(self) -> dict[str, Fund]:
        return {name: fund for name, fund in self.funds.items() if name not in self.index_funds}

    def place_of(self, index: str) -> int:
        return [fund.proxy for fund in self.funds.values()].index(((index, 1.0),))

    def place_of_price(self, index: str) -> int:
        return list(self.funds).index(_PRICE.format(index))


def build_catalogue(
    funds: Mapping[str, Any],
    products: Mapping[str, Any],
    assumptions: Mapping[str, Any],
    context: Context,
    menu: SegmentMenu | None = None,
) -> Catalogue:
    problems, catalogue = Problems(), Catalogue({}, {}, menu=menu or SegmentMenu())
    for key, names, same in (("funds", funds, normalise_header), ("products", products, str.lower)):
        if len({same(name) for name in names}) < len(names):
            problems += setting_error(key, "two names differ only in case or spacing").problems
    for name, table in funds.items():
        with problems.gather():
            if normalise_header(name) == FIXED_ACCOUNT:
                raise setting_error(
                    f"funds.{name}", "av_fixed is the fixed account; rename this fund"
                )
            catalogue.funds[name] = build(Fund, table, context, f"funds.{name}")
    common = None
    with problems.gather():
        common = build(Assumptions, assumptions, context, "assumptions")
    for name, table in products.items():
        key = f"products.{name}"
        with problems.gather():
            require_table(table, key)
            terms = {entry: value for entry, value in table.items() if entry != "assumptions"}
            product = build(Product, terms, context, key)
            check_lives(product, key)
            _check_transfers(product, funds, key)
            if common is None:
                continue
            own = common
            if "assumptions" in table:
                own = _own_assumptions(assumptions, table["assumptions"], context, key)
            needed = _those_needed(own, product, key)
            _doubt_unused(table.get("assumptions", {}), needed, product, key)
            catalogue.products[name] = product, needed
    problems.raise_any()
    followed = {fund.proxy for fund in catalogue.funds.values()}
    missing = {f"index {it}": it for it in context.indices if ((it, 1.0),) not in followed}
    added = {name: build(Fund, {"proxy": it}, context, name) for name, it in missing.items()}
    for index, pricing in catalogue.menu.indices.items():
        name = _PRICE.format(index)
        context.indices.setdefault(index, f"indices.{index}")
        plain = build(Fund, {"proxy": index}, context, name)
        added[name] = replace(plain, proxy=PriceReturn(index, float(pricing.dividend_yield)))
    return replace(catalogue, funds=catalogue.funds | added, index_funds=tuple(added))


def _check_transfers(product: Product, funds: Mapping[str, Any], key: str) -> None:
    for name, transfer in product.transfers.items():
        if transfer.fund not in (known := [*funds, FIXED_ACCOUNT]):
            cause = f"no fund is named {transfer.fund!r}; {suggestion(transfer.fund, known)}"
            raise setting_error(f"{key}.transfers.{name}.fund", cause)
    if len(product.funds_apart) >= len(funds) > 0:
        raise setting_error(f"{key}.transfers", "need another variable fund to transfer to")


def _own_assumptions(
    common: Mapping[str, Any], own: Any, context: Context, key: str
) -> Assumptions:
    """A product's keys are laid over the common ones, but its own class starts afresh."""
    require_table(own, f"{key}.assumptions")
    replaced = {
        name for name, table in own.items() if isinstance(table, Mapping) and "class" in table
    }
    inherited = {name: table for name, table in common.items() if name not in replaced}
    return build(Assumptions, laid_over(inherited, own), context, f"{key}.assumptions")


def _those_needed(assumptions: Assumptions, product: Product, key: str) -> Assumptions:
    """Refuse a product that lacks an assumption, and drop those that it has no use for."""
    withdraws = bool(product.riders_with("allowance"))
    options = product.riders_with("annuity_option").values()
    elects = any(getattr(rider, "exercise", None) != "maturity" for rider in options)
    incomes = [*options, *product.riders_with("maturity_value").values()]
    incomes += (exits := list(product.termination_options.values()))
    for_life = any(getattr(rider, "for_life", False) for rider in incomes)
    purchase = assumptions.annuity_purchase
    missing = {
        "withdrawals": withdraws and assumptions.withdrawals is None,
        "election": elects and assumptions.election is None,
        "annuity_purchase": bool(options or exits) and purchase is None,
        "termination": bool(exits) and assumptions.termination is None,
        "annuity_purchase.mortality": for_life and (purchase is None or purchase.mortality is None),
    }
    problems = Problems()
    for name in (name for name, is_missing in missing.items() if is_missing):
        problems += setting_error(
            f"assumptions.{name}", f"is required by the terms of {key}"
        ).problems
    problems.raise_any()
    assumptions = replace(
        assumptions,
        termination=assumptions.termination if exits else None,
        continuation=assumptions.continuation if can_be_continued(product) else None,
    )
    if product.payout is not None:
        return replace(
            assumptions, lapse=None, withdrawals=None, election=None, annuity_purchase=None
        )
    if purchase is not None and purchase.stay_in_force is not None:
        basis = _statutory_basis(purchase.stay_in_force, product, key) if elects else None
        purchase = replace(purchase, stay_in_force=basis)
    rule = assumptions.withdrawals
    prices_annuities = (
        options or exits or any(getattr(rider, "for_life", True) for rider in incomes)
    )
    return replace(
        assumptions,
        withdrawals=rule if rule is not None and _applies(rule, product) else None,
        election=assumptions.election if elects else None,
        annuity_purchase=purchase if prices_annuities else None,
    )


def _applies(rule: Any, product: Product) -> bool:
    is_limited = any(rider.has_limit for rider in product.riders.values())
    takes_limit = is_limited and getattr(rule, "of_limit", None) is not None
    return takes_limit or rule.applies(bool(product.riders_with("allowance")))


def _doubt_unused(own: Mapping[str, Any], needed: Assumptions, product: Product, key: str) -> None:
    """A common assumption need not suit every product, but one given to this product should."""
    unused = [name for name in own if getattr(needed, name) is None and own[name] is not None]
    withdrawals = own.get("withdrawals") or {}
    if product.riders_with("allowance") and "rate" in withdrawals and "class" not in withdrawals:
        unused.append("withdrawals.rate")
    for name in (f"{key}.assumptions.{name}" for name in unused):
        warn(f"{name} has no effect, given that product's riders and terms.")


def _statutory_basis(basis: StatutoryBasis, product: Product, key: str) -> StatutoryBasis:
    """The years certain shape the kernel, so they cannot differ between a product's contracts."""
    setting = "assumptions.annuity_purchase.stay_in_force"
    rider: Any
    rider, *others = product.riders_with("annuity_option").values()
    if others or not rider.has("income_cost") or isinstance(rider.certain_years, Column):
        raise setting_error(setting, f"needs {key} to have one gmib, with one certain_years")
    if rider.for_life and basis.mortality is None:
        raise setting_error(f"{setting}.mortality", f"is required by the life income of {key}")
    years = max(int(np.ceil(rider.years_certain)), 1)
    if not rider.for_life:
        basis = replace(basis, mortality=None, experience=None)
    return replace(basis, years_certain=years)
