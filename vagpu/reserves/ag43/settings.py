"""The run file's `[ag43]`."""

from vagpu.core.settings import Settings


class Ag43Settings(Settings):
    pass
