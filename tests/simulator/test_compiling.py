"""Compiled code is announced, kept on disk, and loaded before a run. Kernels can be debugged with numba's switches."""

import json
import os
import subprocess
import sys

import pytest
from displib_problems import delay, over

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
NUMBERS = """
import sys
from typing import Any, NamedTuple
import numpy as np
from otbridge.support.jit.decorators import compiled, entry_point
from otbridge.support.jit.records import record_type, rows
from otbridge.support.jit.struct_ref import by_reference, call_at

INNER = record_type(share=np.float32, count=int, flag=bool)
OUTER = record_type(bits=np.int64, inner=INNER, count=int)

class Arrays(NamedTuple):
    rows: Any

@compiled
def work(row):
    inner = row.inner
    inner.count += inner.flag + row.inner.flag
    row.bits = np.int64(np.uint64(row.bits) * np.uint64(0x9E3779B97F4A7C15))
    row.count = inner.count * inner.count
    return inner.count * inner.count, inner.share * 0.1, row.count

@entry_point("a trifle")
def called(arrays, index):
    return work(by_reference(arrays).rows[int(index)])

@entry_point("a trifle")
def perform(arrays, address, index):
    return call_at(address, by_reference(arrays), index)

arrays = Arrays(rows(OUTER, 3, bits=-5, inner=(0.3, 100_000, True))[:2])  # even row 2 is the test's own memory
print(perform(arrays, called.address(arrays, 0.0), float(sys.argv[1])), arrays.rows.tolist())
"""
SMALL_RUNS = """
import json, sys
import otbridge
from otbridge.planning import Driving, solve

model, problem = sys.argv[1], json.loads(sys.argv[2])
events = []
run = otbridge.simulate(model, "lookahead:replications=1,horizon_s=60", seed=1, observers=[events.append]).runs[0]
assert not run.failed_policies and run.metrics["nested_runs"]
print(events, json.dumps(run.metrics))
print(solve(problem, effort=3000, workers=1))
stock = otbridge.RollingStock(length_m=50, mass_t=80, max_speed_kmh=80, max_effort_kn=90, power_kw=600)
profile = Driving(stock, 900, gradients=[(0, 5), (400, -8)]).at_price(3e5, 0, 0)
print(profile.phases, profile.points.tolist())
"""
CROSSING = """
format = 1
simulation = { start = "08:00", route_mode = "allowed" }
categories.IC = { weight = 5, entry_delay = { probability = 1, mean_s = 1, cap_s = 2 } }
rolling_stock.unit = { length_m = 50, mass_t = 80, max_speed_kmh = 80, max_effort_kn = 90, power_kw = 600 }

[routes]
a1 = { length_m = 2000, from_station = "A", next = ["a2"] }
a2 = { sections = [["crossing", 50], ["a", 300]], stations = [{ station = "B", offset_m = 350 }] }
c1 = { length_m = 2000, from_station = "C", next = ["c2"] }
c2 = { sections = [["crossing", 50], ["c", 300]], stations = [{ station = "D", offset_m = 350 }] }

[[courses]]
id = "slow"
rolling_stock = "unit"
timetable = [{ station = "A", departure = "08:00:00" }, { station = "B", arrival = "08:02:30" }]

[[courses]]
id = "fast"
category = "IC"
rolling_stock = "unit"
timetable = [{ station = "C", departure = "08:00:03" }, { station = "D", arrival = "08:02:30" }]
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


def run_python(*arguments, **environment):
    """The switches that the test does not give are off, however pytest was started."""
    switches = {"NUMBA_DISABLE_JIT": "0", "NUMBA_BOUNDSCHECK": "0"} | environment
    return subprocess.run([sys.executable, *arguments], env=os.environ | switches, capture_output=True, text=True)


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
    done = run_python("-c", COUNTING, policy)
    assert (done.returncode, done.stdout) == (0, "")


def test_compiled_code_treats_rows_and_builtins_as_python_does(tmp_path):
    (tmp_path / "kernel.py").write_text(ROWS)
    done = run_python(tmp_path / "kernel.py")
    assert done.stdout == "(3, -2, 1.5, 2.5) [(2.5, 7), (1.5, 5), (2.5, 7)]\n", done.stderr


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_rebuilt(tmp_path, suffix):
    (tmp_path / "kernel.py").write_text(KERNEL)

    def run():
        done = run_python(tmp_path / "kernel.py", NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        return done.stdout, "Compiling a trifle" in done.stderr

    run()
    (damaged,) = tmp_path.rglob(f"*.{suffix}")
    damaged.write_bytes(damaged.read_bytes()[:-40] + bytes(40))
    assert [run(), run()] == [("42\n", True), ("42\n", False)]


def test_without_the_jit_numbers_have_the_width_and_type_of_compiled_code(tmp_path):
    (kernel := tmp_path / "kernel.py").write_text(NUMBERS)
    compiled, interpreted = run_python(kernel, "1"), run_python(kernel, "1", NUMBA_DISABLE_JIT="1")
    assert compiled.stdout.startswith("(10000400004, 0.030000001192092896, 1410465412)"), compiled.stderr
    assert (interpreted.stdout, interpreted.stderr) == (compiled.stdout, "")


def test_the_bounds_check_reaches_record_arrays_and_has_a_cache_of_its_own(tmp_path):
    (kernel := tmp_path / "kernel.py").write_text(NUMBERS)
    unchecked = run_python(kernel, "2")
    assert unchecked.returncode == 0, unchecked.stderr
    for index in ("2", "-3"):
        assert "IndexError" in run_python(kernel, index, NUMBA_BOUNDSCHECK="1").stderr
    assert run_python(kernel, "2").stdout == unchecked.stdout


@pytest.mark.parametrize("switch", ["NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK"])
def test_every_kernel_gives_the_same_results_under_a_debugging_switch(tmp_path, switch):
    (model := tmp_path / "crossing.toml").write_text(CROSSING)
    trains = [over("a", "b", "c"), over("c", "b", "a"), over("b", "c", duration=25), over("a", duration=7)]
    problem = {"trains": trains, "objective": [delay(n, len(train) - 1, coeff=n + 1) for n, train in enumerate(trains)]}
    arguments = ("-c", SMALL_RUNS, model, json.dumps(problem))
    usual, switched = run_python(*arguments), run_python(*arguments, **{switch: "1"})
    assert (usual.returncode, switched.returncode) == (0, 0), usual.stderr + switched.stderr
    assert switched.stdout == usual.stdout
