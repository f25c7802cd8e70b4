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
from jackgap.kernel.cache import cache_folder, keep_code, read_code, turn_to_compile


def host() -> tuple[str, str]:
    """The processor's name and features. numba's variables override them, as they do for numba."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = "" if name else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=3, jit=True)


def optimised_module(unit: str) -> Any:
    """A unit as one LLVM module that exports the entry points and needs no runtime."""
    module = llvm.parse_assembly("")
    for name, entry in import_module(f"jackgap.kernel.{unit}.entries").ENTRIES.items():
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


def _file_name(unit: str) -> str:
    key = hashlib.sha256(repr((llvmlite.__version__, llvm.get_process_triple(), host())).encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        key.update(source.read_bytes())
    return f"{unit}-{key.hexdigest()[:24]}.bin"


def _compile(unit: str) -> bytes:
    if import_module("numba").config.DISABLE_JIT:
        raise JackgapError("NUMBA_DISABLE_JIT is set")
    print(f"Compiling the {unit} solver: some seconds, once on this machine.", file=sys.stderr)
    return bytes(target_machine().emit_object(optimised_module(unit)))


def _object_code(unit: str) -> bytes:
    if (folder := cache_folder()) is None:
        return _compile(unit)
    if code := read_code(path := folder / _file_name(unit)):
        return code
    with turn_to_compile(path):
        if (code := read_code(path)) is None:
            keep_code(path, code := _compile(unit))
    return code


def loaded(unit: str) -> Any:
    """An LLVM engine that holds the unit's code."""
    code = _object_code(unit)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
