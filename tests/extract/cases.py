"""Two funds and two products, of which one has a GMDB and a fixed account."""

from pathlib import Path

import numpy as np
import pytest

import vagpu
from tests.cases import bare_run
from vagpu.core.command import command
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

HEAD = "contract_id,product,sex,birth_date,issue_date"
DATES = "1960-12-31,2018-12-31"
LIFE = f"plan,M,{DATES}"


def run(**inforce):
    death = {"riders": {"gmdb": {}}, "fixed_account": {"guaranteed_rate": 0.01}}
    return bare_run(inforce=inforce, funds={"bond": {"proxy": "US"}}, products={"death": death})


def loaded(source, inforce=None):
    """The inputs, and their warnings as one text."""
    with command(keeps_warnings=True) as heard:
        inputs = load_inputs(read_run_file(source), inforce)
        warn_of_idle_inputs(inputs, "run")
    return inputs, "\n".join(heard.warnings)


def accounts(inputs):
    """Each contract's money in equity, in bond and in the fixed account, as it is projected."""
    found = np.zeros((len(inputs.block), 3))
    for batch in inputs.block.batches:
        it = batch.contracts
        amounts = it.holdings.share * it.separate_account[:, None]
        np.add.at(found, (batch.positions[:, None], it.holdings.fund), amounts)
        found[batch.positions, 2] = 0 if it.fixed_account is None else it.fixed_account
    return dict(zip(inputs.block.ids, found.round(6).tolist(), strict=True))


def faults(source):
    with pytest.raises(vagpu.InputError) as caught:
        loaded(source)
    return [str(it).replace(f"{Path.cwd()}/", "") for it in caught.value.problems]
