"""The run file's `[fair_value]`: the risk-neutral basis on which guarantees are priced."""

from vagpu.core.settings import Settings
from vagpu.economy import ScenarioSettings


class FairValueSettings(Settings):
    """Without `scenarios`, the run's own are used, and must be risk-neutral."""

    scenarios: ScenarioSettings | None = None
