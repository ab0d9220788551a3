"""The yearly rider charge at which the guarantees' fair value is zero."""

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import equinox as eqx
import numpy as np

from vagpu.contracts.contract import Batch, Block, Contract
from vagpu.contracts.segments.placing import valuing_credits
from vagpu.hedging.estimates import Estimate, Tally
from vagpu.hedging.pricer import Pricer, ScenarioBatch

GREATEST_FEE = 0.2  # the most that a run file may charge
_FIRST_TRY = 0.01
_MOST_ROUNDS = 40
# A search ends at a step within this, or within this share of the fee's standard error.
_TOLERANCE, _SHARE_OF_ERROR = 1e-7, 0.02
# Over a shorter step than this, rounding would spoil the slope.
_LEAST_SECANT = 1e-5
# With more batches than this, the search starts on the first alone.
_KEPT_BATCHES = 3


class _Root(NamedTuple):
    fee: np.ndarray
    slope: np.ndarray
    standard_error: np.ndarray


def fair_fees(pricer: Pricer, by_contract: bool) -> Estimate:
    """Each contract's own, or the one rate for them all. NaN where no fee is enough."""
    size, units = pricer.batch_size(), len(pricer.block) if by_contract else 1

    def values_on(batches: Callable[[], Iterable[ScenarioBatch]]) -> Callable[..., Estimate]:
        return functools.partial(_values, pricer, by_contract, batches)

    root = _Root(np.zeros(units), np.full(units, np.nan), np.zeros(units))
    is_kept = pricer.count <= _KEPT_BATCHES * size
    kept = list(pricer.batches(size)) if is_kept else [pricer.batch(0, size)]
    root = _search(values_on(lambda: kept), root)
    if not is_kept:
        root = _search(values_on(lambda: pricer.batches(size)), root)
    return Estimate(root.fee, root.standard_error)


def _values(
    pricer: Pricer,
    by_contract: bool,
    batches: Callable[[], Iterable[ScenarioBatch]],
    units: np.ndarray,
    fees: np.ndarray,
) -> Estimate:
    block = pricer.block.select(units) if by_contract else pricer.block
    block = with_rider_fee(valuing_credits(block, 0.0), np.broadcast_to(fees, len(block)))
    parts = pricer.clocks.parts(block, units if by_contract else slice(None))
    tally, scenarios = Tally(len(units)), 0
    for count, paths in batches():
        whole = np.zeros((1, count))
        for chunk in pricer.values(paths, parts):
            if by_contract:
                tally.add(chunk.chunk.positions, chunk.values[:, :count])
            else:
                whole += chunk.values[:, :count].sum(axis=0)
        if not by_contract:
            tally.add([0], whole)
        scenarios += count
    return tally.estimate(scenarios)


def with_rider_fee(block: Block, fees: np.ndarray) -> Block:
    """A contract's riders share its fee as they share their charges now, or else equally."""

    def charged(batch: Batch) -> Contract:
        riders = batch.contracts.product.riders
        if not riders:
            return batch.contracts
        shares = np.stack([rider.charge for rider in riders.values()])
        shares = np.where(shares.any(axis=0), shares, 1.0)
        return eqx.tree_at(
            lambda contracts: [contracts.product.riders[name].charge for name in riders],
            batch.contracts,
            list(fees[batch.positions] * shares / shares.sum(axis=0)),
        )

    return block.with_contracts(charged)


def _search(values: Callable[[np.ndarray, np.ndarray], Estimate], start: _Root) -> _Root:
    """The secant method on common random numbers, kept within a bracket, for all units at once."""
    size = len(start.fee)
    found = _Root(np.full(size, np.nan), start.slope.copy(), np.full(size, np.nan))
    units, fee, slope = np.arange(size), np.nan_to_num(start.fee, nan=GREATEST_FEE), start.slope
    low, high, last_fee, last_value = np.array([[0], [np.inf], [np.nan], [np.nan]]).repeat(size, 1)
    for _ in range(_MOST_ROUNDS):
        value, error = values(units, fee)
        low, high = np.where(value > 0, fee, low), np.where(value > 0, high, fee)
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = (value - last_value) / (fee - last_fee)
            slope = np.where(np.abs(fee - last_fee) > _LEAST_SECANT, secant, slope)
            guess = np.where(np.isnan(slope), fee + _FIRST_TRY, fee - value / slope)
            error = np.where(error > 0, error / np.abs(slope), 0.0)
        halfway = np.where(np.isfinite(high), (low + high) / 2, GREATEST_FEE)
        guess = np.where((low <= guess) & (guess <= high), guess, halfway).clip(max=GREATEST_FEE)
        hopeless = low >= GREATEST_FEE
        tolerance = np.fmax(_TOLERANCE, np.minimum(_SHARE_OF_ERROR * error, _LEAST_SECANT))
        done = ~hopeless & (np.abs(guess - fee) <= tolerance)
        for whole, part in zip(found, (guess, slope, error), strict=True):
            whole[units[done]] = part[done]
        if not (going := ~(done | hopeless)).any():
            break
        units, low, high, slope = units[going], low[going], high[going], slope[going]
        last_fee, last_value, fee = fee[going], value[going], guess[going]
    return found
