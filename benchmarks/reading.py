"""Reading and validating an inforce CSV file, against a bare pyarrow read of it.

python benchmarks/reading.py [--contracts 1000000] [--json]
"""

import argparse
import tempfile
from pathlib import Path

import pyarrow
import pyarrow.csv
from blocks import demo_block
from harness import DEMO, best_times, report

from vagpu.contracts.inforce import read_inforce
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

TARGET = 5.0


def measure(contracts: int, repeats: int) -> dict[str, float]:
    run = read_run_file(DEMO, {"scenarios.count": 1, "projection.years": 1})
    inputs = load_inputs(run, demo_block(100))
    settings = inputs.settings
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "inforce.csv")
        demo_block(contracts).to_csv(path, index=False)
        seconds = best_times(
            {
                "pyarrow": lambda: pyarrow.csv.read_csv(path),
                "vagpu": lambda: read_inforce(
                    path,
                    settings.inforce,
                    inputs.catalogue,
                    settings.valuation_date,
                    settings.reserve.group_by,
                ),
            },
            repeats,
        )
        megabytes = path.stat().st_size / 1e6
    return {
        "contracts": contracts,
        "file_mb": megabytes,
        "threads": pyarrow.cpu_count(),
        "pyarrow_seconds": seconds["pyarrow"],
        "read_and_validate_seconds": seconds["vagpu"],
        "ratio": seconds["vagpu"] / seconds["pyarrow"],
        "target_ratio": TARGET,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    report(measure(arguments.contracts, arguments.repeats), arguments.json)
