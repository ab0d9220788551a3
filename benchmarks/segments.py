"""The example `index-linked` at any size, by repeating the contracts that hold segments."""

import tempfile
from pathlib import Path

import pandas as pd
from harness import TEN_YEARS_MONTHLY

from vagpu.reserves.model import Model
from vagpu.run.examples import EXAMPLES, RUN_FILE_NAME
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

EXAMPLE = EXAMPLES / "index-linked"


def segments_model(contracts: int, scenarios: int) -> Model:
    """Terms begin on four dates a year, as they do in the example."""
    inforce, segments = (pd.read_csv(EXAMPLE / f"{it}.csv") for it in ("inforce", "segments"))
    inforce = inforce[inforce["contract_id"].isin(segments["contract_id"])]
    inforce = inforce.sample(contracts, replace=True, random_state=1, ignore_index=True)
    segments = inforce[["contract_id"]].reset_index().merge(segments)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "segments.csv")
        segments.assign(contract_id=segments.pop("index")).to_csv(path, index=False)
        settings = {
            **TEN_YEARS_MONTHLY,
            "scenarios.count": scenarios,
            "inforce.segments": str(path),
        }
        run = read_run_file(EXAMPLE / RUN_FILE_NAME, settings)
        return load_inputs(run, inforce.assign(contract_id=inforce.index)).model()
