import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

PROJECT = Path(__file__).parents[1]


def test_the_wheel_carries_its_tables_and_examples_and_runs_elsewhere(tmp_path):
    (wheel,) = WheelBuilder(str(PROJECT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    script = (
        "import vagpu\n"
        "totals = vagpu.check(vagpu.init('work'), overrides={'scenarios.count': 10})\n"
        "assert vagpu.init('ready', 'scenarios').is_file()\n"
        "print(vagpu.__file__, totals['contracts'].sum())\n"
    )
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert printed.decode().split() == [str(tmp_path / "site/vagpu/__init__.py"), "1000"]
