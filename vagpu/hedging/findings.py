"""What a part of the hedge model adds to a result folder."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Findings:
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __or__(self, other: "Findings") -> "Findings":
        summary, tables = self.summary | other.summary, self.tables | other.tables
        return Findings(summary, tables, self.warnings + other.warnings)
