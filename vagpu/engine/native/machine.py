"""Compiles LLVM's text for this processor, and calls the result. It needs no other compiler."""

import ctypes
import functools
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import llvmlite.binding as llvm  # type: ignore[import-untyped]
import numpy as np

from vagpu.core import disk_cache
from vagpu.engine.native.code import Code, aligned

# Numbers too small to be normal count as zero, as under XLA. Some processors crawl over them.
_FLUSHING = {
    "x86_64": """
        declare void @llvm.x86.sse.stmxcsr(ptr)
        declare void @llvm.x86.sse.ldmxcsr(ptr)
        define void @run(ptr %arguments) {
          %mode = alloca i32
          call void @llvm.x86.sse.stmxcsr(ptr %mode)
          %before = load i32, ptr %mode
          %flushing = or i32 %before, 32832
          store i32 %flushing, ptr %mode
          call void @llvm.x86.sse.ldmxcsr(ptr %mode)
          call void @work(ptr %arguments)
          store i32 %before, ptr %mode
          call void @llvm.x86.sse.ldmxcsr(ptr %mode)
          ret void
        }""",
    "aarch64": """
        declare i64 @llvm.aarch64.get.fpcr()
        declare void @llvm.aarch64.set.fpcr(i64)
        define void @run(ptr %arguments) {
          %before = call i64 @llvm.aarch64.get.fpcr()
          %flushing = or i64 %before, 16777216
          call void @llvm.aarch64.set.fpcr(i64 %flushing)
          call void @work(ptr %arguments)
          call void @llvm.aarch64.set.fpcr(i64 %before)
          ret void
        }""",
}
_PLAIN = "define void @run(ptr %arguments) { call void @work(ptr %arguments) ret void }"
_lock = threading.Lock()
_engines: dict[bytes, tuple[Callable[[Any], None], Any]] = {}


class Processor(NamedTuple):
    triple: str
    name: str
    features: str

    @property
    def vector_bytes(self) -> int:
        features = self.features.split(",")
        return 64 if "+avx512f" in features else 32 if "+avx" in features else 16


@functools.cache
def host() -> Processor:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features().flatten()
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def vector_lanes(in_float64: bool) -> int:
    return host().vector_bytes // (8 if in_float64 else 4)


def _machine(processor: Processor) -> Any:
    target = llvm.Target.from_triple(processor.triple)
    return target.create_target_machine(processor.name, processor.features, opt=2, jit=True)


def object_code(text: str, processor: Processor) -> bytes:
    entry = _FLUSHING.get(processor.triple.partition("-")[0].replace("arm64", "aarch64"), _PLAIN)
    bits = 8 * processor.vector_bytes
    widths = f'"prefer-vector-width"="{bits}" "min-legal-vector-width"="{bits}"'
    attributes = f'attributes #0 = {{ noinline nounwind "no-stack-arg-probe" {widths} }}'
    with _lock, llvm.parse_assembly("\n".join((text, entry, attributes))) as module:
        machine = _machine(processor)
        module.triple, module.data_layout = processor.triple, str(machine.target_data)
        module.verify()
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_dead_code_elimination_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        return machine.emit_object(module)


class Function(NamedTuple):
    """It can be pickled."""

    object_code: bytes
    scratch_bytes: int

    @classmethod
    def of(cls, code: Code) -> "Function":
        text = code.text()
        return cls(_compiled(text, host()), code.scratch_bytes)

    def __call__(self, arrays: Sequence[np.ndarray]) -> None:
        """The arrays are contiguous. Other threads run meanwhile."""
        scratch = empty((self.scratch_bytes,), np.uint8)
        addresses = [it.__array_interface__["data"][0] for it in (scratch, *arrays)]
        _loaded(self.object_code)((ctypes.c_void_p * len(addresses))(*addresses))


@functools.lru_cache(maxsize=256)
def _compiled(text: str, processor: Processor) -> bytes:
    return disk_cache.made(repr((text, processor)), lambda: object_code(text, processor))


def _loaded(code: bytes) -> Callable[[Any], None]:
    """Exactly once: the engine owns the function's memory, and must outlive every call."""
    if code not in _engines:
        with _lock:
            if code not in _engines:
                engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(host()))
                engine.add_object_file(llvm.ObjectFileRef.from_data(code))
                engine.finalize_object()
                signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
                _engines[code] = signature(engine.get_function_address("run")), engine
    return _engines[code][0]


def empty(
    shape: Sequence[int], dtype: Any, make: Callable[..., np.ndarray] = np.empty
) -> np.ndarray:
    """A vector that straddles two lines of the cache takes twice as long to load."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = make(size + aligned(1), np.uint8)
    start = -raw.__array_interface__["data"][0] % aligned(1)
    return raw[start : start + size].view(dtype).reshape(shape)


def zeros(shape: Sequence[int], dtype: Any) -> np.ndarray:
    return empty(shape, dtype, np.zeros)
