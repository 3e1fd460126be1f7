"""The simulator beside libsumo on the same corridor at 1 s steps, and how it scales. Needs the `benchmark` extra.

Neither side's time includes loading its network. Both must bring all 46 trains to their destinations.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import libsumo
import sumo
from corridor import END_S, START_S, corridors, write_sumo_files
from measure import best_of, report

import otbridge
from otbridge.api import make_engine
from otbridge.simulator.in_process import groups_needed, run_in_process
from otbridge.simulator.simulation import Simulation


def sumo_seconds(folder, stepped):
    files = ["-n", str(folder / "c.net.xml"), "-r", str(folder / "c.rou.xml")]
    quiet = ["--no-step-log", "--no-warnings", "--time-to-teleport", "-1"]
    libsumo.start(["sumo", *files, "-b", str(START_S), "--step-length", "1", *quiet])
    started = time.perf_counter()
    if stepped:
        for _ in range(END_S - START_S):
            libsumo.simulationStep()
            for train in libsumo.vehicle.getIDList():
                (
                    libsumo.vehicle.getRoadID(train),
                    libsumo.vehicle.getLanePosition(train),
                    libsumo.vehicle.getSpeed(train),
                )
    else:
        libsumo.simulationStep(END_S)
    seconds = time.perf_counter() - started
    assert libsumo.simulation.getMinExpectedNumber() == 0
    libsumo.close()
    return seconds


def bare_run(model):
    simulation = Simulation(model, groups=())
    simulation.run()
    assert simulation.time == END_S and not simulation.deadlock


def overtaking_run(model):
    """As experiments run it: with the simulator's own energy figures, so only the policy asks for positions."""
    engine = make_engine(model, "overtake", estimates_energy=False)
    metrics = run_in_process(engine, 0, groups=groups_needed(engine)).runs[0].metrics
    assert metrics["finished_trains"] == 46 and metrics["overtakings"] > 0


def memory_mb(copies):
    tracemalloc.start()
    bare_run(corridors(copies))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    model, large = otbridge.load_model(corridors().changed(supplement_percent=5)), corridors(10)
    with tempfile.TemporaryDirectory() as name:
        write_sumo_files(model, Path(name), str(Path(sumo.SUMO_HOME) / "bin" / "netconvert"))
        sumo_bare, sumo_stepped = (
            min(sumo_seconds(Path(name), stepped) for _ in range(9)) for stepped in (False, True)
        )
    bare, steered = best_of(30, lambda: bare_run(model)), best_of(15, lambda: overtaking_run(model))
    small = corridors()
    time_growth = best_of(15, lambda: bare_run(large)) / best_of(30, lambda: bare_run(small))
    memory_growth = memory_mb(10) / memory_mb(1)
    running = Simulation(model, groups=())
    running.run(START_S + 5400)
    report(
        {
            "libsumo_ms": 1000 * sumo_bare,
            "otbridge_ms": 1000 * bare,
            "libsumo_stepped_ms": 1000 * sumo_stepped,
            "otbridge_overtake_ms": 1000 * steered,
            "copy_ms": 1000 * best_of(200, running.copy),
        },
        {
            f"no policy, no events: {sumo_bare / bare:.1f} times as fast (target 20)": sumo_bare >= 20 * bare,
            f"with overtake: {sumo_stepped / steered:.1f} times as fast (target 2)": sumo_stepped >= 2 * steered,
            f"ten times the railway: {time_growth:.1f} times the time (target 12)": time_growth <= 12,
            f"ten times the railway: {memory_growth:.1f} times the memory (target 12)": memory_growth <= 12,
        },
    )


if __name__ == "__main__":
    main()
