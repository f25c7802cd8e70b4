"""Compile the kernel once for each machine, and load it in a few milliseconds ever after.

The cache holds plain object code. numba's own cache would cost every process most of a second,
fails on a read-only install, can race on NFS, and misses edits to functions in other files.
"""

import hashlib
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from jackgap.errors import JackgapError
from jackgap.kernel.cache import cache_folder, compilation_lock, read_code, save_code


def host_cpu() -> tuple[str, str]:
    """Return the processor's name and features. numba's environment variables override them."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = "" if name else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    """Return LLVM's code generator for this processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = host_cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=3, jit=True)


def build_module(library: str) -> Any:
    """Build a library as one optimised LLVM module, which needs no runtime.

    Only the entry points are exported.
    """
    module = llvm.parse_assembly("")
    for name, entry in import_module(f"jackgap.kernel.{library}.entry_points").ENTRY_POINTS.items():
        part = llvm.parse_assembly(entry.inspect_llvm())
        # Once they are private, LLVM sees that no function raises, and drops the calls to Python.
        for symbol in [*part.functions, *part.global_variables]:
            if symbol.name == entry.native_name:
                symbol.name = f"jackgap_{name}"
            elif not symbol.is_declaration:
                symbol.linkage = "internal"
        module.link_in(part)
    passes = llvm.create_pass_builder(target_machine(), llvm.create_pipeline_tuning_options(2))
    passes.getModulePassManager().run(module, passes)
    unresolved = [f.name for f in module.functions if f.is_declaration and f.name[:5] != "llvm."]
    if unresolved:
        raise JackgapError(f"this version of numba leaves it in need of {', '.join(unresolved)}")
    return module


def _file_name(library: str) -> str:
    """Name the cached file by a hash of the LLVM version, the processor and the kernel's source."""
    key = hashlib.sha256(
        repr((llvmlite.__version__, llvm.get_process_triple(), host_cpu())).encode()
    )
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        key.update(source.read_bytes())
    return f"{library}-{key.hexdigest()[:24]}.bin"


def _compile(library: str) -> bytes:
    """Compile a library to object code."""
    if import_module("numba").config.DISABLE_JIT:
        raise JackgapError("NUMBA_DISABLE_JIT is set")
    print(f"Compiling the {library} solver: some seconds, once on this machine.", file=sys.stderr)
    return bytes(target_machine().emit_object(build_module(library)))


def _object_code(library: str) -> bytes:
    """Return a library's object code from the cache, after compiling it if it is not there."""
    if (folder := cache_folder()) is None:
        return _compile(library)
    if code := read_code(path := folder / _file_name(library)):
        return code
    with compilation_lock(path):
        if (code := read_code(path)) is None:
            save_code(path, code := _compile(library))
    return code


def load_library(library: str) -> Any:
    """Load a library's code into an LLVM execution engine."""
    code = _object_code(library)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
