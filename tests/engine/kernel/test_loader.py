"""The compiled code is cached once, uses vector instructions, and runs on other processors."""

import os
import platform
import re
import subprocess

import llvmlite.binding as llvm
import numpy as np
import pytest

from jackgap.kernel import machine_code
from support import CASE_FLAGS, JACKGAP, run, run_json

pytestmark = pytest.mark.long
x86_only = pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86-64 instructions")


def test_workers_compile_once_between_them_and_again_after_damage(tmp_path):
    environment = os.environ | {"JACKGAP_CACHE": str(tmp_path)}
    # With no exact optimum to find, the client needs no solver, and both workers want it at once.
    arguments = ["assess", "etf14", *CASE_FLAGS, "--distribution", "lognormal", "--workers", 2]
    first, second = (run(*arguments, env=environment) for _ in range(2))
    assert first.stderr.count("Compiling") == 1
    assert "Compiling" not in second.stderr
    (cached,) = tmp_path.glob("*.bin")
    cached.write_bytes(cached.read_bytes()[:-100])
    third = run(*arguments, env=environment)
    assert third.stderr.count("Compiling") == 1
    assert first.stdout == second.stdout == third.stdout != ""


@x86_only
def test_the_inner_loops_use_vector_instructions():
    module = machine_code.build_module("portfolio")
    target = llvm.Target.from_triple(llvm.get_process_triple())
    assembly = target.create_target_machine(cpu="haswell", opt=3).emit_assembly(module)
    functions = dict(re.findall(r"^(_Z\w+):\n(.*?)\.Lfunc_end", assembly, re.MULTILINE | re.DOTALL))
    for name in ("evaluate", "fill_gradient"):
        bodies = [body for symbol, body in functions.items() if name in symbol] or [assembly]
        assert all(re.search(r"vfmadd\d+pd\s.*%ymm", body) for body in bodies), name
    assert not re.search(r"call\w*\s+\*?(pow|exp|log|malloc|NRT)", assembly)


@x86_only
def test_a_processor_without_avx_gets_the_same_values(tmp_path):
    plain = os.environ | {"NUMBA_CPU_NAME": "x86-64", "JACKGAP_CACHE": str(tmp_path)}
    for model in (["etf14", *CASE_FLAGS], ["farmer"]):
        here, there = (run_json("replay", *model, env=env)["values"] for env in (None, plain))
        np.testing.assert_allclose(list(there.values()), list(here.values()), rtol=1e-10)
    assert len(list(tmp_path.glob("*.bin"))) == 2


def test_the_kernel_lowers_to_arm_vectors():
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        target = llvm.Target.from_triple("aarch64-unknown-linux-gnu")
    except RuntimeError:
        pytest.skip("this llvmlite has no ARM back end")
    text = re.sub(
        r"^target .*$", "", str(machine_code.build_module("portfolio")), flags=re.MULTILINE
    )
    assembly = target.create_target_machine(opt=3).emit_assembly(llvm.parse_assembly(text))
    assert re.search(r"fmla\s+v\d+\.2d", assembly)


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    environment = os.environ | {"JACKGAP_CACHE": str(tmp_path / "file" / "cache")}
    done = subprocess.run(
        [*JACKGAP, "solve", "etf14", "--exact"], env=environment, capture_output=True, text=True
    )
    assert "1.0015460769" in done.stdout
    assert "JACKGAP_CACHE" in done.stderr
