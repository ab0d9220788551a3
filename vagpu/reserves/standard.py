"""What a standard answers for itself. `registry` lists them."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from vagpu.core.errors import InputError, Problem
from vagpu.core.settings import Settings
from vagpu.engine.deal import Deal, Tolerance
from vagpu.reserves.model import Basis, Model, Outcome
from vagpu.reserves.statutory.explanation import Explanation
from vagpu.reserves.statutory.formula import Scalar
from vagpu.reserves.statutory.projection import Projection, Values, expecting
from vagpu.reserves.statutory.scenario_values import ScenarioValues
from vagpu.reserves.statutory.tolerance import Search
from vagpu.reserves.statutory.tolerance_exhibits import add_demonstration

OF_A_CTE = ("reserve", "scenarios", "assets", "hedging")
NEEDS_PRESCRIBED_RUN = "needs a VM-21 standard and a numbered scenario"


class Reserve(Protocol):
    @property
    def figures(self) -> dict[str, Scalar]:
        """Under the summary's keys, `aggregate_reserve` among them."""


class Valued(NamedTuple):
    values: dict[str, Values]
    terms: Any
    reserve: Any


class Standard:
    """Making one reads and checks all that it needs, and projects nothing.

    It names its `projections`, and states its `reserve` as a pure formula of their values and of
    its `terms`. Valuing and differentiating both call that. `exhibits` makes the tables. One that
    has no formula overrides `value`, and is differentiated by revaluing it.

    `settings` is the whole run file. `base` is the same standard on inputs a little way off, whose
    samples it keeps, and whose work it may reuse.
    """

    names: ClassVar[tuple[str, ...]]  # the values of `standard`
    tables: ClassVar[tuple[str, ...]] = OF_A_CTE  # and keys, of the run file, that it reads
    own_tables: ClassVar[dict[str, type[Settings]]] = {}  # those that it adds to the run file
    parts: ClassVar[tuple[str, ...]] = ()  # the figures that `vagpu sensitivities` also gives
    memorandum: ClassVar[str] = "appendix-8"  # an outline in report/wording
    prudent_rules: ClassVar[str] = "ag43"  # a set in prudent_mortality.toml
    calibration_table: ClassVar[str | None] = "ag43"  # None for a formula, which has no CTE
    calibration_note: ClassVar[str] = "The points are those of AG 43 A5.2."
    requires_calibration: ClassVar[bool] = True
    fixed_cte_level: ClassVar[float | None] = None
    has_own_revenue_limits: ClassVar[bool] = False
    has_alternative_methodology: ClassVar[bool] = False
    values_segments: ClassVar[bool] = False
    fair_value_clause: ClassVar[str | None] = None  # that wants best efforts below it explained
    terms_may_jump: ClassVar[bool] = False

    valued: Valued | None = None
    deal: Deal | None = None  # on which it was valued, under a tolerance

    def __init__(self, model: Model, settings: Any, base: Any = None) -> None:
        self.model = model

    @classmethod
    def reads_scenarios(cls, settings: Any) -> bool:
        return cls.calibration_table is not None

    @classmethod
    def tenors(cls, settings: Any) -> set[float]:
        """The yields that it needs."""
        return set()

    @classmethod
    def other_inforce(cls, settings: Any) -> str | None:
        """The key of a file that it projects in place of the inforce, if any."""
        return None

    def projections(self) -> dict[str, Projection]:
        return {}

    def terms(self, values: dict[str, Values] | None) -> Any:
        """What else its formula takes. With a `base`, nothing was projected."""
        return None

    @staticmethod
    def reserve(values: dict[str, Values], terms: Any) -> Reserve:
        raise NotImplementedError

    def exhibits(self, valued: Valued) -> Outcome:
        raise NotImplementedError

    def value(self) -> Outcome:
        projections, tolerance = self.projections(), self.model.projector.tolerance
        search = self.search(tolerance) if tolerance and projections else None
        estimate = search.estimate() if search and not search.obstacle else None
        if estimate:
            values, self.deal = estimate.sampled.values, estimate.sampled.deal
        else:
            with expecting(projections.values()):
                values = {name: projection.values() for name, projection in projections.items()}
        terms = self.terms(values)
        self.valued = Valued(values, terms, self.reserve(values, terms))
        outcome = self.exhibits(self.valued)
        figures = {key: float(it) for key, it in self.valued.reserve.figures.items()}
        outcome.summary = outcome.summary | figures
        if search:
            add_demonstration(outcome, search, estimate, self.parts)
        return outcome

    def search(self, tolerance: Tolerance) -> Search:
        """For a deal. A term that would need a projection of its own is unknown to it."""
        terms = functools.cache(lambda: self.terms(None))

        def figures(values: dict[str, Values]) -> dict[str, Scalar]:
            return self.reserve(values, terms()).figures

        level = self.fixed_cte_level or self.model.reserve.cte_level
        return Search(self.projections(), figures, tolerance, level, self.model)

    def hedged_values(self, valued: Valued) -> tuple[ScenarioValues, ScenarioValues]:
        """With a hedging strategy: those of best efforts, and the adjusted."""
        values = next(iter(valued.values.values()))
        return values[Basis()], values[Basis(best_efforts=False)]

    def discount(self) -> Float[np.ndarray, "time scenario"]:
        """Before tax, on the investment strategy that it was valued on."""
        return self.model.general_account.discount()

    def kinks(self, valued: Valued) -> Iterator[tuple[str, str]]:
        """Each figure that a floor or a maximum holds, and how."""
        yield from ()

    def contributions(self, terms: Any, by_terms: Any) -> np.ndarray | float:
        """Each contract's weight, times the derivative by it through `terms`."""
        return 0.0

    def explanation(self, contract: str | None, prescribed: bool) -> Explanation:
        if prescribed:
            raise InputError(Problem("prescribed", NEEDS_PRESCRIBED_RUN))
        if self.calibration_table is None:
            cause = 'is a formula reserve, with no scenario to trace; standard = "cte" has them'
            raise InputError(Problem(self.names[0], cause))
        return Explanation.of(self.traced_model(contract), contract)

    def traced_model(self, contract: str | None) -> Model:
        return self.model
