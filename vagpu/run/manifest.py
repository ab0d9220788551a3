"""The record of what a valuation was run on, and with."""

import hashlib
import json
import platform
from importlib import metadata
from typing import Any

import jax
import pandas as pd
import pydantic_core

from vagpu.core.source import source_digest
from vagpu.core.users_code import is_hashed
from vagpu.engine.checkpoints import Checkpoints
from vagpu.engine.identity import digest_of
from vagpu.files import sha256_of
from vagpu.reserves.model import Model
from vagpu.run.inputs import Inputs
from vagpu.run.results import FORMAT_VERSION

_PACKAGES = ("vagpu", "jax", "jaxlib", "equinox", "llvmlite", "numpy", "pandas", "pyarrow")


def describe_inputs(inputs: Inputs) -> dict[str, Any]:
    """Taken before the projection, so that a file edited during a long run is not misreported."""
    hashes = {str(path): sha256_of(path) for path in sorted(inputs.files | inputs.context.files)}
    resolved = inputs.settings.model_dump(exclude_none=True)
    if (level := inputs.settings.rules.fixed_cte_level) is not None:
        resolved["reserve"]["cte_level"] = level
    if inputs.inforce is not None:
        resolved["inforce"]["files"] = {}
    if isinstance(inputs.inforce, pd.DataFrame):
        rows = pd.util.hash_pandas_object(inputs.inforce, index=False).to_numpy().tobytes()
        hashes["inforce DataFrame"] = hashlib.sha256(rows).hexdigest()
        resolved["inforce"].pop("file", None)
    elif inputs.inforce is not None:
        resolved["inforce"]["file"] = inputs.inforce.resolve()
    versions = {name: metadata.version(name) for name in _PACKAGES}
    return {
        "format_version": FORMAT_VERSION,
        "input_hashes": hashes,
        "run_file": pydantic_core.to_jsonable_python(resolved, fallback=_as_json),
        "versions": {"python": platform.python_version(), **versions},
        "device": jax.devices()[0].device_kind,
    }


def _as_json(value: Any) -> Any:
    """Overrides from Python may hold arrays and classes."""
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def make_resumable(model: Model, checkpoints: Checkpoints | None, manifest: dict[str, Any]) -> None:
    """A class that came from no file has no hash, so with one only ledgers are saved."""
    model.projector.checkpoints = checkpoints
    if checkpoints is None or not all(is_hashed(it.contracts) for it in model.block.batches):
        return
    run_file = manifest["run_file"]
    engine = {k: it for k, it in run_file["engine"].items() if k not in ("threads", "scheduler")}
    described = manifest | {"run_file": run_file | {"engine": engine}}
    checkpoints.inputs = digest_of(source_digest(), json.dumps(described))
