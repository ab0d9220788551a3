"""Component GC and the scaling factor R: AG 43 A4.3."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.reserves.alternative.grid import DESIGNS, PRESCRIBED, Attributes, FactorGrid
from vagpu.reserves.alternative.mortality import setback
from vagpu.reserves.alternative.settings import AlternativeSettings
from vagpu.reserves.alternative.terms import Benefit, Terms, per_unit


class GuaranteeCost(NamedTuple):
    """For each contract. The factors are those of its GMDB, after every adjustment."""

    f: np.ndarray
    g: np.ndarray
    r: np.ndarray
    gc_before_reinsurance: np.ndarray
    gc: np.ndarray


def aggregate_ratios(products: Iterable[Terms]) -> Float[np.ndarray, " design"]:
    """A4.1 E): 90% of AV / GV over all the contracts of each design."""
    sums = np.zeros((2, len(DESIGNS)))
    for terms in products:
        for benefit in terms.benefits:
            amounts = np.stack([terms.account_value, benefit.guaranteed_value])
            sums += amounts * terms.batch.contracts.weight @ benefit.designs
    return PRESCRIBED["scaling"]["share_of_aggregate_ratio"] * per_unit(sums[0], sums[1], np.inf)


def attributes(terms: Terms, benefit: Benefit) -> Attributes:
    """A4.3 E). The design is left for each of the benefit's own to fill in."""
    calendar, count = terms.batch.contracts.calendar, len(terms.account_value)
    return Attributes(
        design=np.zeros(count, np.intp),
        withdrawal_adjustment=np.full(count, benefit.withdrawal_adjustment),
        fund_class=terms.fund_class,
        age=calendar.age_months // 12 - setback(calendar),
        duration=calendar.duration_months / 12,
        ratio=per_unit(terms.account_value, benefit.guaranteed_value, np.inf),
        account_charges=terms.account_charges,
    )


def guarantee_cost(
    terms: Terms, grid: FactorGrid, ratios: np.ndarray, settings: AlternativeSettings
) -> GuaranteeCost:
    """GC = F x GV - G x AV x R, added up over the contract's benefits."""
    weight, base_margin = terms.batch.contracts.weight, PRESCRIBED["base_margin_offset"]
    ratio_only = settings.interpolation == "ratio_only"
    # A4.3 I)3) applies the mortality ratio to the whole of GC.
    on_margin = terms.mortality_ratio if settings.mortality_ratio_on == "gc" else 1.0
    costs, margins, factors = 0.0, 0.0, []
    for benefit in terms.benefits:
        f, unit_g, r = _interpolated(terms, benefit, grid, ratios, ratio_only)
        f = f * benefit.cost_adjustment * terms.mortality_ratio
        annuity = unit_g * benefit.margin_adjustment * on_margin / base_margin
        g = annuity * benefit.margin_offset
        costs, margins = costs + f * benefit.guaranteed_value, margins + g * terms.account_value * r
        factors.append((f, g, r, annuity))
    f, g, r, annuity = factors[0]
    # A2.1 C): recoveries are a share of the cost, and premiums come out of the margin offset.
    ceded = terms.ceded_share * costs - terms.ceded_premium * annuity * r
    return GuaranteeCost(f, g, r, weight * (costs - margins), weight * (costs - margins - ceded))


def _interpolated(
    terms: Terms, benefit: Benefit, grid: FactorGrid, ratios: np.ndarray, ratio_only: bool
) -> Float[np.ndarray, "3 contract"]:
    everyone = attributes(terms, benefit)
    everyone = everyone.at_nearest_nodes() if ratio_only else everyone
    margin_ratio = terms.margin_offset / np.maximum(terms.account_charges, 1e-9)
    factors = np.zeros((3, len(everyone.age)))
    for design in np.flatnonzero(benefit.designs.any(axis=0)):
        members = np.flatnonzero(benefit.designs[:, design])
        at = Attributes(*(values[members] for values in everyone))
        at = at._replace(design=np.full(len(members), design))
        in_aggregate = at._replace(ratio=np.full(len(members), ratios[design]))
        scaling = grid.scaling_factor(in_aggregate, margin_ratio[members])
        found = np.stack([grid.cost_factor(at), grid.margin_factor(at), scaling])
        factors[:, members] += benefit.designs[members, design] * found
    return factors
