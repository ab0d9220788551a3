"""The phase-ins of VM-21 2.B and 2.C, and Option 1 of the 2018 draft of 2.B."""

from typing import NamedTuple

from vagpu.core.errors import setting_error
from vagpu.reserves.statutory.formula import Scalar, inputs
from vagpu.reserves.vm21.edition import Edition
from vagpu.reserves.vm21.settings import PhaseInSettings, Vm21Settings


class PhaseIn(NamedTuple):
    r1: Scalar | None
    r2: Scalar
    scale: Scalar
    elapsed: int  # A
    months: int  # B

    @property
    def share_left(self) -> float:
        return max(self.months - self.elapsed, 0) / self.months

    def components(self, reserve: Scalar) -> dict[str, Scalar]:
        """Option 1's (A x R1 + (B - A) x R2) / B is the same formula, with R1 = D."""
        r1 = reserve if self.r1 is None else self.r1
        change = self.scale * (r1 - self.r2)
        return {"R1": r1, "R2": self.r2, "A": self.elapsed, "B": self.months, "C": change}


def deduction(phase_ins: dict[str, PhaseIn], reserve: Scalar) -> Scalar:
    return sum(it.share_left * it.components(reserve)["C"] for it in phase_ins.values())


def elected_phase_ins(settings: Vm21Settings, edition: Edition) -> dict[str, PhaseIn]:
    elected = {"phase_in": settings.phase_in, "scenario_phase_in": settings.scenario_phase_in}
    return {key: _checked(key, terms, edition) for key, terms in elected.items() if terms}


def phase_in_warnings(phase_ins: dict[str, PhaseIn]) -> list[str]:
    return [
        f"vm21.{key} has no effect: its {each.months} months are over."
        for key, each in phase_ins.items()
        if each.elapsed > each.months
    ]


def _checked(key: str, terms: PhaseInSettings, edition: Edition) -> PhaseIn:
    rule, date = edition.rules["phase_ins"].get(key), edition.valuation_date
    if rule is None:
        raise setting_error(f"vm21.{key}", f"{edition.clause('Section 2')} has no such phase-in")
    clause, start, months = edition.clause(rule["rule"]), rule["start"], terms.months
    if date < start:
        raise setting_error(f"vm21.{key}", f"{clause} allows it only from {start}")
    if months is not None and not rule["months"] <= months <= rule["most_months"]:
        allowed = " to ".join(map(str, sorted({rule["months"], rule["most_months"]})))
        raise setting_error(f"vm21.{key}.months", f"{clause} allows {allowed} months")
    if terms.method == "weighted" and key != "phase_in":
        raise setting_error(f"vm21.{key}.method", f'{clause} allows only "amortization"')
    tomorrow = date + date.resolution
    elapsed = 12 * (tomorrow.year - start.year) + tomorrow.month - start.month
    r1, r2, scale = inputs(terms.r1, terms.r2, terms.scale)
    return PhaseIn(r1, r2, scale, elapsed, months or rule["months"])
