"""What an edition of the Valuation Manual prescribes, and what it forbids."""

import datetime
import functools
import tomllib
from pathlib import Path
from typing import Any

from vagpu.core.errors import Problems, setting_error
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

    def warnings(self, model: Model) -> list[str]:
        year, notes = self.valuation_date.year, []
        later = [rules(path.stem)["year"] for path in _FOLDER.glob("vm21-*.toml")]
        if later := [each for each in later if self.rules["year"] < each <= year]:
            notes.append(f"The {max(later)} edition of VM-21 applies on this valuation date.")
        elif year < self.rules["year"] - 1:  # The year end before an edition opens its first year.
            notes.append(f"The {year} edition of VM-21 applies on this valuation date.")
        files_apply = self.rules["scenario_files"] and year >= self.rules["year"]
        if model.scenario_settings.risk_neutral:
            notes.append("The scenarios are risk-neutral; VM-21 Section 8 needs real-world ones.")
        elif files_apply and model.scenario_settings.path is None:
            notes.append(
                f"{self.clause('Section 8')} prescribes the NAIC's scenario files. Generated "
                "scenarios need the demonstration that it asks of another generator."
            )
        return notes
