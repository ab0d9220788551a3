"""A book's risk-neutral scenarios, in batches of a size that keeps memory modest."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vagpu.contracts.contract import Block
from vagpu.core.errors import InputError, Problem, setting_error
from vagpu.economy.draws import BLOCK_SCENARIOS
from vagpu.economy.settings import DEFAULT_COUNT
from vagpu.engine.book import Book
from vagpu.engine.derivatives import Derivatives, Direction, derivatives
from vagpu.engine.projector import TILE_WIDTH, Progress
from vagpu.hedging.clocks import Clock, Clocks
from vagpu.hedging.estimates import LEAST_SCENARIOS, Figure
from vagpu.hedging.fair_value_settings import MEASURES, FairValueSettings
from vagpu.hedging.generated_paths import GeneratedBatch, quotes_of
from vagpu.hedging.pricing import Priced, PricingModel, pricing_model
from vagpu.hedging.stored_paths import StoredBatch, martingale_failures, stored_paths
from vagpu.hedging.timed_paths import ActualDays, TimedPaths, WholeSteps

# The numbers in one batch of paths and their directions. A few copies of them are alive at a time.
BATCH_NUMBERS = 12_000_000
_NEED_A_MODEL = ("rho", "vega")
# The draws that fill in a month are the same streams, from a block that no count reaches.
_BRIDGING_BLOCK = 2**24


class ScenarioBatch(NamedTuple):
    """Every batch has one shape, so the last has spare scenarios after those that are `used`."""

    used: int
    paths: GeneratedBatch | StoredBatch


class Pricer:
    """Making one checks its inputs, and projects nothing."""

    def __init__(
        self, book: Book, settings: FairValueSettings, model: PricingModel | None = None
    ) -> None:
        self.book, self.settings = book, settings
        self.model = model = model or _with_own_credit(pricing_model(book, settings), settings)
        self.measures = self._measures()
        self.quotes: tuple[Figure, ...] = ()
        self.clocks = Clocks(book, splits_near="theta" in self.measures)
        self.block, self.warnings = self.clocks.block, [*self.clocks.warnings]
        if model.market is None:
            self._stored = stored_paths(book, model, settings.index_names)
            self.count = len(self._stored.discount)
        else:
            self.count = model.settings.count or DEFAULT_COUNT
            quotes = quotes_of(model.frame, model.market)
            self.quotes = tuple(quote for quote in quotes if quote.measure in self.measures)
        if self.count < LEAST_SCENARIOS:
            cause = f"should be at least {LEAST_SCENARIOS} for a standard error, not {self.count}"
            raise setting_error(f"{model.key}.count", cause)
        if model.market is None:
            self._check_martingales()

    def _measures(self) -> tuple[str, ...]:
        impossible = _NEED_A_MODEL if self.model.market is None else ()
        if self.settings.measures is None:
            return tuple(measure for measure in MEASURES if measure not in impossible)
        if refused := [measure for measure in impossible if measure in self.settings.measures]:
            cause = f'stored scenarios give no {" or ".join(refused)}; use model = "risk-neutral"'
            raise setting_error("fair_value.measures", cause)
        return self.settings.measures

    def _check_martingales(self) -> None:
        if not (failures := "; ".join(martingale_failures(self._stored))):
            return
        if self.settings.scenarios is None:
            cause = f"are not risk-neutral: {failures}. Add [fair_value.scenarios]"
            raise setting_error("scenarios", cause)
        self.warnings.append(f"The scenarios do not look risk-neutral: {failures}.")

    def batch_size(self, directions: int = 0) -> int:
        frame, months = self.model.frame, self.book.scenarios.months
        rows = len(frame.proxies) + len(frame.tenors) + 3
        of_market = rows * months // frame.months_per_step + self.book.projector.engine.chunk_size
        of_generator = months * (3 * len(frame.indices) + int(sum(frame.tenors)) + 2)
        if self.clocks.day.any():
            of_market, of_generator = of_market + 2 * rows * months, 2 * of_generator
        blocks = BATCH_NUMBERS // ((1 + directions) * of_market + of_generator) // BLOCK_SCENARIOS
        batches = -(-self.count // (BLOCK_SCENARIOS * max(blocks, 1)))
        unit = TILE_WIDTH if batches == 1 else BLOCK_SCENARIOS
        return unit * -(-self.count // (batches * unit))

    def batches(self, size: int, first: int = 0) -> Iterator[ScenarioBatch]:
        return (self.batch(start, size) for start in self.shown(range(0, self.count, size), first))

    def shown(self, pieces: Sequence[Any], first: int = 0) -> Iterator[Any]:
        """While each piece of work is in hand, progress is its share of the whole."""
        projector = self.book.projector
        shown = projector.progress
        try:
            for number, piece in enumerate(pieces[first:], first):
                if shown:
                    projector.progress = functools.partial(_of_all, shown, number, len(pieces))
                yield piece
        finally:
            projector.progress = shown

    def batch(self, start: int, size: int) -> ScenarioBatch:
        model, count = self.model, min(size, self.count - start)
        if model.market is None:
            rows = np.arange(start, start + size) % self.count
            return ScenarioBatch(count, StoredBatch.of(model.frame, self._stored, rows))
        draws = functools.partial(model.draws, self.book.scenarios.months, size)
        block = start // BLOCK_SCENARIOS
        bridging = draws(_BRIDGING_BLOCK + block) if self.clocks.day.any() else None
        paths = GeneratedBatch(model.frame, model.market, draws(block), bridging)
        return ScenarioBatch(count, paths)

    @functools.cached_property
    def parts(self) -> list[tuple[Clock, Block]]:
        return self.clocks.parts(self.block)

    def timed(self, paths: Any, clock: Clock) -> TimedPaths:
        book = self.book
        if not clock.day:
            return WholeSteps(paths, book.months_per_step)
        months = clock.months(book.valuation_date, book.scenarios.months)
        return ActualDays(paths, months, clock.is_near)

    def values(
        self, paths: Any, parts: list[tuple[Clock, Block]] | None = None, shocks: Any = None
    ) -> Iterator[Derivatives]:
        """Each contract on its own clock, after these instant returns on the funds."""
        for clock, block in self.shown(self.parts if parts is None else parts):
            today = self.timed(paths, clock).today
            market = today.market._replace(shocks=shocks)
            yield from self.project(today._replace(market=market), block=block)

    def project(
        self,
        priced: Priced,
        *,
        block: Block | None = None,
        directions: Sequence[Direction] = (),
        by_market: bool = False,
        skipped: int = 0,
    ) -> Iterator[Derivatives]:
        block = self.block if block is None else block
        chunks = derivatives(
            self.book.projector,
            block,
            *priced,
            directions=directions,
            by_market=by_market,
            skipped=skipped,
        )
        for chunk in chunks:
            if not (finite := np.isfinite(chunk.values).all(axis=1)).all():
                contract = block.ids.iloc[chunk.chunk.positions[finite.argmin()]]
                raise not_finite(f"the value of contract {contract}")
            yield chunk


def _with_own_credit(model: PricingModel, settings: FairValueSettings) -> PricingModel:
    """Here and not in `pricing_model`, since a reserve's strategy hedges the risk-free value."""
    spread = settings.own_credit_spread
    own_credit = tuple(spread.items()) if isinstance(spread, dict) else spread
    return replace(model, frame=model.frame._replace(own_credit=own_credit))


def _of_all(shown: Progress, batch: int, batches: int, done: int, whole: int) -> None:
    shown(batch * whole + done, batches * whole)


def not_finite(what: str) -> InputError:
    cause = f"{what} is not a finite number; look first at any rider or rule of your own"
    return InputError(Problem("projection", cause))
