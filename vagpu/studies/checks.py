"""What `vagpu check` validates beyond a valuation's own inputs."""

from vagpu.core.errors import Problems
from vagpu.reserves.model import Model
from vagpu.run.inputs import Inputs
from vagpu.studies.prudent.death_experience import read_experience
from vagpu.studies.prudent.lapses import read_lapses
from vagpu.studies.prudent.margins import margins_to_try
from vagpu.studies.sweep import check_sweep


def check_studies(inputs: Inputs, model: Model) -> None:
    """`[sweep]`, `[prudent]` and every file that it names. Nothing is projected."""
    prudent, problems = inputs.settings.prudent, Problems()
    with inputs.run_file.naming_problems():
        with problems.gather():
            check_sweep(inputs)
        with problems.gather():
            margins_to_try(inputs)
        if prudent.mortality is not None:
            with problems.gather():
                read_experience(inputs)
        if prudent.lapses is not None:
            with problems.gather():
                read_lapses(inputs, model, prudent.lapses)
        problems.raise_any()
