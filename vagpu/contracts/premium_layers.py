"""From a history of premiums to each contract's layers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from vagpu.contracts.holdings import shared_size
from vagpu.contracts.surrender_charge import Layers, SurrenderCharge
from vagpu.core.period import Calendar


class PremiumHistory(NamedTuple):
    """One entry for each premium, by record and then oldest first."""

    record: Int[np.ndarray, " premium"]
    age_months: Float[np.ndarray, " premium"]
    amount: Float[np.ndarray, " premium"]


def with_layers(
    terms: SurrenderCharge, history: PremiumHistory | None, records: np.ndarray, calendar: Calendar
) -> SurrenderCharge:
    """A contract with no history has one premium, paid at issue. `records` are in rising order."""
    member, ages, amounts = np.arange(len(records)), calendar.duration_months, terms.premium
    if history is not None:
        own = np.isin(history.record, records)
        listed = np.searchsorted(records, history.record[own])
        alone = ~np.isin(member, listed)
        parts = (listed, history.age_months[own], history.amount[own]), (member, ages, amounts)
        member, ages, amounts = (np.append(a, b[alone]) for a, b in zip(*parts, strict=True))
    # Premiums of one month, or past their charge, are one layer.
    at_issue = replace(terms, layers=None).years_charged(calendar)
    latest, ages = np.full(len(records), np.inf), np.nan_to_num(ages)
    np.minimum.at(latest, member, ages)
    ages = np.minimum(ages, np.maximum(12 * at_issue, latest)[member])
    keys, layer = np.unique(np.column_stack([member, -ages]), axis=0, return_inverse=True)
    member, ages = keys[:, 0].astype(np.intp), -keys[:, 1]
    place = np.arange(len(member)) - np.searchsorted(member, member)
    shape = len(records), shared_size(int(place.max()) + 1)
    layers = Layers(np.zeros(shape), np.broadcast_to(latest[:, None], shape).copy())
    layers.amount[member, place] = np.bincount(layer.ravel(), amounts)
    layers.age_months[member, place] = ages
    return replace(terms, layers=layers)
