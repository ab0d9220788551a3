"""The gradient of the reserve's CTE by every input, and each contract's share of that CTE.

The CTE is differentiated by the ledger once, and that is pulled back through the tail scenarios
alone. Inputs that make the market are then nudged without projecting anything.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from vagpu.contracts.contract import Contract, take_contracts
from vagpu.core.memory import Memory
from vagpu.engine.derivatives import Derivatives, derivatives
from vagpu.engine.opening import Opening, opening_of
from vagpu.engine.projector import Progress
from vagpu.engine.seriatim import for_each_contract
from vagpu.projection.market import Market
from vagpu.reserves.model import Model
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, Inputs, load_inputs
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.standards import prepare_standard
from vagpu.run.valuation import value_model
from vagpu.studies.market_inputs import nudged, nudges
from vagpu.studies.parameter_keys import Slope, slopes_by_key
from vagpu.studies.stochastic import Stochastic, stochastic_part
from vagpu.studies.tail_gradient import Tail, tails


@dataclass
class _Gradient:
    contributions: np.ndarray
    by_market: Any
    slopes: defaultdict[str, Slope] = field(default_factory=lambda: defaultdict(Slope))

    def add(self, key: str, slope: Slope) -> None:
        self.slopes[key] = self.slopes[key].plus(slope)


def sensitivities(run_file: RunFile, inforce: Inforce, progress: Progress | None) -> Results:
    inputs = load_inputs(run_file, inforce, memory=Memory())
    warn_of_idle_inputs(inputs, "sensitivities")
    with run_file.naming_problems():
        whole = inputs.model(progress)
        standard = prepare_standard(inputs, whole)
        results = value_model(inputs, whole, standard=standard)
        stochastic = stochastic_part(standard, results.summary)
        model = stochastic.model
        seen = model.market._replace(new_money_rate=None)
        gradient = _Gradient(np.zeros(len(whole.block)), jax.tree.map(np.zeros_like, seen))
        found = list(tails(stochastic, model.reserve.cte_level))
        for tail in found:
            _pull_back(inputs, whole, tail, gradient)
        with jax.enable_x64(True):
            amount = float(sum(tail.amount(model) for tail in found))
            _add_market_inputs(inputs, model, found, amount, gradient)
            _add_own_inputs(stochastic, found, amount, gradient)
    summary = results.summary | {
        "differentiated_amount": amount,
        "not_from_contracts": amount - float(gradient.contributions.sum()),
    }
    manifest = results.manifest | {
        "contract_steps": whole.projector.contract_steps,
        "projection_seconds": whole.projector.seconds,
        "warnings": results.warnings + _limits(inputs, model, amount, summary["aggregate_reserve"]),
    }
    contracts = results.contracts.assign(marginal_contribution=gradient.contributions)
    tables = results.tables | {"sensitivities": _ranked(gradient.slopes)}
    return Results(summary, contracts, tables, manifest)


def _pull_back(inputs: Inputs, whole: Model, tail: Tail, gradient: _Gradient) -> None:
    model, scenarios = tail.stochastic.model, tail.scenarios
    block = model.block.select(np.flatnonzero(model.block.group == tail.group)).as_one_group()
    place_in_whole = pd.Index(whole.block.records).get_indexer(pd.Index(block.records))
    market, weights = jax.tree.map(lambda x: x[..., scenarios], (model.market, tail.by_ledger()))
    by_opening = tail.by_opening()
    for part in derivatives(
        model.projector, block, market, weights, by_market=True, by_contract=True
    ):
        contracts = take_contracts(part.chunk.batch.contracts, part.chunk.members)
        by_entry = jax.tree.map(np.add, part.contracts, _through_opening(model, part, by_opening))
        gradient.contributions[place_in_whole[part.chunk.positions]] = (
            by_entry.weight * contracts.weight
        )
        product = block.product_name(part.chunk.batch)
        for key, slope in slopes_by_key(contracts, by_entry, product, inputs.run_file.data):
            gradient.add(key, slope)
        for index, by_level in _by_index_level(model, contracts, by_entry).items():
            gradient.add(f"market.{index}.level", Slope(by_level, by_level))
        totals, added = map(jax.tree.leaves, (gradient.by_market, part.market))
        for total, more in zip(totals, added, strict=True):
            total[..., scenarios] += more


def _opening_gradient(contract: Contract, by_opening: jax.Array) -> list[jax.Array]:
    weighted = eqx.filter_grad(lambda it: by_opening @ jnp.stack(opening_of(it)))
    return jax.tree.leaves(weighted(contract))


def _through_opening(model: Model, part: Derivatives, by_opening: Opening) -> Any:
    leaves = for_each_contract(_opening_gradient, (part.chunk.contracts,), np.array(by_opening))
    return jax.tree.unflatten(jax.tree.structure(part.contracts), leaves)


def _by_index_level(model: Model, contracts: Contract, by_entry: Contract) -> dict[str, float]:
    """An instant return on a fund grows the account, and tilts its mix towards that fund."""
    share, by_share = contracts.holdings.share, by_entry.holdings.share
    by_growth = by_entry.separate_account * contracts.separate_account
    if contracts.product.payout is not None:
        by_growth = by_entry.product.payout.payment * contracts.product.payout.payment  # type: ignore[union-attr]
    by_held = share * (by_growth[:, None] + by_share - (share * by_share).sum(1, keepdims=True))
    funds = model.catalogue.funds.values()
    by_fund = np.bincount(contracts.holdings.fund.ravel(), by_held.ravel(), len(funds))
    by_index: dict[str, float] = defaultdict(float)
    for fund, slope in zip(funds, by_fund, strict=True):
        for index, weight in fund.proxy:
            by_index[index] += weight * slope
    return by_index


def _add_market_inputs(
    inputs: Inputs, model: Model, found: list[Tail], amount: float, gradient: _Gradient
) -> None:
    def entries(market: Market) -> list[np.ndarray]:
        return jax.tree.leaves(market._replace(new_money_rate=None))

    for nudge in nudges(inputs):
        if (moved := nudged(nudge)) is None:
            continue
        step, other = moved[0], moved[1].model()
        changed = {
            name: getattr(other, name)
            for name in ("scenarios", "market", "assets", "reserve", "agreements")
        }
        if other.assets.starting_assets is None:  # A standard may have set its own.
            own = {"starting_assets": model.assets.starting_assets}
            changed["assets"] = other.assets.model_copy(update=own)
        near = model.with_same_block(**changed)
        moves = zip(
            entries(gradient.by_market), entries(near.market), entries(model.market), strict=True
        )
        through_ledger = sum(np.vdot(slope, new - old) for slope, new, old in moves)
        after_ledger = float(sum(tail.amount(near) for tail in found)) - amount
        slope = float(through_ledger + after_ledger) / step
        gradient.add(
            nudge.name, Slope(slope, np.nan if nudge.value is None else slope * nudge.value)
        )


def _add_own_inputs(
    stochastic: Stochastic, found: list[Tail], amount: float, gradient: _Gradient
) -> None:
    step = 1e-7
    for key, value, after in stochastic.own_inputs:
        near = stochastic._replace(requirements=after(step))
        moved = sum(replace(tail, stochastic=near).amount(near.model) for tail in found)
        slope = (float(moved) - amount) / step
        gradient.add(key, Slope(slope, np.nan if value is None else slope * value))


def _ranked(slopes: dict[str, Slope]) -> pd.DataFrame:
    """By the effect of a 1% relative rise; or of one basis point, for an input with no scale."""
    table = pd.DataFrame(list(slopes.values()), columns=["derivative", "effect"])
    table.insert(0, "input", list(slopes))
    has_scale = table["effect"].notna()
    table.insert(2, "change", np.where(has_scale, "1% relative", "1 basis point"))
    table["effect"] = (table["effect"] / 100).where(has_scale, table["derivative"] / 10_000)
    return table.sort_values(
        "effect", key=np.abs, ascending=False, kind="stable", ignore_index=True
    )


def _limits(inputs: Inputs, model: Model, amount: float, reserve: float) -> list[str]:
    warnings = []
    if inputs.settings.stress.changes:
        warnings.append("An assumption's derivative is by its value after the stress, not before.")
    if abs(amount - reserve) > 1e-9 * abs(reserve):
        warnings.append(
            f"The sensitivities are those of the modelled CTE, {amount:,.0f}, and leave out what "
            f"takes it to the reserve, {reserve:,.0f}. `vagpu sweep` revalues all of it."
        )
    if model.hedges.held is not None or model.hedges.traded is not None:
        warnings.append(
            "The hedges' cash flows are held fixed, so the sensitivities leave out how hedges "
            "respond, above all to the market. `vagpu sweep` revalues them."
        )
    return warnings
