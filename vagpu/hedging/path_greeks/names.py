"""Which Greeks a programme works with, and what they are called."""

from typing import Any, NamedTuple

from vagpu.economy.curves import tenor_name

Greeks = dict[str, Any]
"""Amounts of currency, by name."""


class GreekNames(NamedTuple):
    indices: tuple[str, ...]
    key_tenors: tuple[float, ...]

    @property
    def deltas(self) -> dict[str, str]:
        return {index: f"delta_{index}" for index in self.indices}

    @property
    def rhos(self) -> dict[float, str]:
        return {tenor: f"rho_{tenor_name(tenor)}" for tenor in self.key_tenors}

    @property
    def every(self) -> list[str]:
        return ["value", *self.deltas.values(), *self.rhos.values(), "vega", "gamma"]
