"""From the run file's `standard` to the code that implements it."""

from vagpu.core.errors import setting_error
from vagpu.reserves.model import Model
from vagpu.reserves.registry import standard_named, standard_names
from vagpu.reserves.standard import Standard
from vagpu.run.inputs import Inputs


def prepare_standard(inputs: Inputs, model: Model, base: Standard | None = None) -> Standard:
    """Checks all that the standard needs, and projects nothing."""
    with inputs.run_file.naming_problems():
        if model.block.has_segments and not inputs.settings.rules.values_segments:
            able = [name for name in standard_names() if standard_named(name).values_segments]
            cause = f"{inputs.settings.standard} has no rule for index-linked segments; use one of "
            raise setting_error("standard", cause + ", ".join(able))
        _ = model.general_account  # reads and checks the tables of assets
        standard = inputs.settings.rules(model, inputs.settings, base)
        model.inforce.raise_problems()
    return standard
