"""The Standard Scenario Reserve of each contract: A3.3 B)."""

import copy
import functools
import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.contracts.contract import take_contracts
from vagpu.contracts.treaty import WHOLE_CONTRACT_ITEMS, treaty_line
from vagpu.core.arrays import are_equal
from vagpu.core.errors import InputError, Problem, Problems
from vagpu.core.period import OLDEST_AGE
from vagpu.engine.checkpoints import Stage
from vagpu.engine.chunks import Chunk, cut_chunks
from vagpu.engine.own_riders import require_values
from vagpu.engine.rows import Rows
from vagpu.engine.seriatim import Seriatim
from vagpu.projection.market import Market
from vagpu.reinsurance.agreements import treaty_lines
from vagpu.reinsurance.coinsurance import ceded_balances
from vagpu.reinsurance.settlement import settle
from vagpu.reserves.ag43.credits import Credits, Ledger, allocate
from vagpu.reserves.ag43.prescribed import prescribed_assumptions
from vagpu.reserves.ag43.projection import (
    TRACED,
    Case,
    Job,
    Projected,
    project,
    without_assumptions,
)
from vagpu.reserves.ag43.rates import ByContract, contract_rates
from vagpu.reserves.ag43.reserve import standard_scenario_reserve
from vagpu.reserves.ag43.returns import fund_classes, standard_market
from vagpu.reserves.ag43.settings import Ag43Settings
from vagpu.reserves.model import Model

_CHUNK_SIZE = 256
# Horizons are rounded up to this, so that next year's block compiles nothing new.
_YEARS_AT_ONCE = 10


class Components(NamedTuple):
    """A3.3 B)2)b) and c), and the reserve before and after c): A3.3 D)4)."""

    net_revenue_deficiency: ByContract
    allocated: ByContract
    before_allocation: ByContract
    reserve: ByContract
    ceded_reserve: ByContract  # under coinsurance, and already taken from the two above


class StandardScenarioResult(NamedTuple):
    figures: dict[str, ByContract]  # those that reinsurance does not change
    net: Components
    before_reinsurance: Components
    hedge_value: float
    aggregate_reinsurance_value: float


class StandardScenario:
    """Making one checks its inputs, and projects nothing."""

    def __init__(
        self, model: Model, settings: Ag43Settings, unprojected: Collection[str] = ()
    ) -> None:
        self.model, self.settings = model, settings
        problems = Problems()
        with problems.gather():
            self.rates = contract_rates(model, settings)
        with problems.gather():
            self.fund_classes = fund_classes(model, settings)
        with problems.gather():
            self.credits = Credits(model, settings, unprojected)
        with problems.gather():
            prescribed = prescribed_assumptions(model, settings)
        for batch in model.block.batches:
            with problems.gather():
                key = f"products.{model.block.product_name(batch)}"
                require_values(batch.contracts, key, "the Standard Scenario")
        problems.raise_any()
        cases = {
            id(batch): Case(
                without_assumptions(batch.contracts),
                model.per_contract(prescribed, batch.positions),
                jax.tree.map(lambda rates, batch=batch: rates[batch.positions], self.rates),
            )
            for batch in model.block.batches
        }
        model.inforce.raise_problems()
        self._cases = {key: Rows.of((case,), np.float64) for key, case in cases.items()}

    def value(self, base: "StandardScenario | None" = None) -> StandardScenarioResult:
        """Products that are as in `base`, which has been valued, are not projected again."""
        block, months = self.model.block, self.settings.months_per_step
        figures: dict[str, Any] = defaultdict(lambda: np.zeros(len(block)))
        deficiencies = {ceded: np.zeros(len(block)) for ceded in (True, False)}
        ledger: Ledger = defaultdict(lambda: np.zeros((12 * OLDEST_AGE // months, 1)))
        chunks = list(cut_chunks(block.batches, np.zeros_like(block.group), _CHUNK_SIZE))
        stage = Stage() if base else self.model.projector.stage("standard-scenario")
        self._sums: list[dict[Any, Any]] = [figures, deficiencies, ledger]
        if base and all(it.is_individual for it in self.credits.agreements.values()):
            stage.kept = copy.deepcopy([dict(it) for it in base._sums])
            pairs = zip(self._cases.items(), base._cases.values(), strict=True)
            changed = {
                key for (key, ours), theirs in pairs if not are_equal(ours.arrays, theirs.arrays)
            }
            chunks = [chunk for chunk in chunks if id(chunk.batch) in changed]
        for own, saved in zip(self._sums, stage.kept or (), strict=False):
            own.update(saved)
        for positions, (own, lines) in self._projected(chunks[stage.done :]):
            for name, amounts in own.items():
                figures[name][positions] = amounts
            for ceded in deficiencies if lines else ():
                if ceded or self.model.cedes:
                    values = self._revenue(positions, lines, ceded)[
                        12 // months - 1 :: 12 // months
                    ]
                deficiencies[ceded][positions] = np.maximum(-values.min(axis=0), 0)
            for name in (name for name in lines if name.startswith("treaty_")):
                ledger[name][: len(lines[name]), 0] += lines[name].sum(axis=1)
            stage.add(self._sums, stage.done + 1 == len(chunks))
        has_guarantee = figures["has_guarantee"] > 0
        hedges = self.credits.hedges
        treaties = self.credits.of_treaties(ledger, self.rates.discount)

        coinsured = ceded_balances(block, self.model.opening, months, self.credits.agreements)

        def components(ceded: bool) -> Components:
            deficiency = deficiencies[ceded] * has_guarantee
            credits = hedges + [credit for credit in treaties if ceded or not credit.is_ceded]
            allocated = allocate(
                credits, deficiency, self.model.opening.account_value, has_guarantee
            )
            floor = self.model.opening.cash_surrender_value
            basic = np.maximum(figures["basic_reserve"], floor)
            adjusted = figures["basic_adjusted_reserve"]
            before, after = (
                np.where(
                    has_guarantee, standard_scenario_reserve(adjusted, deficiency, it, floor), basic
                )
                for it in (0.0, allocated)
            )
            gone = ceded * coinsured.reserve
            return Components(deficiency, allocated, before - gone, after - gone, gone)

        totals = (float(sum(credit.value for credit in each)) for each in (hedges, treaties))
        return StandardScenarioResult(figures, components(True), components(False), *totals)

    def explain(self, contract_id: str | None) -> pd.DataFrame:
        """One contract, step by step. Row 0 has what is worked out once."""
        if contract_id is None:
            raise InputError(
                Problem("contract", "is required, as the Standard Scenario is seriatim")
            )
        position = self.model.block.position_of(str(contract_id))
        months, opening = self.settings.months_per_step, self.model.opening
        found = (
            (it, np.flatnonzero(it.positions == position[0])) for it in self.model.block.batches
        )
        alone = [Chunk(batch, 0, members) for batch, members in found if len(members)]
        ((_, (figures, lines)),) = self._projected(alone, traced=True)
        batch = self.model.block.select(position).batches[0]
        steps = math.ceil(batch.contracts.calendar.months_to_maturity[0] / 12) * 12 // months
        present_value = self._revenue(position, lines, ceded=True)[:steps, 0]
        elapsed = months * np.arange(1, steps + 1)
        rate = self.rates.discount[position]
        at_start = [name for name in lines if name.endswith("_current_value")]
        order = ["opening_account_value", *at_start, "lapse_rate", *TRACED, *lines]
        table = pd.DataFrame({name: lines[name][:steps, 0] for name in order})
        table["accumulated_net_revenue"] = present_value * (1 + rate) ** (elapsed / 12)
        table["present_value"] = -present_value
        once = {
            "in_force": batch.contracts.weight,
            "account_value": opening.account_value[position],
            "cash_surrender_value": opening.cash_surrender_value[position],
            "discount_rate": rate,
            **{name: figures[name] for name in REPORTED},
        }
        table = pd.concat([pd.DataFrame(once), table], ignore_index=True)
        table.insert(0, "month", np.append(0, elapsed))
        return table

    def _projected(
        self, chunks: list[Chunk], traced: bool = False
    ) -> Iterator[tuple[np.ndarray, Projected]]:
        """Each chunk's positions and results, with lines as [step, contract]."""
        months, classes = self.settings.months_per_step, list(self.fund_classes.values())

        market = functools.cache(functools.partial(standard_market, classes, months))

        def task(chunk: Chunk) -> tuple[Rows, tuple[Job, Market]]:
            longest = chunk.batch.contracts.calendar.months_to_maturity.max()
            job = Job(months, _YEARS_AT_ONCE * math.ceil(longest / 12 / _YEARS_AT_ONCE), traced)
            cases = self._cases[id(chunk.batch)].take(chunk.members)
            return cases, (job, market(job.steps))

        tasks = (functools.partial(task, chunk) for chunk in chunks)
        outcomes = self.model.projector.in_order(Seriatim(project), None, tasks)
        for chunk, outcome in zip(chunks, outcomes, strict=True):
            projected = jax.tree.map(np.transpose, outcome)
            _require_finite(projected, self.model.block.ids, chunk.positions)
            _cede_margins(projected.lines, chunk, months)
            yield chunk.positions, projected

    def _revenue(
        self, positions: np.ndarray, lines: dict[str, np.ndarray], ceded: bool
    ) -> Float[np.ndarray, "step contract"]:
        """The present value of the Accumulated Net Revenue at each step's end."""
        months, margin = self.settings.months_per_step, lines["margin"]
        force = np.log1p(self.rates.discount[positions]) * months / 12
        discount = np.exp(-np.arange(1, len(margin) + 1)[:, None] * force)

        def discounted(mid_step: np.ndarray, end_step: np.ndarray) -> np.ndarray:
            return discount * (mid_step * np.exp(force / 2) + end_step)

        revenue = discounted(-lines["death_claims"], margin - lines["living_claims"])
        for name, agreement in self.credits.agreements.items():
            if agreement.is_individual and (ceded or agreement.side == "assumed"):
                ledger = {line: lines.get(line, 0.0) for line in treaty_lines({name: agreement})}
                gains = discounted(*settle(name, agreement, ledger, months))
                if name in self.settings.unguaranteed_treaties:
                    gains *= gains.sum(axis=0) <= 0
                revenue += gains
        return revenue.cumsum(axis=0)


REPORTED = (
    "basic_reserve",
    "basic_adjusted_reserve",
    "bar_duration",
    "surrender_charge_amortization_period",
)


def _cede_margins(lines: dict[str, np.ndarray], chunk: Chunk, months: int) -> None:
    """The margin is all the revenue that A3.3 C)1) allows, so it is all that can be ceded."""
    for name, treaty in chunk.batch.contracts.treaties.items():
        if treaty.is_whole:
            own, margin = take_contracts(treaty, chunk.members), lines["margin"]
            in_force = own.in_force(months * np.arange(len(margin))[:, None], months)
            lines[treaty_line(name, "premiums")] = own.share * in_force * margin
            for item in WHOLE_CONTRACT_ITEMS:
                lines.pop(treaty_line(name, item), None)


def _require_finite(projected: Projected, ids: pd.Series, positions: np.ndarray) -> None:
    for name, amounts in (projected.figures | projected.lines).items():
        if not np.isfinite(amounts).all():
            contract = ids.iloc[positions[np.argwhere(~np.isfinite(amounts))[0, -1]]]
            cause = f"{name} is not finite for contract {contract}; look first at your own riders"
            raise InputError(Problem("Standard Scenario", cause))
