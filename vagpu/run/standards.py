"""From the run file's `standard` to the code that implements it."""

from vagpu.reserves.ag43.aggregate_reserve import Ag43
from vagpu.reserves.cte_amount import CteStandard
from vagpu.reserves.earlier.academy import Academy
from vagpu.reserves.earlier.ag34 import Ag34
from vagpu.reserves.earlier.ag39 import Ag39
from vagpu.reserves.earlier.mmmm import Mmmm
from vagpu.reserves.model import Model, Standard
from vagpu.reserves.vm21.aggregate_reserve import Vm21
from vagpu.run.inputs import Inputs


def prepare_standard(inputs: Inputs, model: Model) -> Standard:
    """Checks all that the standard needs, and projects nothing."""
    settings = inputs.settings
    standard: Standard
    with inputs.run_file.naming_problems():
        _ = model.general_account  # reads and checks the tables of assets
        if settings.standard == "cte":
            standard = CteStandard(model)
        elif settings.standard == "ag43":
            standard = Ag43(model, settings.ag43, settings.alternative_methodology)
        elif settings.standard.startswith("academy"):
            standard = Academy(model, settings.standard, settings.academy, settings.ag43)
        elif settings.standard == "ag34":
            standard = Ag34(model, settings.ag34, settings.ag43)
        elif settings.standard == "ag39":
            standard = Ag39(model, settings.ag39, settings.ag34, settings.ag43)
        elif settings.standard == "ag-mmmm":
            standard = Mmmm(model, settings.ag_mmmm, settings.ag39, settings.ag34, settings.ag43)
        else:
            standard = Vm21(
                model, settings.standard, settings.vm21, settings.alternative_methodology
            )
        model.inforce.raise_problems()
    return standard
