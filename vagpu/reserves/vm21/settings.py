"""The run file's `[vm21]`."""

from vagpu.core.settings import Settings


class Vm21Settings(Settings):
    @property
    def tenors(self) -> set[float]:
        return set()
