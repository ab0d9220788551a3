"""The derivative of a standard's figures by every array that it is valued on.

The standard's own formula is differentiated by its scenario values, and those by the ledger. That
is pulled back to the contracts and the market chunk by chunk, through the tail scenarios alone.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.core.arrays import without_repeats
from vagpu.engine.dealt import hands
from vagpu.engine.derivatives import Derivatives, derivatives
from vagpu.engine.programs import run_compiled
from vagpu.engine.projector import Ledger
from vagpu.reserves.standard import Standard
from vagpu.reserves.statutory.projection import Projection
from vagpu.reserves.statutory.scenario_values import GroupTerms, ScenarioValues, scenario_values

ByRow = Float[np.ndarray, " row"]
_NEGLIGIBLE = 1e-9


class Unseen(Exception):
    """A change that the adjoint cannot follow, such as one to the shape of a contract."""


class _Slopes(NamedTuple):
    """By one array. They are [row, ...], added up wherever the array only repeats itself."""

    array: np.ndarray
    slopes: np.ndarray

    def moves(self, near: np.ndarray) -> np.ndarray:
        if near.shape != self.array.shape:
            raise Unseen
        moves = without_repeats(near) - without_repeats(self.array)
        if moves.shape != self.slopes.shape[1:]:
            once = moves[tuple(map(slice, self.slopes.shape[1:]))]
            if (moves != once).any():
                raise Unseen
            return once
        return moves

    def times(self, moves: np.ndarray) -> ByRow:
        return self.slopes.reshape(len(self.slopes), -1) @ moves.ravel()


class Adjoint:
    """Each of `rows` is a weighted sum of figures. `standard` has been valued."""

    def __init__(self, standard: Standard, rows: Sequence[Mapping[str, float]]) -> None:
        assert standard.valued is not None
        self.standard, self.rows, (values, self._terms, _) = standard, len(rows), standard.valued
        names = tuple(sorted({name for row in rows for name in row}))
        weights = np.array([[row.get(name, 0.0) for name in names] for row in rows])
        by_values, self._by_terms = _compiled(
            _through_formula, standard.reserve, names, weights, values, self._terms
        )
        self._projections = {
            name: _Projected(it, by_values[name], len(rows), standard.model.block.records)
            for name, it in self._dealt(standard).items()
        }

    def _dealt(self, standard: Standard) -> dict[str, Projection]:
        """The derivative of a dealt valuation is taken with its deal held."""
        return {name: it.dealt(self.standard.deal) for name, it in standard.projections().items()}

    def contributions(self) -> Float[np.ndarray, " contract"]:
        """To the last row: each contract's weight, times the derivative by it."""
        by_terms = jax.tree.map(lambda it: it[-1], self._by_terms)
        own = self.standard.contributions(self._terms, by_terms)
        nothing = np.zeros(len(self.standard.model.block))
        return sum((it.contributions for it in self._projections.values()), nothing + own)

    def change(
        self, near: Standard, opposite: Callable[[], Standard] | None = None, smooth: float = 0.0
    ) -> ByRow:
        """To first order. A term that moves by more than the share `smooth` may have jumped.

        `opposite` is as far the other way, and the lesser of its two moves is then taken.
        """
        pairs = zip(_floats(self._terms), jax.tree.leaves(self._by_terms), strict=True)
        found = [_Slopes(*pair) for pair in pairs]

        def moves(standard: Standard) -> list[np.ndarray]:
            arrays = _floats_like(self._terms, standard.terms(None))
            return [array - it.array for it, array in zip(found, arrays, strict=True)]

        moved = moves(near)
        steep = (
            (abs(up) > smooth * abs(it.array)).any() for up, it in zip(moved, found, strict=True)
        )
        if opposite and near.terms_may_jump and any(steep):
            pairs = zip(moved, moves(opposite()), strict=True)
            moved = [np.where(abs(up) <= abs(down), up, -down) for up, down in pairs]
        total = np.zeros(self.rows)
        for it, move in zip(found, moved, strict=True):
            # A term that is unknown nearby is NaN, and spoils only the rows that rest on it.
            total += np.where(it.slopes.reshape(self.rows, -1).any(axis=1), it.times(move), 0.0)
        projections = self._dealt(near)
        return sum((it.change(projections[n]) for n, it in self._projections.items()), total)


class _Projected:
    """The part of the adjoint that belongs to one projection."""

    def __init__(
        self,
        projection: Projection,
        by_values: dict[Any, ScenarioValues],
        rows: int,
        records: np.ndarray,
    ) -> None:
        self._projection, self._rows, block = projection, rows, projection.block
        weighted = (it.reshape(-1, it.shape[-1]).any(axis=0) for it in jax.tree.leaves(by_values))
        self._tail = np.flatnonzero(np.any(list(weighted), axis=0))
        self._market = self._in_tail(projection)
        self._by_market = [_zeros(it, rows) for it in _floats(self._market)]
        self._by_contract = {
            id(batch): [_zeros(it, rows) for it in _floats(batch.contracts)]
            for batch in block.batches
        }
        # By the identity of an array of terms, which many groups may share: where it was first met.
        self._by_terms: dict[int, tuple[tuple[Any, int], int, _Slopes]] = {}
        self._terms: dict[tuple[Any, int], GroupTerms] = {}
        self._by_weight = np.zeros(len(block))
        self.contributions, self._places = np.zeros(len(records)), pd.Index(records)
        if len(self._tail):
            for group, ledger in enumerate(projection.ledgers()):
                self._pull_back(group, self._by_ledger(by_values, group, ledger))
            self._contribute(block.records, self._by_weight)

    def change(self, near: Projection) -> ByRow:
        total, base = np.zeros(self._rows), self._projection
        if not len(self._tail):
            return total
        pairs: list[tuple[_Slopes, np.ndarray]] = []
        if near.model.market is not base.model.market:
            pairs += zip(
                self._by_market, _floats_like(self._market, self._in_tail(near)), strict=True
            )
        for ours, theirs in zip(base.block.batches, near.block.batches, strict=True):
            arrays = _floats_like(ours.contracts, theirs.contracts)
            pairs += zip(self._by_contract[id(ours)], arrays, strict=True)
        terms = {
            (run, group): _floats_like(it, near.runs[run](group))
            for (run, group), it in self._terms.items()
        }
        pairs += [(it, terms[first][place]) for first, place, it in self._by_terms.values()]
        return sum(
            (it.times(it.moves(array)) for it, array in pairs if array is not it.array), total
        )

    def _in_tail(self, projection: Projection) -> Any:
        market = projection.model.market._replace(new_money_rate=None)
        return jax.tree.map(lambda it: it.take(self._tail, axis=-1), market)

    def _by_ledger(
        self, by_values: dict[Any, ScenarioValues], group: int, ledger: Ledger
    ) -> np.ndarray:
        """[row, line, step, tail scenario]."""
        model, lines = self._projection.model, self._projection.lines
        total = np.zeros((self._rows, len(lines), model.market.steps, len(self._tail)))
        for run, by_run in by_values.items():
            fields = jax.tree.map(lambda it: it[:, group], by_run[:-2]) + by_run[-2:]
            own = ScenarioValues._make(fields)
            terms = self._projection.runs[run](group)
            for row in range(self._rows):
                weights = jax.tree.map(lambda it, row=row: it[row], own)
                if any(it.any() for it in jax.tree.leaves(weights)):
                    by_terms, by_line = _compiled(_through_scenario_values, terms, ledger, weights)
                    total[row] += [by_line[line][:, self._tail] for line in lines]
                    self._keep((run, group), terms, by_terms, row)
        return total

    def _keep(
        self, first: tuple[Any, int], terms: GroupTerms, by_terms: GroupTerms, row: int
    ) -> None:
        self._terms[first] = terms
        pairs = zip(_floats(terms), jax.tree.leaves(by_terms), strict=True)
        for place, (array, slopes) in enumerate(pairs):
            if id(array) not in self._by_terms:
                self._by_terms[id(array)] = first, place, _zeros(array, self._rows)
            kept = self._by_terms[id(array)][-1].slopes[row, ...]
            kept += _added_up(slopes, kept.shape)
        if row == self._rows - 1:
            model = self._projection.model
            members = np.flatnonzero(model.block.group == first[1])
            amounts = np.array(by_terms.opening) @ np.array(model.opening)[:, members]
            if by_terms.ceded is not None:
                amounts += np.array(by_terms.ceded) @ np.array(model.ceded)[:, members]
            if model.assets.starting_assets is not None:
                amounts -= by_terms.funding.surplus * model.opening.working_reserve[members]
            self._contribute(model.block.records[members], amounts)

    def _contribute(self, records: np.ndarray, amounts: np.ndarray) -> None:
        np.add.at(self.contributions, self._places.get_indexer(pd.Index(records)), amounts)

    def _pull_back(self, group: int, by_ledger: np.ndarray) -> None:
        model, block, lines, *_ = self._projection
        projector = replace(model.projector, memory=None, contract_steps=0, seconds=0.0)
        for mix, scenarios, weights, chunks in self._by_share(group, _passes(by_ledger)):
            market = jax.tree.map(lambda it, at=scenarios: it[..., at], self._market)
            by_line = {line: it for line, it in zip(lines, weights, strict=True) if it.any()}
            by_market = jax.tree.map(np.zeros_like, market)
            for part in derivatives(
                projector,
                block,
                market,
                by_line,
                by_market=True,
                by_contract=True,
                group=group,
                chunks=chunks,
            ):
                by_market = jax.tree.map(np.add, by_market, part.market)
                self._add_chunk(part, mix)
            for it, slopes in zip(self._by_market, _floats(by_market), strict=True):
                it.slopes[..., scenarios] += np.multiply.outer(mix, slopes)
        model.projector.contract_steps += projector.contract_steps
        model.projector.seconds += projector.seconds

    def _by_share(self, group: int, passes: Iterator[tuple[Any, ...]]) -> Iterator[tuple[Any, ...]]:
        """Each pass with its chunks. Under a deal, a share has its own scenarios alone."""
        model, block, _, _, deal = self._projection
        if deal is None:
            yield from ((*it, None) for it in passes)
            return
        by_share = hands(model.projector, block, deal)[group]
        for (mix, scenarios, weights), share in ((it, n) for it in passes for n in by_share):
            scale = deal.scale(share)[self._tail[scenarios]]
            if len(own := np.flatnonzero(scale)):
                yield mix, scenarios[own], weights[..., own] * scale[own], by_share[share]

    def _add_chunk(self, part: Derivatives, mix: ByRow) -> None:
        batch, members = part.chunk.batch, part.chunk.members
        self._by_weight[part.chunk.positions] += (
            mix[-1] * part.contracts.weight * batch.contracts.weight[members]
        )
        for it, slopes in zip(
            self._by_contract[id(batch)], jax.tree.leaves(part.contracts), strict=True
        ):
            at = members if it.slopes.shape[1] > 1 else [0]
            it.slopes[:, at] += np.multiply.outer(mix, _added_up(slopes, it.slopes.shape[1:]))


def _passes(weights: np.ndarray) -> Iterator[tuple[ByRow, np.ndarray, np.ndarray]]:
    """Rows of weights as mixes of a few, each on as few scenarios as may be. It uses them up.

    Two CTEs weigh most scenarios in one ratio, so one less a multiple of the other has few left.
    """
    sizes = np.abs(weights).max(axis=(1, 2, 3))
    signature = np.random.default_rng(0).uniform(1, 2, weights.shape[1:3])
    for row, own in enumerate(weights):
        scenarios = np.flatnonzero(np.abs(own).max(axis=(0, 1)) > _NEGLIGIBLE * sizes[row])
        if not len(scenarios):
            continue
        marks = np.einsum("ls,rlsn->rn", signature, weights[row:, ..., scenarios])
        mix = np.zeros(len(weights))
        mix[row:] = np.quantile(marks / marks[0], 0.5, axis=1, method="lower")
        own = own[..., scenarios]
        yield mix, scenarios, own
        weights[..., scenarios] -= np.multiply.outer(mix, own)


def _compiled(function: Callable[..., Any], *arguments: Any) -> Any:
    with jax.enable_x64(True):
        return jax.device_get(run_compiled(function, *arguments))


def _through_formula(
    reserve: Callable[..., Any], names: tuple[str, ...], weights: Any, *arguments: Any
) -> Any:
    arrays, rest = eqx.partition(arguments, eqx.is_inexact_array)

    def rows(arrays: Any) -> Any:
        figures = reserve(*eqx.combine(arrays, rest)).figures
        return weights @ jnp.array([figures[name] for name in names], float)

    return jax.jacrev(rows)(arrays)


def _through_scenario_values(terms: GroupTerms, ledger: Ledger, weights: ScenarioValues) -> Any:
    def weighted(arguments: tuple[GroupTerms, Ledger]) -> Any:
        pairs = zip(weights, scenario_values(*arguments), strict=True)
        return sum(jnp.sum(weight * values) for weight, values in pairs if weight is not None)

    return eqx.filter_grad(weighted)((terms, ledger))


def _floats(tree: Any) -> list[np.ndarray]:
    return [it for it in jax.tree.leaves(tree) if eqx.is_inexact_array(it)]


def _floats_like(base: Any, near: Any) -> list[np.ndarray]:
    """All else must be as it was."""
    (ours, form), (theirs, other) = jax.tree.flatten(base), jax.tree.flatten(near)
    if form != other:  # type: ignore[operator]
        raise Unseen
    for one, two in zip(ours, theirs, strict=True):
        if not (one is two or eqx.is_inexact_array(one) or np.array_equal(one, two)):
            raise Unseen
    return _floats(theirs)


def _zeros(array: np.ndarray, rows: int) -> _Slopes:
    return _Slopes(array, np.zeros((rows, *without_repeats(np.asarray(array)).shape)))


def _added_up(slopes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return slopes.sum(axis=tuple(n for n, size in enumerate(shape) if size == 1), keepdims=True)
