"""Compiled code between runs is never stale, and never needed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT

RUN = """import numpy
from mptv_cli.solver.core import operators
print(operators.gradient_norm(numpy.float32([[[0, 3], [4, 0]]]))[0, 0])
print(len(operators._add_squared_gradient.stats.cache_hits))"""


def run(before=""):
    env = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    return subprocess.run(
        [sys.executable, "-c", f"{before}\n{RUN}"], env=env, capture_output=True, text=True
    ).stdout.split()


@pytest.fixture(autouse=True)
def _own_copy(_in_scratch_folder):
    shutil.copytree(ROOT / "mptv_cli", "mptv_cli", ignore=shutil.ignore_patterns("__pycache__"))


def test_damage_and_a_change_to_another_module_are_noticed():
    assert run() == ["5.0", "0"]
    (kept,) = Path().rglob("*.nbc")
    kept.write_bytes(kept.read_bytes()[:-9] + bytes(9))
    assert [run(), run()] == [["5.0", "0"], ["5.0", "1"]]
    with Path("mptv_cli/solver/core/pointers.py").open("a") as file:
        file.write("# changed\n")
    assert run() == ["5.0", "0"] and not kept.exists()


def test_without_numbas_private_hooks_it_only_runs_slower():
    gone = """import numba.core.caching, numba.core.cpu
del numba.core.caching.CompileResultCacheImpl.reduce, numba.core.caching.CacheImpl.reduce
numba.core.registry.cpu_target.options = type("Options", (numba.core.options.TargetOptions,), {
    name: value for name, value in vars(numba.core.cpu.CPUTargetOptions.__mro__[1]).items() if name[0] != "_"
} | {"finalize": numba.core.cpu.CPUTargetOptions.finalize})"""
    assert run(gone) == ["5.0", "0"] and not list(Path().rglob("*.nbc"))
