"""Compiles the kernels once, and keeps their machine code on disk.

Numba's own cache needs Numba loaded, which takes longer than a whole fit, and it fails on a damaged entry. This one
is a single checksummed file, replaced atomically. Where it cannot be read or written, the kernels are compiled anew.
"""

import contextlib
import ctypes
import hashlib
import math
import os
import sys
import time
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from platformdirs import user_cache_path

from bayes_rr.engine import opcodes as op
from bayes_rr.errors import InputError
from bayes_rr.files import atomic_path
from bayes_rr.memory import FLOAT, require_memory

_ENTRY_POINTS = ("apply", "density", "copy")
_C_LIBRARY = {"malloc", "free", "exp", "log", "erfc", "tanh", "sqrt", "memset", "memcpy", "memmove"}
_CHECKSUM_BYTES = 32
_unreported_seconds: list[float] = []


@dataclass(frozen=True)
class Kernels:
    """Addresses of the entry points in `kernels`, and the object that keeps their code alive."""

    apply: int
    density: int
    copy: int
    owner: object


@cache
def fingerprint() -> str:
    """Identifies the kernels' source, the compiler and the processor."""
    here = Path(__file__)
    sources = [
        path.read_bytes() for path in (here, here.with_name("opcodes.py"), *sorted(here.parent.glob("kernels/*.py")))
    ]
    machine = (version("numba"), version("llvmlite"), sys.version, llvm.get_process_triple(), _processor())
    return hashlib.sha256(b"".join(sources) + repr(machine).encode()).hexdigest()[:24]


def cache_file() -> Path:
    folder = os.environ.get("BAYES_RR_CACHE") or user_cache_path("bayes_rr")
    return Path(folder) / f"kernels-{fingerprint()}.bin"


@cache
def kernels() -> Kernels:
    """The compiled kernels, from the cache if it has them."""
    started = time.perf_counter()
    loaded = _load()
    _unreported_seconds.append(time.perf_counter() - started)
    return loaded


def compile_seconds() -> float:
    """The time taken to compile or load the kernels. It counts towards the first fit that asks, and no later one."""
    kernels()
    return _unreported_seconds.pop() if _unreported_seconds else 0.0


def _load() -> Kernels:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    code = _read_cache()
    if code is None:
        from bayes_rr.engine.kernels.entry_points import compile_entry_points

        compiled = compile_entry_points()
        code = _machine_code(compiled)
        if code is None:
            return Kernels(**{name: function.address for name, function in compiled.items()}, owner=compiled)
        with contextlib.suppress(InputError, OSError), atomic_path(cache_file()) as scratch:
            scratch.write_bytes(hashlib.sha256(code).digest() + code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return Kernels(**{name: engine.get_function_address(f"bayes_rr_{name}") for name in _ENTRY_POINTS}, owner=engine)


def _processor() -> tuple[str, str]:
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def _target_machine() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=3, codemodel="jitdefault", jit=True)


def _read_cache() -> bytes | None:
    try:
        stored = cache_file().read_bytes()
    except OSError:
        return None
    checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return code if hashlib.sha256(code).digest() == checksum else None


def _machine_code(compiled: dict[str, Any]) -> bytes | None:
    """One object file with every entry point, or None if it would need more than the C library to load."""
    linked = llvm.parse_assembly("")
    for name, function in compiled.items():
        module = llvm.parse_assembly(function.inspect_llvm())
        for value in (*module.functions, *module.global_variables):
            if value.name == function.native_name:
                value.name = f"bayes_rr_{name}"
            elif not value.is_declaration:
                value.linkage = "internal"
        linked.link_in(module)
    machine = _target_machine()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(linked, passes)
    needed = {value.name for value in (*linked.functions, *linked.global_variables) if value.is_declaration}
    if any(name not in _C_LIBRARY and not name.startswith("llvm.") for name in needed):
        return None
    code: bytes = machine.emit_object(linked)
    return code


def apply(job: int, integers: np.ndarray, numbers: np.ndarray, x: np.ndarray, dy: np.ndarray | None) -> np.ndarray:
    """Run one job of `entry_points.apply` over all but the last axis of `x`."""
    n_in, n_out = map(
        integers.item, (op.N_INPUTS, op.N_OUTPUTS) if job < op.CELL_VALUES else (op.N_WEIGHTS, op.N_CELLS)
    )
    x = np.ascontiguousarray(x, dtype=np.float64)
    if x.shape[-1] != n_in:
        raise ValueError(f"expected {n_in} inputs, got {x.shape[-1]}")
    points, width = x.shape[:-1], n_out if dy is None else n_in
    # The last guard for work whose size nobody has foreseen. Whoever asks will want a working copy too.
    require_memory(2 * FLOAT * math.prod(points) * width, "Evaluating this model at so many points")
    out = np.empty((*points, width))
    dy = out if dy is None else np.ascontiguousarray(np.broadcast_to(dy, (*points, n_out)), dtype=np.float64)
    _apply_function()(job, math.prod(points), *(array.ctypes.data for array in (integers, numbers, x, dy, out)))
    return out


@cache
def _apply_function() -> Any:
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 5)(kernels().apply)


@cache
def density_function() -> Any:
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 4)(kernels().density)
