"""`otbridge.simulate` beside libsumo on one corridor at 1 s steps, and how it scales. Needs the `benchmark` extra.

Neither side's time includes loading its network. Both must bring all 46 trains to their destinations. Where libsumo's
positions are read, ours are reported at the same rate, and the two counts must agree within 5 %.
libsumo runs no policy. The two take turns, and each one's fastest round counts.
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
from otbridge.simulator.simulation import Simulation

ROUNDS = 12


def sumo_run(folder, every_s):
    """Seconds, and how many positions were read."""
    files = ["-n", str(folder / "c.net.xml"), "-r", str(folder / "c.rou.xml")]
    quiet = ["--no-step-log", "--no-warnings", "--time-to-teleport", "-1"]
    libsumo.start(["sumo", *files, "-b", str(START_S), "--step-length", "1", *quiet])
    vehicle, read, started = libsumo.vehicle, [], time.perf_counter()
    for until in range(START_S + every_s, END_S + 1, every_s) if every_s else [END_S]:
        libsumo.simulationStep(until)
        read += [
            (vehicle.getRoadID(each), vehicle.getLanePosition(each), vehicle.getSpeed(each))
            for each in vehicle.getIDList()
        ]
    seconds = time.perf_counter() - started
    assert libsumo.simulation.getMinExpectedNumber() == 0
    libsumo.close()
    return seconds, len(read)


def our_run(model, every_s):
    """With no policy it reports positions every 5 s all the same, for its estimate of energy."""
    started = time.perf_counter()
    summary = otbridge.simulate(model, "overtake" if every_s else (), tick_s=every_s or 5)
    seconds, metrics = time.perf_counter() - started, summary.runs[0].metrics
    assert metrics["finished_trains"] == 46 and (metrics["overtakings"] > 0 or not every_s)
    return seconds, summary.messages["trainPositionReport"]


def side_by_side(model, folder, every_s):
    rounds = [(sumo_run(folder, every_s), our_run(model, every_s)) for _ in range(ROUNDS)]
    (their_s, read), (our_s, reported) = map(min, zip(*rounds, strict=True))
    assert not every_s or abs(reported / read - 1) < 0.05, (read, reported)
    print(f"every {every_s} s: libsumo {1000 * their_s:.0f} ms, {read} read; ours {1000 * our_s:.0f} ms, {reported}")
    return their_s / our_s


def bare_run(model):
    simulation = Simulation(model, groups=())
    simulation.run()
    assert simulation.time == END_S and not simulation.deadlock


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
        plain, at_5, at_1 = (side_by_side(model, Path(name), every_s) for every_s in (0, 5, 1))
    small = corridors()
    time_growth = best_of(15, lambda: bare_run(large)) / best_of(30, lambda: bare_run(small))
    memory_growth = memory_mb(10) / memory_mb(1)
    report(
        {"no_policy": plain, "overtake_5_s": at_5, "overtake_1_s": at_1},
        {
            f"no policy, against libsumo with no reads: {plain:.1f} times as fast (target 5)": plain >= 5,
            f"overtake, positions every 5 s: {at_5:.1f} times as fast (target 3)": at_5 >= 3,
            f"overtake, positions every second: {at_1:.1f} times as fast (target 1)": at_1 > 1,
            f"ten times the railway: {time_growth:.1f} times the kernel's time (target 12)": time_growth <= 12,
            f"ten times the railway: {memory_growth:.1f} times the memory (target 12)": memory_growth <= 12,
        },
    )


if __name__ == "__main__":
    main()
