"""The proxy: a network fitted to pathwise values and derivatives, on scenarios of its own."""

import numpy as np

from vagpu.engine.projector import Projector
from vagpu.hedging.path_greeks.continuation import Branch, Outer, real_world_state
from vagpu.hedging.path_greeks.features import Features, in_lanes
from vagpu.hedging.path_greeks.names import Greeks
from vagpu.hedging.path_greeks.nested import by_name
from vagpu.hedging.path_greeks.network import fit, predict
from vagpu.hedging.path_greeks.pathwise import BRANCHES, LANES, PAIRS, Guarantees, lanes_of
from vagpu.hedging.settings import ProxySettings
from vagpu.hedging.streams import Stream

# A path is also seen at this many later steps. Far from its branch it is unlike a real-world one.
_LATER_STEPS, _LATER_YEARS = 11, 8
_FURTHEST = 6.0  # in standard deviations: the network is not trusted to extrapolate


class Proxy:
    """Making one fits it."""

    def __init__(self, guarantees: Guarantees, training: Outer, settings: ProxySettings) -> None:
        self._guarantees, self._settings, self._training = guarantees, settings, training
        self._features = Features(guarantees, settings.contracts, training.market)
        batches = guarantees.in_threads(self._examples, list(enumerate(self._plan())))
        features, labels = map(np.concatenate, zip(*batches, strict=True))
        self._centre = features.mean(axis=0, dtype=np.float64).astype(np.float32)
        self._spread = np.maximum(features.std(axis=0, dtype=np.float64), 2e-3).astype(np.float32)
        labels /= features[:, :1]
        self._scale = np.sqrt(np.mean(labels.astype(np.float64) ** 2, axis=0)).astype(np.float32)
        labels /= np.where(self._scale > 0, self._scale, 1)
        seed = guarantees.seed, Stream.FIT
        self._network = fit(self._standardised(features), labels, settings.training_steps, seed)

    def greeks(self, outer: Outer) -> Greeks:
        """[step, scenario] arrays."""
        guarantees, count = self._guarantees, outer.market.scenarios
        steps, controlled = np.arange(guarantees.steps), guarantees.basis.frame.controlled.values()

        def one_batch(projector: Projector, first: int) -> np.ndarray:
            scenarios = np.arange(first, first + LANES).clip(max=count - 1)
            market = in_lanes(outer.market, scenarios)
            past = self._features.past(projector, market)
            state = np.stack(
                [
                    real_world_state(outer.path, step, scenarios, controlled)
                    for step in steps.tolist()
                ],
                1,
            )
            rows = self._features.rows(past, state, steps)
            greeks = predict(self._network, self._standardised(rows)) * rows[:, :1] * self._scale
            return greeks.T.reshape(-1, len(steps), LANES)

        batches = list(guarantees.in_threads(one_batch, range(0, count, LANES)))
        return by_name(guarantees, outer, np.concatenate(batches, -1, dtype=float)[..., :count])

    def _standardised(self, features: np.ndarray) -> np.ndarray:
        return ((features - self._centre) / self._spread).clip(-_FURTHEST, _FURTHEST)

    def _plan(self) -> list[list[Branch]]:
        """Each batch branches all along the projection, so that no date has one sample's error."""
        guarantees, batches = self._guarantees, self._settings.paths // LANES
        random = np.random.default_rng((guarantees.seed, Stream.TRAINING_PLAN))
        steps = guarantees.steps
        window = min(12 * _LATER_YEARS // guarantees.projector.months_per_step, steps)
        count = batches * BRANCHES
        # The first steps are on no earlier branch, so they get more of their own.
        starts = ((np.arange(count) + 0.5) / count * (steps + window / 4) - window / 4).clip(min=0)
        scenarios = np.resize(random.permutation(self._training.market.scenarios), (count, PAIRS))

        def branch(number: int) -> Branch:
            step = int(starts[number])
            later = random.permutation(np.arange(step + 1, min(step + window, steps)))
            seen_at = np.append(step, later[:_LATER_STEPS])
            seed = guarantees.seed, Stream.TRAINING_PATHS, number
            return Branch(step, scenarios[number], seed, seen_at)

        return [[*map(branch, range(first, count, batches))] for first in range(batches)]

    def _examples(
        self, projector: Projector, task: tuple[int, list[Branch]]
    ) -> tuple[np.ndarray, np.ndarray]:
        (number, branches), guarantees, features = task, self._guarantees, self._features
        seed = guarantees.seed, Stream.TRAINING_CONTRACTS, number
        block = guarantees.sampler.sample(self._settings.contracts, seed)
        valued = guarantees.value(projector, block, self._training, branches)
        past = features.past(projector, valued.market)
        rows = [
            features.rows(past[..., lanes_of(place)], spliced.state, branch.seen_at)
            for place, (branch, spliced) in enumerate(zip(branches, valued.spliced, strict=True))
        ]
        labels = [each.reshape(len(each), -1).T for each in valued.greeks]
        return np.concatenate(rows), np.concatenate(labels, dtype=np.float32)
