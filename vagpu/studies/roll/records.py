"""Aged contracts as the rows of an inforce file, with the run-file keys that read them."""

import collections
import datetime
import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from vagpu.contracts.lives import ALIVE
from vagpu.contracts.transfers import FIXED_ACCOUNT
from vagpu.core.parameters import Column
from vagpu.core.warning import warn
from vagpu.engine.ageing import Aged
from vagpu.files import Table, normalise_header
from vagpu.run.inputs import Inputs
from vagpu.run.reconciliation import CASH_VALUE
from vagpu.run.run_file import join_key

_ID, _ORIGIN = "contract_id", "rolled_from"
ID, ORIGIN, PREMIUM = map(normalise_header, (_ID, _ORIGIN, "premium"))
_OF_THE_OLD_DATE = [*map(normalise_header, ("valuation_date", CASH_VALUE))]
_OF_LAST_YEAR = "withdrew_last_year", "prior_year_deposits"

KeyPath = tuple[str, ...]


class Later(NamedTuple):
    date: datetime.date
    levels: dict[str, float]  # of the indices that segments follow


@dataclass
class Records:
    """`inforce` has its columns as `normalise_header` spells them, and `spelt` as people do."""

    inforce: pd.DataFrame
    long_files: dict[str, pd.DataFrame] = field(default_factory=dict)  # by key of [inforce]
    columns: dict[KeyPath, str] = field(default_factory=dict)  # the keys that now name one
    unused: set[str] = field(default_factory=set)
    headers: dict[str, str] = field(default_factory=dict)
    bonds: pd.DataFrame | None = None

    def put(self, header: str, values: Any) -> None:
        self.inforce[normalise_header(header)] = values
        self.headers[normalise_header(header)] = header

    @property
    def spelt(self) -> pd.DataFrame:
        return self.inforce.rename(columns=self.headers)


def joined(parts: Sequence[Records]) -> Records:
    def stacked(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(list(frames), ignore_index=True)

    names = dict.fromkeys(name for it in parts for name in it.long_files)
    return Records(
        stacked(it.inforce for it in parts),
        {k: stacked(it.long_files[k] for it in parts if k in it.long_files) for k in names},
        {path: header for it in parts for path, header in it.columns.items()},
        set().union(*(it.unused for it in parts)),
        {name: header for it in parts for name, header in it.headers.items()},
    )


def as_frame(table: Table) -> pd.DataFrame:
    """In our own names and codes, with each cell as it was understood."""
    frames = (
        pd.DataFrame({name: part.as_read(name) for name in part.columns}) for part, _ in table.parts
    )
    return pd.concat(frames, ignore_index=True)


def records_of(inputs: Inputs, products: Sequence[Aged], months: int, later: Later) -> Records:
    """With no `months`, segments stay in the columns that give them."""
    table = inputs.table
    frame = as_frame(table).drop(columns=_OF_THE_OLD_DATE, errors="ignore")
    if months and (stale := [it for it in _OF_LAST_YEAR if normalise_header(it) in frame]):
        warn(f"The roll copies {' and '.join(stale)} unchanged, as of the opening date.")
    frame = frame.drop(columns=[it for it in frame.columns if _holds_funds(it, inputs)])
    if months:
        frame = frame.drop(columns=_of_segments(inputs), errors="ignore")
    parts = [_of_product(inputs, frame, it, months, later) for it in products]
    whole = joined(parts)
    order = np.argsort(np.concatenate([it.inforce.index for it in parts]), kind="stable")
    whole.inforce = whole.inforce.iloc[order].reset_index(drop=True)
    whole.unused |= {ORIGIN, *(name for name in frame.columns if not table.was_parsed(name))}
    layouts = inputs.settings.inforce, *inputs.settings.inforce.files.values()
    ours = [_ID, _ORIGIN, *(name for it in layouts for name in it.columns)]
    spelt = {normalise_header(it): it for it in (*map(table.header, frame.columns), *ours)}
    whole.headers = spelt | whole.headers
    return whole


def _holds_funds(name: str, inputs: Inputs) -> bool:
    """In the extract's own layout. They are all in our columns by now."""
    settings, offered = inputs.settings.inforce, [*inputs.catalogue.offered, FIXED_ACCOUNT]
    listed = (it for own in (settings, *settings.files.values()) for it in own.fund_columns)
    header = inputs.table.header(name).lower()
    is_ours = name in (normalise_header(f"av_{fund}") for fund in offered)
    return not is_ours and (header.startswith("av_") or name in map(normalise_header, listed))


def _of_segments(inputs: Inputs) -> list[str]:
    keys = "base", "start_date", "start_level", "start_yield", "option_cost", "locked_credit"
    menu = inputs.catalogue.menu.segments.items()
    return [normalise_header(f"{n}_{key}") for n, it in menu for key in keys + it.declared_keys()]


def _of_product(
    inputs: Inputs, frame: pd.DataFrame, aged: Aged, months: int, later: Later
) -> Records:
    block, catalogue, ends, contracts = inputs.block, inputs.catalogue, aged.carried, aged.contracts
    name, records = block.product_name(aged.batch), block.records[aged.positions]
    rows = frame.iloc[records].assign(weight=ends.weight)
    found = Records(rows)
    rows[ID] = block.ids.to_numpy()[aged.positions]
    rows[ORIGIN] = rows.get(ORIGIN, rows[ID])
    values = np.zeros((len(rows), len(catalogue.funds)))
    for slot, amounts in enumerate(ends.funds):
        values[np.arange(len(rows)), contracts.holdings.fund[:, slot]] += amounts
    for place, fund in enumerate(catalogue.offered):
        found.put(f"av_{fund}", values[:, place])
    found.put(f"av_{FIXED_ACCOUNT}", 0.0 if ends.fixed_account is None else ends.fixed_account)
    if (joint := contracts.calendar.joint) is not None and ends.alive is not None:
        for header, chance in zip(ALIVE, ends.alive, strict=True):
            found.put(header, np.where(joint.is_present, chance, np.nan))
    _write_keys(found, inputs, name, _with_net_premium(found, inputs, name, aged))
    is_kept = (ends.weight > 0) & (contracts.calendar.months_to_maturity > months)
    rows[ID] = _with_cohorts(rows[ID], is_kept)
    if (layers := _layers(aged, rows[ID], is_kept, inputs.settings.valuation_date)) is not None:
        found.long_files["premiums"] = layers
    if ends.segments:
        found.long_files["segments"] = _segments(aged, rows[ID], is_kept, later)
    _warn_of_losses(aged, name, is_kept)
    found.inforce = rows[is_kept]
    return found


def _with_net_premium(found: Records, inputs: Inputs, name: str, aged: Aged) -> Aged:
    """`premium` stays what the layers add up to. Whatever else reads it keeps the old amount."""
    terms, taken = aged.contracts.product.surrender_charge, aged.carried.premium_taken
    if terms is None or terms.layers is None or taken is None or PREMIUM not in found.inforce:
        return aged
    paid, kept = found.inforce[PREMIUM].to_numpy(), {}
    found.inforce[PREMIUM] = np.maximum(paid - taken, 0.0)
    product = replace(inputs.catalogue.products[name][0], surrender_charge=None)
    for path, source in jax.tree.leaves_with_path(product):
        if _is_column(source) and normalise_header(source.header) == PREMIUM:
            kept[tuple(getattr(it, "name", None) or it.key for it in path)] = paid
    keys = kept | aged.carried.product_keys
    return aged._replace(carried=aged.carried._replace(product_keys=keys))


def _write_keys(found: Records, inputs: Inputs, name: str, aged: Aged) -> None:
    """A column that several keys read gives way to one for each, since they now differ."""
    product, assumptions = inputs.catalogue.products[name]
    treaties = inputs.catalogue.treaties.get(name, {})
    leaves = jax.tree.leaves((product, assumptions, treaties))
    readers = collections.Counter(normalise_header(it.header) for it in leaves if _is_column(it))
    terms = {**vars(product), "assumptions": assumptions}
    places = (
        (("products", name), terms, aged.carried.product_keys),
        (("reinsurance",), treaties, aged.carried.treaty_keys),
    )
    left, written = readers.copy(), set()
    for table, parts, keys in places:
        for path, values in keys.items():
            source: Any = functools.reduce(_within, path, parts)
            read = normalise_header(source.header) if _is_column(source) else ""
            header = "_".join(path[1:] if len(path) > 2 else path)
            if read not in ("", PREMIUM) and readers[read] == 1:
                header = source.header
            if normalise_header(header) != read:
                found.columns[*table, *path] = header
            found.put(header, values)
            left[read] -= 1
            written.add(normalise_header(header))
    for header in set(found.inforce.columns).intersection(readers) - written - {PREMIUM}:
        if not left[header]:
            found.inforce[header] = np.nan
            found.unused.add(header)


def _is_column(source: Any) -> bool:
    return type(source) is Column


def _within(part: Any, name: str) -> Any:
    return part[name] if isinstance(part, dict) else getattr(part, name)


def _with_cohorts(ids: pd.Series, is_kept: np.ndarray) -> np.ndarray:
    copies = pd.Series(is_kept).groupby(ids.to_numpy())
    is_split, named = copies.transform("sum").to_numpy() > 1, ids.to_numpy(object, copy=True)
    named[is_split] += "/" + copies.cumsum().to_numpy()[is_split].astype(str).astype(object)
    return named


def months_before(date: datetime.date, months: np.ndarray) -> np.ndarray:
    """Dates that are so many whole months old on this one, and stay in step with it."""
    month = np.datetime64(date, "M") - months.astype(np.int64)
    return month.astype("datetime64[D]")


def _layers(
    aged: Aged, ids: pd.Series, is_kept: np.ndarray, today: datetime.date
) -> pd.DataFrame | None:
    terms = aged.contracts.product.surrender_charge
    if terms is None or terms.layers is None:
        return None
    left = terms.layers.left_after(aged.carried.premium_taken)
    row, layer = np.nonzero(is_kept[:, None] & ((left > 0) | (np.arange(left.shape[1]) == 0)))
    dates = months_before(today, terms.layers.age_months[row, layer])
    return pd.DataFrame({_ID: ids.to_numpy()[row], "date": dates, "amount": left[row, layer]})


def _segments(aged: Aged, ids: pd.Series, is_kept: np.ndarray, later: Later) -> pd.DataFrame:
    frames = []
    for position, held in zip(aged.contracts.segments, aged.carried.segments, strict=True):
        rows = pd.DataFrame({_ID: ids.to_numpy(), "segment": position.name, **held})
        rows["start_date"] = months_before(later.date, rows.pop("months_run").to_numpy())
        rows["start_level"] = later.levels[position.terms.index] / rows.pop("level")
        frames.append(rows[is_kept & (held["base"] > 0)])
        terms, moves = position.terms, position.index.opening_variance is not None
        if terms.amortization == "repriced" and (moves or len(set(terms.tenors)) > 1):
            warn(
                f"segments.{position.name} reprices its first options at the later date's "
                "volatility and gap between yields, as an inforce file holds no earlier ones."
            )
    return pd.concat(frames, ignore_index=True)


def _warn_of_losses(aged: Aged, name: str, is_kept: np.ndarray) -> None:
    for path, is_lost in aged.carried.lost.items():
        if (is_lost[is_kept] > 0).any():
            warn(
                f"The roll cannot write back all the state of {join_key(['products', name, *path])}"
                ", which starts afresh. A key holds whatever `start` returns unchanged; for more, "
                "give a rider the method `carried`."
            )
    if (reserve := aged.carried.annuitants_reserve) is not None and reserve.any():
        warn(
            f"An inforce file has no row for those of product {name} who have elected an income "
            "and stay in force. The roll settles them at their reserve (`annuitants_settled`)."
        )
