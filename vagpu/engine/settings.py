"""The run file's `[engine]`: how a projection is carried out. None of it changes the model."""

from typing import Annotated, Literal

import jax
import numpy as np
import pydantic

from vagpu.core import usual
from vagpu.core.settings import Settings


class EngineSettings(Settings):
    precision: Literal["float32", "float64"] = "float32"
    layout: Literal["auto", "fused", "wide"] = "auto"
    chunk_size: Annotated[int, usual.ANY] = pydantic.Field(128, ge=1, le=65_536)
    threads: Annotated[int | None, usual.ANY] = pydantic.Field(None, ge=1, le=1024)
    scheduler: str | None = None

    @property
    def dtype(self) -> type:
        return np.float64 if self.precision == "float64" else np.float32

    @property
    def is_fused(self) -> bool:
        on_cpu = jax.default_backend() == "cpu"
        return self.layout == "fused" or (self.layout == "auto" and on_cpu)

    @property
    def local_threads(self) -> int | None:
        """A second thread prepares an accelerator's next chunk while it works on this one."""
        on_cpu = self.is_fused or jax.default_backend() == "cpu"
        return self.threads or (None if on_cpu else 2 * jax.local_device_count())
