"""The run file's `[alternative_methodology]`."""

from vagpu.core.settings import Settings


class AlternativeSettings(Settings):
    pass
