"""Our own layout: one Parquet file with a row a scenario and month."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from vagpu.core.command import note_read
from vagpu.core.errors import Problems
from vagpu.economy.curves import parse_tenor, tenor_name
from vagpu.economy.draws import blocks
from vagpu.economy.scenarios import Scenarios
from vagpu.economy.stored import base
from vagpu.economy.stored.long import gather

PARQUET_NAME = "scenarios.parquet"
_ABOUT = b"vagpu.scenarios"
_GROWTH, _YIELD = "growth_", "yield_"


class ParquetFile(base.StoredSet):
    def __init__(self, path: Path) -> None:
        self.path = path
        note_read(path)
        with self._open() as file:
            schema = file.schema_arrow
            if _ABOUT not in (schema.metadata or {}):
                raise self.fault(
                    "is not a scenario file written by vagpu: it has no format version"
                )
            about = dict(json.loads(schema.metadata[_ABOUT]))
        self.origin = base.Origin.of_record(path, about)
        self.indices = tuple(n.removeprefix(_GROWTH) for n in schema.names if n.startswith(_GROWTH))
        tenors = (parse_tenor(n.removeprefix(_YIELD)) for n in schema.names if n.startswith(_YIELD))
        self.tenors = tuple(sorted(tenor for tenor in tenors if tenor))

    @contextmanager
    def _open(self) -> Iterator[pyarrow.parquet.ParquetFile]:
        if not self.path.is_file():
            raise self.fault("no such file")
        try:
            with pyarrow.parquet.ParquetFile(self.path, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, OSError, ValueError, TypeError, KeyError):
            raise self.fault("is a damaged Parquet file") from None

    def _read(
        self, indices: Sequence[str], tenors: Sequence[float], count: int | None, months: int
    ) -> Scenarios:
        series = _columns(indices, tenors)
        columns = ["scenario", "month", *series]
        with self._open() as file:
            groups = (
                file.read_row_group(k, columns, use_threads=False)
                for k in range(file.num_row_groups)
            )
            rows = (np.array([group[c].to_numpy() for c in columns], float).T for group in groups)
            arrays = gather(self.path, rows, len(series), count, months)
        growth = {name: array[:, 1:] for name, array in zip(indices, arrays, strict=False)}
        yields = dict(zip(tenors, arrays[len(indices) :], strict=True))
        problems = Problems()
        for column, paths in zip(series, [*growth.values(), *yields.values()], strict=True):
            check = base.check_growth if column.startswith(_GROWTH) else base.check_yields
            with problems.gather():
                check(self.path, column, paths)
        problems.raise_any()
        return Scenarios(len(arrays[0]), months, growth, yields)


def _columns(indices: Sequence[str], tenors: Sequence[float]) -> list[str]:
    return [*(_GROWTH + name for name in indices), *(_YIELD + tenor_name(t) for t in tenors)]


def write_parquet(scenarios: Scenarios, folder: Path, origin: base.Origin) -> None:
    """`month` runs from 0, where every growth factor is 1."""
    series = _columns(list(scenarios.growth), list(scenarios.yields))
    fields = [("scenario", pa.int32()), ("month", pa.int32()), *((c, pa.float64()) for c in series)]
    schema = pa.schema(fields, {_ABOUT: json.dumps(origin.to_record())})
    with pyarrow.parquet.ParquetWriter(
        folder / PARQUET_NAME, schema, use_dictionary=["scenario", "month"]
    ) as writer:
        for _, rows in blocks(scenarios.count):
            scenario, month = np.mgrid[rows, : scenarios.months + 1]
            growth = (np.insert(g[rows], 0, 1.0, axis=1) for g in scenarios.growth.values())
            arrays = [scenario + 1, month, *growth, *(y[rows] for y in scenarios.yields.values())]
            writer.write_table(pa.table([array.ravel() for array in arrays], schema=schema))
