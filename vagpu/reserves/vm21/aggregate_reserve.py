"""The Aggregate Reserve."""

from vagpu.reserves.alternative.settings import AlternativeSettings
from vagpu.reserves.model import Model, Outcome
from vagpu.reserves.vm21.settings import Vm21Settings


class Vm21:
    def __init__(
        self,
        model: Model,
        standard: str,
        settings: Vm21Settings,
        alternative: AlternativeSettings | None,
    ) -> None:
        raise NotImplementedError

    def value(self) -> Outcome:
        raise NotImplementedError
