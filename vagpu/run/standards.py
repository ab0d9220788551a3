"""From the run file's `standard` to the code that implements it."""

from vagpu.reserves.model import Model
from vagpu.reserves.standard import Standard
from vagpu.run.inputs import Inputs


def prepare_standard(inputs: Inputs, model: Model, base: Standard | None = None) -> Standard:
    """Checks all that the standard needs, and projects nothing."""
    with inputs.run_file.naming_problems():
        _ = model.general_account  # reads and checks the tables of assets
        standard = inputs.settings.rules(model, inputs.settings, base)
        model.inforce.raise_problems()
    return standard
