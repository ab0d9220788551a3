"""Model points by clustering, AG 43 A1.1 C), with their error against the seriatim result."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from vagpu.contracts.contract import Block
from vagpu.contracts.model_points import as_model_points
from vagpu.core.errors import setting_error
from vagpu.engine.derivatives import derivatives
from vagpu.engine.projector import TILE_WIDTH, Progress
from vagpu.reinsurance.agreements import covered_contracts
from vagpu.reserves.model import Model
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, load_inputs
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.valuation import value_model
from vagpu.studies.clusters import matching_totals, representatives

_POINTS = "compression.points"
_COMPONENTS = 8
_HORIZONS = (0.25, 1.0)  # shares of the projection


def compress(
    run_file: RunFile, inforce: Inforce, points: int | None, progress: Progress | None
) -> Results:
    """The seriatim results, with the table `model_points` and the error that it makes."""
    run_file = run_file.changed({} if points is None else {_POINTS: points})
    inputs = load_inputs(run_file, inforce)
    warn_of_idle_inputs(inputs, "compress")
    with run_file.naming_problems():
        if inputs.settings.projection.tolerance is not None:
            cause = "would put an error of its own into the model points' error; remove it"
            raise setting_error("projection.tolerance", cause)
        if (points := inputs.settings.compression.points) is None:
            raise setting_error(_POINTS, "is required unless --points gives it")
        if inputs.settings.inforce.model_points is not None:
            cause = "would leave no seriatim result to measure the error against; remove it"
            raise setting_error("inforce.model_points", cause)
        model = inputs.model(progress)
        strata = _strata(model.block, points)
        seriatim = value_model(inputs, model)
        positions, weights = _model_points(model, strata, points)
        compressed = replace(inputs, block=as_model_points(model.block, positions, weights))
        estimate = value_model(compressed, compressed.model(progress)).summary
    exact = seriatim.summary
    above = [
        it["aggregate_reserve"] + it.get("coinsured_reserve", 0.0) - it["cash_surrender_value"]
        for it in (exact, estimate)
    ]
    error = (above[1] - above[0]) / abs(above[0]) if above[0] else None
    understates = estimate["aggregate_reserve"] < exact["aggregate_reserve"] or above[1] < above[0]
    summary = exact | {
        "model_points": len(positions),
        "model_point_reserve": estimate["aggregate_reserve"],
        "relative_error_above_cash_value": error,
        "model_points_understate": bool(understates),
    }
    amounts = [key for key, it in exact.items() if isinstance(it, float) and key in estimate]
    comparison = pd.DataFrame(
        [(key, exact[key], estimate[key]) for key in amounts],
        columns=["figure", "seriatim", "model_points"],
    )
    ids = model.block.ids.iloc[positions].astype("str").array
    tables = seriatim.tables | {
        "model_points": pd.DataFrame({"contract_id": ids, "weight": weights}),
        "compression": comparison,
    }
    shortfall = max(above[0] - above[1], exact["aggregate_reserve"] - estimate["aggregate_reserve"])
    flag = f"The model points understate the reserve by {shortfall:,.2f}: see AG 43 A1.1 C)."
    manifest = seriatim.manifest | {"warnings": seriatim.warnings + [flag] * bool(understates)}
    return Results(summary, seriatim.contracts, tables, manifest)


def _strata(block: Block, points: int) -> list[np.ndarray]:
    """No point stands for contracts of another product or sub-grouping, or in other treaties."""
    cell = block.group * len(block.product_names) + block.product
    for name in sorted({name for batch in block.batches for name in batch.contracts.treaties}):
        cell = 2 * np.unique(cell, return_inverse=True)[1]
        cell[covered_contracts(block, name)] += 1
    order = np.argsort(cell, kind="stable")
    strata = np.split(order, np.flatnonzero(np.diff(cell[order])) + 1)
    if points < len(strata):
        cause = (
            f"should be at least {len(strata)}: one for each product in each sub-grouping, "
            "and for each part of it that other treaties cover"
        )
        raise setting_error(_POINTS, cause)
    return strata


def _model_points(model: Model, strata: list[np.ndarray], points: int) -> tuple[np.ndarray, ...]:
    own_weights = np.empty(len(model.block))
    for batch in model.block.batches:
        own_weights[batch.positions] = batch.contracts.weight
    opening, gains = model.opening, _present_values(model)
    sizes = np.maximum(opening.account_value, opening.guarantee) + own_weights
    risk = np.array([np.linalg.norm(gains[members], axis=1).sum() for members in strata]) + 1e-9
    shares = np.sqrt(risk * [len(members) for members in strata])
    counts = 1 + ((points - len(strata)) * shares / shares.sum()).astype(int)
    balances = np.stack([opening.account_value, opening.cash_surrender_value], axis=1)
    chosen, multiples = [], []
    for members, count in zip(strata, counts, strict=True):
        members = members[own_weights[members] > 0]
        if count >= len(members):
            chosen.append(members)
            multiples.append(np.ones(len(members)))
            continue
        picked, multiple = _cluster(gains[members], balances[members], sizes[members], count)
        chosen.append(members[picked])
        multiples.append(multiple)
    positions = np.concatenate(chosen)
    order = np.argsort(positions)
    return positions[order], (np.concatenate(multiples) * own_weights[positions])[order]


def _cluster(
    gains: np.ndarray, balances: np.ndarray, sizes: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The members that stand for the rest, and the multiple of its own weight that each takes."""
    axes = np.linalg.eigh((gains.T / sizes) @ gains)[1][:, ::-1][:, :_COMPONENTS]
    components = gains @ axes
    places = np.hstack([components / np.sqrt(gains.shape[1]), balances / 10]) / sizes[:, None]
    picked, cluster = representatives(places, sizes, count)
    multiples = np.bincount(cluster, sizes) / sizes[picked]
    # Matching more totals than the points can bear would only distort them.
    amounts = np.hstack([balances, components])[:, : max(len(picked) // 4, 1)]
    return picked, matching_totals(multiples, amounts[picked], amounts.sum(axis=0))


def _present_values(model: Model) -> np.ndarray:
    """Each contract's discounted cash flows in a tile of scenarios, to two horizons."""
    steps = model.market.steps
    pilot = np.arange(2 * TILE_WIDTH) % min(model.market.scenarios, TILE_WIDTH)
    market = jax.tree.map(lambda series: series[..., pilot], model.market)
    last = np.repeat([max(round(share * steps), 1) for share in _HORIZONS], TILE_WIDTH)
    step = np.arange(1, steps + 1)[:, None]
    discount = (step <= last) / np.cumprod(1 + market.earned_rate, axis=0)
    weights = {
        "cash_mid_step": discount,
        "cash_end_step": discount,
        "general_account_reserve": discount * market.earned_rate,
        "unamortized_surrender_charge": discount * (step == last),
    }
    values = np.empty((len(model.block), len(pilot)), np.float32)
    for part in derivatives(model.projector, model.block, market, weights):
        values[part.chunk.positions] = part.values
    return values - model.opening.surrender_charge[:, None].astype(np.float32)
