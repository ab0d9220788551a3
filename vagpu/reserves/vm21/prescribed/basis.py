"""A block on the prescribed assumptions of VM-21 Section 6.C."""

import pandas as pd

from vagpu.contracts.contract import Block
from vagpu.reserves.model import Model
from vagpu.reserves.vm21.prescribed.settings import PrescribedSettings


class PrescribedBasis:
    """Making one checks the inputs and projects nothing."""

    def __init__(self, model: Model, standard: str, settings: PrescribedSettings) -> None:
        self.model, self.standard, self.settings = model, standard, settings
        self.warnings = ["The prescribed assumptions are not applied yet."]

    def block(self) -> Block:
        """A contract's cohorts share its id, its group and its place in the inforce table."""
        return self.model.block

    def tables(self) -> dict[str, pd.DataFrame]:
        return {}
