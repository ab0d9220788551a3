"""The run file's `[hedging]`: positions held, and a Clearly Defined Hedging Strategy."""

from vagpu.core.settings import Settings


class HedgingSettings(Settings):
    @property
    def indices(self) -> set[str]:
        """The real-world indices that hedges need, beside the funds' own."""
        return set()

    @property
    def tenors(self) -> set[float]:
        return set()
