"""Scenario reserves: VM-21 Section 4.B."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from vagpu.assets.deficiency import Deficiencies
from vagpu.assets.general_account import GeneralAccount
from vagpu.assets.settings import AssetSettings
from vagpu.contracts.contract import Block
from vagpu.core.errors import setting_error
from vagpu.engine.projector import Ledger
from vagpu.reserves.model import Basis, Model

_MOST_ITERATIONS = 100
_TOLERANCE = 1e-11  # of the largest balance in a scenario


class Run(NamedTuple):
    """One way to go from a ledger to scenario reserves."""

    basis: Basis
    guardrail: bool = False  # with the alternative investment strategy of 4.D.4.b
    tax_rate: float = 0.0
    working_reserve: bool = False  # as C-3 Phase II measures a deficiency

    @property
    def strategy(self) -> str:
        return "guardrail" if self.guardrail else "company"


@dataclass
class ScenarioReserves:
    """Lists have an entry for each group, which is an array by scenario."""

    greatest: list[np.ndarray] = field(default_factory=list)  # starting assets included
    year: list[np.ndarray] = field(default_factory=list)
    unfloored: list[np.ndarray] = field(default_factory=list)
    floored: list[np.ndarray] = field(default_factory=list)
    in_force: list[np.ndarray] = field(default_factory=list)  # in that year, where it is projected
    present_values: Any = 0.0  # [year, scenario], of all groups together
    starting_assets: Any = 0.0

    @property
    def total(self) -> Float[np.ndarray, " scenario"]:
        return np.sum(self.floored, axis=0)


def greatest_of(present_values: np.ndarray, first_year: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The greatest by scenario, and the first year that reaches it but for rounding."""
    considered = present_values[first_year:]
    greatest, rounding = considered.max(axis=0), _TOLERANCE * np.abs(present_values).max(axis=0)
    return greatest, first_year + (considered >= greatest - rounding).argmax(axis=0)


def direct_iteration(
    present_values: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, first_year: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """4.B.4: the starting assets that leave no deficiency, and the present values they give.

    By secants, kept inside a bracket once there is one.
    """
    low, high = np.full_like(guess, -np.inf), np.full_like(guess, np.inf)
    assets, slope, before = guess, np.ones_like(guess), None
    for _ in range(_MOST_ITERATIONS):
        values = present_values(assets)
        short = values[first_year:].max(axis=0)
        is_open = np.abs(short) > _TOLERANCE * (1 + np.abs(assets) + np.abs(values).max(axis=0))
        if not is_open.any():
            return assets, values
        low, high = np.where(short > 0, assets, low), np.where(short < 0, assets, high)
        with np.errstate(divide="ignore", invalid="ignore"):
            if before is not None:
                secant = (before[1] - short) / (assets - before[0])
                slope = np.where((secant > 0) & np.isfinite(secant), secant, slope)
            trial = assets + short / slope
            trial = np.where((trial > low) & (trial < high), trial, (low + high) / 2)
        before, assets = (assets, short), np.where(is_open, trial, assets)
    cause = f"direct iteration does not settle in scenario {is_open.argmax() + 1}"
    raise setting_error("vm21.scenario_reserve", cause)


class GroupProjection:
    """One group's ledger, with the assets that meet it.

    A NumPy ledger gives NumPy results in float64. One that JAX is tracing gives traced results,
    so they can be differentiated.
    """

    def __init__(
        self, model: Model, account: GeneralAccount, run: Run, group: int, ledger: Ledger
    ) -> None:
        self._account, self._run, self._group = account, run, group
        self.steps_a_year = 12 // model.months_per_step
        self.first_year = 0 if run.working_reserve else 1
        self.starting_assets = np.full(model.market.scenarios, account.starting_assets(group))
        with jax.enable_x64(True):
            self._flows = model.cash_flows(group, ledger, run.basis)
        held = ledger["separate_account"] + ledger["general_account_reserve"]
        held -= ledger["unamortized_surrender_charge"]
        opening, xp = model.opening_by_group.working_reserve[group], held.__array_namespace__()
        edge = np.ones((1, model.market.scenarios))
        # Contracts still in force at the horizon leave with their cash value, as 4.B.4 needs.
        self._not_owed = xp.concatenate([opening * edge, held[:-1], 0 * edge])

    def deficiencies(self, assets: np.ndarray, every: int = 1) -> Deficiencies:
        """VM-01: the negative of the projected assets, separate account included."""
        with jax.enable_x64(True):
            found = self._account.deficiencies(self._group, self._flows, self._run.tax_rate, assets)
        accumulated, discount = (series[::every] for series in jax.device_get(found))
        if not self._run.working_reserve:
            accumulated = accumulated - self._not_owed[::every]
        return Deficiencies(accumulated, discount)

    def present_values(self, assets: np.ndarray) -> Float[Any, "year scenario"]:
        accumulated, discount = self.deficiencies(assets, self.steps_a_year)
        return accumulated * discount

    def solved(self, iterates: bool) -> tuple[np.ndarray, np.ndarray]:
        """The starting assets, and the present values that they give."""
        if iterates:
            return direct_iteration(self.present_values, self.starting_assets, self.first_year)
        return self.starting_assets, self.present_values(self.starting_assets)


@dataclass(frozen=True)
class Reserver:
    """Values any block with a model's opening balances, hedges and general account."""

    model: Model
    iterates: bool
    pimr: Float[np.ndarray, " group"]  # what each scenario reserve is reduced by
    guardrail: AssetSettings | None

    @property
    def lines(self) -> tuple[str, ...]:
        return (*self.model.lines, "separate_account")

    def account(self, guardrail: bool) -> GeneralAccount:
        """Fixed accounts are credited as under the company's strategy, whichever is used."""
        model = self.model
        if not guardrail or self.guardrail is None:
            return model.general_account
        rates = self.guardrail.step_rates(model.scenarios, model.months_per_step)
        market = model.market._replace(earned_rate=rates, new_money_rate=None)
        return GeneralAccount(model.with_same_block(market=market), self.guardrail)

    def project(self, block: Block, runs: Collection[Run]) -> dict[Run, ScenarioReserves]:
        """The block is projected once, however many runs there are."""
        model, results = self.model, {run: ScenarioReserves() for run in runs}
        accounts = {key: self.account(key) for key in {run.guardrail for run in runs}}
        counted = ("in_force",) if any(run.tax_rate for run in runs) else ()
        lines = (*self.lines, *counted)
        for group, ledger in enumerate(model.projector.ledgers(block, model.market, lines)):
            for run, reserves in results.items():
                projection = GroupProjection(model, accounts[run.guardrail], run, group, ledger)
                self._add(reserves, projection, group, ledger)
        return results

    def _add(
        self, reserves: ScenarioReserves, projection: GroupProjection, group: int, ledger: Ledger
    ) -> None:
        model, opening, steps = self.model, self.model.opening_by_group, projection.steps_a_year
        assets, values = projection.solved(self.iterates)
        greatest, year = greatest_of(values, projection.first_year)
        unfloored = assets + greatest - self.pimr[group]
        reserves.greatest.append(assets + greatest)
        reserves.year.append(year)
        reserves.unfloored.append(unfloored)
        reserves.floored.append(np.maximum(unfloored, opening.cash_surrender_value[group]))
        reserves.present_values = reserves.present_values + values
        reserves.starting_assets = reserves.starting_assets + assets
        if "in_force" in ledger:
            at_worst = ledger["in_force"][year * steps - 1, np.arange(len(year))]
            reserves.in_force.append(np.where(year > 0, at_worst, contract_counts(model)[group]))


def contract_counts(model: Model) -> Float[np.ndarray, " group"]:
    """Records count by their weights."""
    block = model.block
    each = (
        np.bincount(block.group[batch.positions], batch.contracts.weight, len(block.group_names))
        for batch in block.batches
    )
    return np.sum(list(each), axis=0)
