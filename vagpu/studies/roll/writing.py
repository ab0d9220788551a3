"""A rolled block's files, and the run file that names them."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomlkit

from vagpu.core.errors import setting_error
from vagpu.files import write_csv
from vagpu.studies.roll.market import Data
from vagpu.studies.roll.records import Records

RUN_FILE = "valuation.toml"
_COPIES = "inputs"
# Between these, the reader could take a rate for a percentage.
_DOUBTFUL = 0.04, 1000


def write_records(
    data: Data, records: Records, sales: Records | None, folder: Path, suffix: str
) -> None:
    """It also sets the keys of `data` that say where the files are and how to read them."""

    def written(name: str, frame: pd.DataFrame, unused: Any = ()) -> Data:
        path = folder / f"{name}{suffix}"
        if suffix == ".csv":
            write_csv(frame, path)
        else:
            frame.to_parquet(path, index=False)
        largest = frame.select_dtypes("float").abs().max()
        rates = [it for it in largest.index[largest.between(*_DOUBTFUL)] if it != "weight"]
        options = {"decimal": ".", "decimal_columns": rates, "unused_columns": list(unused)}
        return {"file": path.name} | {key: it for key, it in options.items() if it}

    def layout(name: str, own: Records, was: Mapping[str, Any]) -> Data:
        unused = [own.headers.get(it, it) for it in own.inforce if it in own.unused]
        kept = {key: was[key] for key in ("date_order", "volume", "acquisition_cost") if key in was}
        return written(name, own.spelt, unused) | kept

    data["inforce"] = layout("inforce", records, data.get("inforce", {}))
    for name, frame in records.long_files.items():
        if len(frame):
            data["inforce"][name] = written(name, frame)
    if records.bonds is not None and len(records.bonds):
        data["assets"]["bonds"] = written("bonds", records.bonds)
    elif records.bonds is not None:
        data["assets"].pop("bonds", None)
    if sales is not None:
        data["forecast"]["sales"] = layout("sales", sales, data["forecast"]["sales"])


def write_run_file(data: Data, read: set[Path], folder: Path, heading: str) -> None:
    """The files that were `read` are copied beside it. Code and folders stay where they are."""
    copies: dict[Path, str] = {}

    def copied(path: Path) -> str:
        if path not in copies:
            (folder / _COPIES).mkdir(exist_ok=True)
            name = f"{_COPIES}/{path.name}"
            copies[path] = (
                f"{_COPIES}/{len(copies)}-{path.name}" if name in copies.values() else name
            )
            shutil.copyfile(path, folder / copies[path])
        return copies[path]

    def plain(value: Any, key: str) -> Any:
        if isinstance(value, Mapping):
            kept = ((str(name), it) for name, it in value.items() if it is not None)
            return {name: plain(it, f"{key}.{name}".lstrip(".")) for name, it in kept}
        if isinstance(value, list | tuple | np.ndarray):
            return [plain(it, key) for it in value]
        if isinstance(value, type):
            raise setting_error(key, 'is a class; to write it, name it as "file.py:Class"')
        if isinstance(value, Path | str) and Path(value).is_absolute():
            path = Path(value).resolve()
            is_data = path in read and path.is_file() and path.suffix != ".py"
            return copied(path) if is_data else str(value)
        return str(value) if isinstance(value, Path) else getattr(value, "item", lambda: value)()

    text = f"# {heading}\n\n{tomlkit.dumps(plain(data, ''))}"
    (folder / RUN_FILE).write_text(text, encoding="utf-8")
