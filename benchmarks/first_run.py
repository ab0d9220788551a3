"""`vagpu demo` with nothing compiled, against the same run once it is.

python benchmarks/first_run.py [--json]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import report, timed


def demo_seconds(folder, cache):
    command = [sys.executable, "-m", "vagpu", "demo", "--out", Path(folder, "results")]
    environment = os.environ | {"VAGPU_CACHE": str(Path(folder, cache))}
    return timed(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))[
        0
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        caches = [f"cache-{n}" for n in range(arguments.repeats)]
        pairs = [(demo_seconds(folder, it), demo_seconds(folder, it)) for it in caches]
    cold, warm = map(min, zip(*pairs, strict=True))
    report(
        {"cold_seconds": cold, "warm_seconds": warm, "cold_over_warm": cold / warm}, arguments.json
    )
