"""What a walk can record."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from vagpu.core.arrays import Value, times, total
from vagpu.projection.flows import Flows
from vagpu.projection.state import State

Added = tuple[Any, dict[str, Value]]

_LEAVING = {
    "death": "deaths",
    "surrender": "lapses",
    "annuitization": "annuitizations",
    "maturity": "maturities",
}
DECREMENTS = (*_LEAVING, "depletion")


class LedgerLines(NamedTuple):
    """These lines by step, added up over the contracts."""

    lines: tuple[str, ...]

    def start(self, state: State) -> None:
        return None

    def add(self, kept: None, state: State, flows: Flows, given: Any) -> Added:
        return None, {line: flows.line(line) for line in self.lines}

    def finish(self, kept: None, state: State) -> dict[str, Any]:
        return {}


class PresentValues(NamedTuple):
    """Each contract's sums of weight x line. It is given the weights by name, and then by line."""

    names: tuple[str, ...]

    def start(self, state: State) -> dict[str, Value]:
        return dict.fromkeys(self.names, 0.0)

    def add(self, kept: dict[str, Value], state: State, flows: Flows, given: Any) -> Added:
        def weighted(name: str) -> list[Value]:
            return [times(weight, flows.line(line)) for line, weight in given[name].items()]

        return {name: total([so_far, *weighted(name)]) for name, so_far in kept.items()}, {}

    def finish(self, kept: dict[str, Value], state: State) -> dict[str, Any]:
        return kept


class Decrements(NamedTuple):
    """The opening account value that leaves, by cause. Nothing counts once an account is empty."""

    def start(self, state: State) -> Value:
        return state.holding.account.value

    def add(self, funded: Value, state: State, flows: Flows, given: Any) -> Added:
        still_funded = jnp.where(state.holding.account.value > 0, funded, 0.0)
        leaving = {cause: times(funded, flows.line(line)) for cause, line in _LEAVING.items()}
        return still_funded, leaving | {"depletion": state.in_force * (funded - still_funded)}

    def finish(self, kept: Value, state: State) -> dict[str, Any]:
        return {}


class FinalState(NamedTuple):
    """Each contract's `state` where the market ends, from which another walk can start."""

    def start(self, state: State) -> None:
        return None

    def add(self, kept: None, state: State, flows: Flows, given: Any) -> Added:
        return None, {}

    def finish(self, kept: None, state: State) -> dict[str, Any]:
        return {"state": state}


class Together(NamedTuple):
    observers: tuple[Any, ...]

    def start(self, state: State) -> list[Any]:
        return [observer.start(state) for observer in self.observers]

    def add(self, kept: list[Any], state: State, flows: Flows, given: Any) -> Added:
        pairs = zip(self.observers, kept, strict=True)
        added = [observer.add(own, state, flows, given) for observer, own in pairs]
        return [own for own, _ in added], {k: it for _, each in added for k, it in each.items()}

    def finish(self, kept: list[Any], state: State) -> dict[str, Any]:
        pairs = zip(self.observers, kept, strict=True)
        return {k: it for observer, own in pairs for k, it in observer.finish(own, state).items()}
