"""From a run at one date to the same run at a later one."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jax
import numpy as np
import pandas as pd

from vagpu.assets.markets import market_of
from vagpu.contracts.contract import Batch, Contract
from vagpu.core.command import command
from vagpu.core.errors import InputError, Problem
from vagpu.core.warning import unheard
from vagpu.engine.ageing import Aged, aged
from vagpu.projection.market import Market
from vagpu.reserves.model import Model
from vagpu.run.forecast_settings import PLAN
from vagpu.run.includes import with_full_paths
from vagpu.run.inputs import Inforce, Inputs, load_inputs
from vagpu.run.run_file import RunFile
from vagpu.run.stress import StressSettings, stressed_assumptions
from vagpu.studies.roll import bonds, flows, hedges, market, terms
from vagpu.studies.roll.outlook import Outlook, months_into, months_later, named_outlook
from vagpu.studies.roll.records import ORIGIN, Later, Records, joined, records_of
from vagpu.studies.roll.sales import on_sale
from vagpu.studies.roll.writing import write_records

LONGEST = 1200


@dataclass(frozen=True)
class Rolled:
    """`run_file` reads a temporary folder, which lasts as long as this does."""

    run_file: RunFile
    records: Records
    sales: Records | None
    flows: pd.DataFrame  # a row for each step
    annuitants_settled: float
    folder: TemporaryDirectory[str]

    @property
    def inforce(self) -> pd.DataFrame:
        return self.records.spelt


def rolled(
    run_file: RunFile, inforce: Inforce, months: int, outlook: Outlook | str = PLAN
) -> Rolled:
    """Along a path that `[forecast]` names, with its sales, or else along `outlook` with none."""
    return roll_inputs(load_for_roll(run_file, inforce), months, outlook)


def load_for_roll(run_file: RunFile, inforce: Inforce = None) -> Inputs:
    """Of the scenarios, a roll needs only the starting curve."""
    stress = run_file.data.get("stress")
    is_stressed = isinstance(stress, dict) and (stress.get("rates") or stress.get("volatility"))
    has_none = "scenarios" not in run_file.data
    return load_inputs(run_file, inforce, one_scenario=not is_stressed, for_standard=has_none)


@contextmanager
def quietly() -> Iterator[None]:
    """For reading what a roll has written. Any doubt about it was raised on the opening date."""
    with unheard(), command(keeps_warnings=True), unheard():
        yield


def roll_inputs(
    inputs: Inputs, months: int, outlook: Outlook | str = PLAN, sells: bool = False
) -> Rolled:
    """A path that `[forecast]` names always `sells`."""
    if not 1 <= months <= LONGEST:
        raise InputError(Problem("months", f"should be from 1 to {LONGEST}, not {months}"))
    with inputs.run_file.naming_problems():
        if isinstance(outlook, str):
            outlook, sells = named_outlook(inputs, outlook, months), True
        plan = inputs.settings.forecast
        next_sale = 12 - months_into(plan, inputs.settings.valuation_date) % 12
    starts = [0, *(range(next_sale, months, 12) if sells and plan.sales else ())]
    spans: list[Rolled] = []
    for first, last in zip(starts, [*starts[1:], months], strict=True):
        if spans:
            with quietly():
                inputs = load_for_roll(spans[-1].run_file)
        with inputs.run_file.naming_problems():
            spans.append(_roll_span(inputs, outlook.between(first, last), sells))
    return replace(
        spans[-1],
        flows=pd.concat([it.flows for it in spans], ignore_index=True),
        annuitants_settled=sum(it.annuitants_settled for it in spans),
    )


def _roll_span(inputs: Inputs, outlook: Outlook, sells: bool) -> Rolled:
    """If it `sells` and starts a year of the forecast, that year's sales join on its first day."""
    settings, months = inputs.settings, outlook.months
    today, step = settings.valuation_date, _months_per_step(inputs, months)
    path = outlook.as_scenario(inputs.scenarios)
    along = market_of(path, inputs.catalogue, inputs.context, settings.assets, step)
    model, data = inputs.model(market=along), _own_keys(inputs.run_file)
    data["valuation_date"] = months_later(today, months)
    data.setdefault("forecast", {}).setdefault("start", today)
    with jax.enable_x64(True):
        market.move_yields(data, inputs, outlook)
        for index, level in (levels := data.get("fair_value", {}).get("index_levels", {})).items():
            levels[index] = level * outlook.level(index)
        market.move_volatilities(data, inputs, path, along, step)
        later = Later(data["valuation_date"], market.move_indices(data, inputs, along, step))

    products = _aged(inputs, model, along, step)
    records, opening = records_of(inputs, products, months, later), flows.account_liability(model)
    for_sale, paid_in, cost = None, 0.0, 0.0
    if (sales := settings.forecast.sales) is not None:
        offered = on_sale(inputs)
        for_sale = _as_they_stand(offered, along, step, later)
        year, month = divmod(months_into(settings.forecast, today), 12)
        if sells and not month and (volume := float(np.take(sales.volume, year, mode="clip"))):
            sold = _sold(offered, volume)
            new = _aged(sold, sold_model := sold.model(market=along), along, step)
            records = joined([records, records_of(sold, new, months, later)])
            products, paid_in = [*products, *new], flows.account_liability(sold_model)
            cost = sales.acquisition_cost * float(sold_model.opening.account_value.sum())
        records.columns |= for_sale.columns

    positions, held = hedges.held_along(model.hedging, path, step, today)
    cash, recovered = flows.cash_flows(
        inputs, flows.ledger_of(products), opening + paid_in, held, step
    )
    is_first = cash.index == 0
    cash["opening_cash"], cash["acquisition_costs"] = (
        is_first * (paid_in - cost),
        0 - is_first * cost,
    )
    cash["account_transfers"] += is_first * paid_in
    cash.insert(0, "date", [months_later(today, step * (n + 1)) for n in range(len(cash))])
    new_money = along.earned_rate if along.new_money_rate is None else along.new_money_rate
    cash["earned_rate"] = new_money[:, 0]
    records.bonds, earned = bonds.held_along(inputs, len(cash), step)
    cash = cash.assign(**earned)
    if positions:
        data["hedging"]["positions"] = {
            it.name: hedges.terms_later(it, path, today)
            for it in positions
            if it.unit.expiry > months
        }
    terms.drop_dated(data)
    terms.name_columns(data, inputs, records)
    terms.inflate_expenses(data, months)
    terms.use_up_limits(data, inputs, recovered, months)

    folder = TemporaryDirectory(prefix="vagpu-")
    write_records(data, records, for_sale, Path(folder.name), ".parquet")
    name = f"{inputs.run_file.name.partition(' at ')[0]} at {later.date}"
    run_file = RunFile(name, Path(folder.name), data, own=data)
    return Rolled(run_file, records, for_sale, cash, _settled(products), folder)


def _months_per_step(inputs: Inputs, months: int) -> int:
    """The run's own, or a shorter one that fits."""
    fitting = math.gcd(inputs.settings.projection.months_per_step, months)
    return next(it for it in (12, 3, 1) if fitting % it == 0)


def _own_keys(run_file: RunFile) -> dict[str, Any]:
    return with_full_paths(run_file.data, run_file.folder)


def _aged(inputs: Inputs, model: Model, along: Market, step: int) -> list[Aged]:
    experience = StressSettings(**dict(inputs.settings.forecast.experience))
    block = stressed_assumptions(model.block, experience)
    block = block.with_contracts(_with_all_revenue)
    return list(aged(block, along, step, flows.lines_of(inputs)))


def _with_all_revenue(batch: Batch) -> Contract:
    """A valuation holds back revenue sharing that is not guaranteed, but the company is paid it."""
    assumptions = batch.contracts.assumptions
    held_back = assumptions.revenue_sharing
    margin, limits = np.broadcast_to(0.0, held_back.margin.shape), held_back.limits
    whole = replace(held_back, margin=margin, limits=np.broadcast_to(1.0, limits.shape))
    return replace(batch.contracts, assumptions=replace(assumptions, revenue_sharing=whole))


def _as_they_stand(offered: Inputs, along: Market, step: int, later: Later) -> Records:
    """The file of sales, with the columns that the later run file reads."""
    still = Market(along.funds[:, :0], along.earned_rate[:0], {})
    products = _aged(offered, offered.model(market=along), still, step)
    found = records_of(offered, products, 0, later)
    return replace(found, inforce=found.inforce.drop(columns=ORIGIN), long_files={})


def _sold(offered: Inputs, volume: float) -> Inputs:
    """Each id gains the date of sale."""
    block = offered.block.with_contracts(
        lambda batch: replace(batch.contracts, weight=volume * batch.contracts.weight)
    )
    ids = block.ids + f"@{offered.settings.valuation_date}"
    return replace(offered, block=replace(block, ids=ids))


def _settled(products: Sequence[Aged]) -> float:
    reserves = (it.carried.annuitants_reserve for it in products)
    return float(sum(it.sum() for it in reserves if it is not None))
