"""The slope of a valuation's figures along one input."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vagpu.core.command import command
from vagpu.core.errors import InputError
from vagpu.core.warning import unheard
from vagpu.reserves.model import Model
from vagpu.reserves.standard import Standard
from vagpu.run.inputs import Inputs
from vagpu.run.standards import prepare_standard
from vagpu.run.valuation import value_model
from vagpu.studies.gradient.adjoint import Adjoint, ByRow, Unseen

# In shares of an input's size: for the arrays that it makes, and for a revaluation.
_SMALL_STEP, _LARGE_STEP = 1e-6, 0.01
_LEAST_SIZE = 0.01
# A term that moves by this many times the input, in proportion, may have jumped.
_STEEP = 3
# The chances of a change of regime move paths in jumps.
_JUMPS = ("p12", "p21")
_OF_FAIR_VALUE = ("funds", "products", "assumptions", "scenarios", "market", "fair_value", "stress")
_NOT_IN_FAIR_VALUE = {"expenses", "revenue_sharing", "guaranteed_revenue_sharing", "commissions"}

AT_A_LIMIT = "One-sided, as the input is at a limit."
REVALUED = "By revaluing, a step of 1% each way."
MOVES_THE_GREEKS = "It moves the Greeks that the hedging strategy trades on."
NOT_SMOOTH = "Its effect cannot be differentiated."


class Line(NamedTuple):
    """`moved` gives the inputs after a step, of which `size` is the order."""

    key: str
    size: float
    moved: Callable[[float], Inputs]


class Slope(NamedTuple):
    """NaN where only a revaluation would tell. `trades_fixed` is then the part that is known."""

    by_row: ByRow
    note: str = ""
    trades_fixed: ByRow | None = None


class Slopes:
    """Each of `rows` is a weighted sum of the summary's figures. `standard` has been valued."""

    def __init__(
        self, inputs: Inputs, standard: Standard, rows: Sequence[Mapping[str, float]]
    ) -> None:
        self._inputs, self._standard, self._rows = inputs, standard, rows
        self.adjoint: Adjoint | None = None
        self._hedged = _hedged_model(standard)
        if standard.valued and all(
            row.keys() <= standard.valued.reserve.figures.keys() for row in rows
        ):
            self.adjoint = Adjoint(standard, rows)

    def along(self, line: Line, may_revalue: bool) -> Slope | None:
        """None if the input cannot move by itself."""
        with command(), unheard():
            if (first := _stepped(line, _SMALL_STEP)) is None:
                return None
            slope = Slope(np.full(len(self._rows), np.nan), NOT_SMOOTH)
            if self.adjoint is not None and not line.key.endswith(_JUMPS):
                with contextlib.suppress(Unseen):
                    slope = self._differentiated(self.adjoint, line, *first, may_revalue)
            if may_revalue and np.isnan(slope.by_row).any():
                return Slope(_central(line, self._figures), REVALUED)
            return slope

    def _differentiated(
        self, adjoint: Adjoint, line: Line, step: float, moved: Inputs, may_revalue: bool
    ) -> Slope:
        def opposite() -> Standard:
            return self._nearby(line.moved(-step))

        is_at_limit = step < 0 or (not line.size and _step(line, -step) is None)
        near, note = self._nearby(moved), AT_A_LIMIT * is_at_limit
        moves_greeks = self._take_over_hedges(near, line.key)
        try:
            by_row = adjoint.change(near, opposite, _STEEP * _SMALL_STEP) / step
        except InputError:
            by_row, note = adjoint.change(near) / step, AT_A_LIMIT
        if not moves_greeks:
            return Slope(by_row, NOT_SMOOTH if np.isnan(by_row).any() else note)
        if not may_revalue:
            return Slope(by_row * np.nan, MOVES_THE_GREEKS, by_row)
        model, cash = _hedged_model(near), _central(line, self._trades)
        assert model is not None and self._hedged is not None
        model.hedges = model.programme.given(_cash(self._hedged) + step * cash)
        return Slope(adjoint.change(near) / step, f"The strategy's trades: {REVALUED.lower()}")

    def _nearby(self, moved: Inputs) -> Standard:
        base, inputs = self._standard.model, self._inputs
        ours, theirs = (
            (it.settings.assets, [(f.proxy, f.tracking_error) for f in it.catalogue.funds.values()])
            for it in (inputs, moved)
        )
        is_same = moved.scenarios is inputs.scenarios and ours == theirs
        model = replace(moved, memory=None).model(market=base.market if is_same else None)
        return prepare_standard(moved, model, self._standard)

    def _take_over_hedges(self, near: Standard, key: str) -> bool:
        """Spares `near` the work of hedging. True if its trades are then not its own."""
        base, model = self._hedged, _hedged_model(near)
        if base is None or model is None:
            return False
        is_same = model.market is base.market and model.hedging == base.hedging
        if is_same:
            model.hedges = base.hedges
        if (ours := base.programme.dynamic) is None or (theirs := model.programme.dynamic) is None:
            return False
        moves_greeks = _moves_greeks(key, base)
        if not is_same:
            if key.startswith("hedging.") and not moves_greeks:
                theirs.desk = theirs.desk_on(model.programme.path, ours.desk.guarantees)
                model.hedges = model.programme.given(theirs.trades().cash)
            else:
                model.hedges = model.programme.given(_cash(base))
        return moves_greeks

    def _trades(self, moved: Inputs) -> np.ndarray:
        model = _hedged_model(self._nearby(moved))
        assert model is not None and model.programme.dynamic is not None
        return model.programme.dynamic.trades().cash

    def _figures(self, moved: Inputs) -> ByRow:
        summary = value_model(moved, moved.model(), manifest={}).summary
        return np.array([sum(it * summary[name] for name, it in row.items()) for row in self._rows])


def _hedged_model(standard: Standard) -> Model | None:
    return next((projection.model for projection in standard.projections().values()), None)


def _cash(model: Model) -> np.ndarray:
    """Of the strategy's trades."""
    assert model.hedges.traded is not None
    return model.hedges.traded.cash - model.programme.run_off.cash


def _moves_greeks(key: str, model: Model) -> bool:
    names = key.split(".")
    if names[0] == "assets":
        accounts = (batch.contracts.product.fixed_account for batch in model.block.batches)
        return any(it is not None and it.spread is not None for it in accounts)
    return "implied_volatility" in names or (
        names[0] in _OF_FAIR_VALUE and _NOT_IN_FAIR_VALUE.isdisjoint(names)
    )


def _step(line: Line, step: float) -> Inputs | None:
    try:
        return line.moved(step)
    except InputError:
        return None


def _stepped(line: Line, share: float) -> tuple[float, Inputs] | None:
    """A step up or, at a limit, down."""
    size = share * max(line.size, _LEAST_SIZE)
    return next(((step, it) for step in (size, -size) if (it := _step(line, step))), None)


def _central(line: Line, measure: Callable[[Inputs], np.ndarray]) -> np.ndarray:
    """One-sided at a limit."""
    size = _LARGE_STEP * max(line.size, _LEAST_SIZE)
    ends = {step: measure(it) for step in (size, -size) if (it := _step(line, step))}
    if len(ends) == 1:
        ends[0.0] = measure(line.moved(0.0))
    (first, one), (second, other) = ends.items()
    return (one - other) / (first - second)
