"""The Aggregate Reserve."""

from vagpu.reserves.ag43.settings import Ag43Settings
from vagpu.reserves.alternative.settings import AlternativeSettings
from vagpu.reserves.model import Model, Outcome


class Ag43:
    def __init__(
        self, model: Model, settings: Ag43Settings, alternative: AlternativeSettings | None
    ) -> None:
        raise NotImplementedError

    def value(self) -> Outcome:
        raise NotImplementedError
