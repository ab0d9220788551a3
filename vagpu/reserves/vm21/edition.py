"""What an edition of the Valuation Manual prescribes, and what it forbids."""

import datetime
import functools
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from vagpu.core.errors import Problems, setting_error
from vagpu.economy import generator_of
from vagpu.reserves.model import Model

_FOLDER = Path(__file__).parent / "tables"


@functools.cache
def rules(name: str) -> dict[str, Any]:
    return tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))


class Edition:
    def __init__(self, standard: str, valuation_date: datetime.date) -> None:
        self.rules, self.valuation_date = rules(standard), valuation_date
        self.cte_level: float = self.rules["cte_level"]

    def clause(self, rule: str) -> str:
        return f"VM-21 {rule} ({self.rules['year']} edition)"

    def option(self, key: str, chosen: str | None) -> str:
        """The choice made for a key of `[vm21]`, or the edition's default."""
        option = self.rules["options"][key]
        chosen, rule = chosen or option["allowed"][0], self.clause(option["rule"])
        if chosen not in option["allowed"]:
            cause = f'{rule} does not allow "{chosen}"; use "{option["allowed"][0]}"'
            raise setting_error(f"vm21.{key}", cause)
        if self.valuation_date >= (end := option.get("before", {}).get(chosen, datetime.date.max)):
            cause = f'{rule} allows "{chosen}" only for valuation dates before {end}'
            raise setting_error(f"vm21.{key}", cause)
        return chosen

    def check(self, model: Model) -> None:
        problems = Problems()
        if model.reserve.cte_level != self.cte_level:
            cause = f"{self.clause('3.D')} prescribes {self.cte_level:.2f}"
            cause += '; other levels need standard = "cte"'
            problems += setting_error("reserve.cte_level", cause).problems
        if model.reserve.tax_rate:
            cause = f"{self.clause('4.A.1')} ignores income tax; capital takes vm21.c3.tax_rate"
            problems += setting_error("reserve.tax_rate", cause).problems
        hedging = model.hedging
        if hedging.positions and hedging.held_positions == "cash" and hedging.strategy is None:
            cause = f'{self.clause("9.C.2")} allows "cash" only with a future hedging strategy'
            problems += setting_error("hedging.held_positions", cause).problems
        problems.raise_any()

    def date_warnings(self) -> list[str]:
        year, own = self.valuation_date.year, self.rules["year"]
        if own - 1 <= year <= own:  # The year end before an edition opens its first year.
            return []
        return [f"The {year} edition of VM-21 applies on this valuation date."]

    def scenario_warnings(self, model: Model) -> list[str]:
        """By what the scenarios are, whether they were made in this run or read from files."""
        notes, generator = [], generator_of(model.scenario_settings)
        # In the year before, the edition's own generator is not yet prescribed.
        in_force = self.valuation_date.year >= self.rules["year"]
        wanted = self.rules["scenarios"]
        if generator == "risk-neutral":
            notes.append("The scenarios are risk-neutral; VM-21 Section 8 needs real-world ones.")
        elif in_force and generator != wanted["generator"]:
            notes.append(
                f"{self.clause('Section 8')} prescribes {wanted['name']}, and these scenarios "
                "are not from it. They need the demonstration that 8.E asks of another generator."
            )
        yields = model.scenarios.yields.values()
        if yields and not any(np.ptp(paths[:, -1]) > 0 for paths in yields):
            notes.append(
                "Treasury yields are the same in every scenario; "
                f"{self.clause('12.B.3.a')} needs them to be stochastic."
            )
        if in_force and model.scenarios.count < (least := wanted.get("least_count", 0)):
            notes.append(
                f"The run has {model.scenarios.count:,} scenarios. Fewer than {least:,} need "
                "support as a simplification: VM-21 8.F and 3.H, and VM-31 3.F.10.b."
            )
        return notes
