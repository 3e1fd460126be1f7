"""Compiled code is announced, kept on disk even where the installation is read-only, and loaded before a run."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from otbridge.support.jit.decorators import compiled, entry_point
from otbridge.support.log import log_to_stderr

@compiled
def doubled(number):
    return 2 * number

@entry_point("a trifle")
def perform(number):
    return doubled(number) + doubled(1)

log_to_stderr()
print(perform(20))
"""
ROWS = """
import math
from typing import Any, NamedTuple
import numpy as np
from otbridge.support.jit.decorators import compiled, entry_point
from otbridge.support.jit.records import record_type
from otbridge.support.jit.struct_ref import by_reference

class Arrays(NamedTuple):
    rows: Any
    numbers: Any

@compiled
def work(arrays):
    rows = arrays.rows
    rows[0] = rows[-1]
    return len(rows), int(-rows[0].size), min(rows[1].count, rows[1].size), max(1.5, math.nan, rows[0].size)

@entry_point("a trifle")
def perform(arrays):
    return work(by_reference(arrays))

rows = np.array([(0.5, 3), (1.5, 5), (2.5, 7)], record_type(size=float, count=int))
print(perform(Arrays(rows, np.zeros(1))), rows.tolist())
"""
COUNTING = """
import otbridge, sys
from otbridge.api import make_engine
from otbridge.simulator.in_process import run_in_process
from otbridge.simulator.simulation import Simulation
from otbridge.support.jit.decorators import EntryPoint

model = otbridge.load_model("junction")
engine = make_engine(model, sys.argv[1])
Simulation(model).load_kernel()
load = EntryPoint.load
EntryPoint.load = lambda self, *given: print("late") if self.call == self._load_and_call else load(self, *given)
assert not run_in_process(engine, 1).runs[0].failed_policies
"""


@pytest.mark.parametrize("has_a_home", [True, False])
def test_it_is_compiled_once_where_nothing_can_be_written_beside_the_source(tmp_path, has_a_home):
    source, home, temporary = (tmp_path / name for name in ("source", "home", "temporary"))
    for folder in (source, temporary):
        folder.mkdir()
    (source / "kernel.py").write_text(KERNEL)
    (source / "__pycache__").touch()  # a file in its place keeps out even the superuser
    home.mkdir() if has_a_home else home.touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(home)) | dict.fromkeys(("TMPDIR", "TEMP"), str(temporary))
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | places
    runs = [
        subprocess.run([sys.executable, source / "kernel.py"], env=environment, capture_output=True, text=True)
        for _ in range(2)
    ]
    assert [(each.stdout, "Compiling a trifle" in each.stderr) for each in runs] == [("42\n", True), ("42\n", False)]


@pytest.mark.parametrize("policy", ["lookahead", "reschedule", "eco-drive", "approach"])
def test_a_policy_loads_all_its_compiled_code_before_the_run(policy):
    done = subprocess.run([sys.executable, "-c", COUNTING, policy], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


def test_compiled_code_treats_rows_and_builtins_as_python_does(tmp_path):
    (tmp_path / "kernel.py").write_text(ROWS)
    done = subprocess.run([sys.executable, tmp_path / "kernel.py"], capture_output=True, text=True)
    assert done.stdout == "(3, -2, 1.5, 2.5) [(2.5, 7), (1.5, 5), (2.5, 7)]\n", done.stderr


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_rebuilt(tmp_path, suffix):
    (tmp_path / "kernel.py").write_text(KERNEL)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run():
        done = subprocess.run([sys.executable, tmp_path / "kernel.py"], env=environment, capture_output=True, text=True)
        return done.stdout, "Compiling a trifle" in done.stderr

    run()
    (damaged,) = tmp_path.rglob(f"*.{suffix}")
    damaged.write_bytes(damaged.read_bytes()[:-40] + bytes(40))
    assert [run(), run()] == [("42\n", True), ("42\n", False)]
