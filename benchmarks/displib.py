"""The solver on DISPLIB's instances, beside their best known values and, if it is given, another solver.

    python benchmarks/displib.py FOLDER [SECONDS] [OTHER.py]

FOLDER holds the problems as NAME.json.gz, and an index.csv with the columns `instance` and `best_known`. They are
SINTEF's, and not included. The other solver is run as `python OTHER.py PROBLEM SECONDS SOLUTION`, once on each core.
"""

import csv
import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean

from measure import peak_memory_mb, report

from otbridge import planning
from otbridge.support.process import usable_cores


def first_solution_s(path):
    started = time.perf_counter()
    planning.solve(planning.read_problem(path), on_progress=lambda progress: progress.best is not None)
    return time.perf_counter() - started


def checked_value(path, solution):
    return planning.check_solution(planning.read_problem(path), planning.read_solution(solution))


def ours(path, seconds, folder):
    solution = folder / f"{path.name}.ours"
    command = [sys.executable, "-m", "otbridge", "solve", path, "-o", solution, "--time-limit", seconds, "--json"]
    output, memory_mb = peak_memory_mb(command, every_s=0.5)
    return checked_value(path, solution), memory_mb, json.loads(output)["seconds"]


def theirs(program, path, seconds, folder):
    solution = folder / f"{path.name}.theirs"
    done = subprocess.run([sys.executable, program, path, seconds, solution], capture_output=True)
    return None if done.returncode else checked_value(path, solution)


def main(source, seconds="60", other=None):
    with (Path(source) / "index.csv").open(encoding="utf-8") as file:
        known = {row["instance"]: int(row["best_known"]) for row in csv.DictReader(file)}
    paths = {name: Path(source) / f"{name}.json.gz" for name in known}
    first_solution_s(next(iter(paths.values())))  # compiles
    firsts_s, memories_mb, gaps = {name: first_solution_s(path) for name, path in paths.items()}, [], {}
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(usable_cores()) as pool:
        for name, path in paths.items():
            value, memory_mb, took_s = ours(path, seconds, Path(folder))
            memories_mb.append(memory_mb)
            gaps[name] = 100 * (value - known[name]) / max(known[name], 1)
            print(
                f"{name:16} best known {known[name]:7} ours {value:7} {gaps[name]:+6.2f} % in {took_s:.0f} s",
                flush=True,
            )
        values = pool.map(lambda path: theirs(other, path, seconds, Path(folder)), paths.values()) if other else ()
        for name, value in zip(paths, values, strict=False):
            print(f"{name:16} best known {known[name]:7} other {value}", flush=True)
    met, first_s = sum(gap <= 0 for gap in gaps.values()), max(firsts_s.values())
    worst = max(gap for name, gap in gaps.items() if not name.startswith("wab"))
    wab = fmean([gap for name, gap in gaps.items() if name.startswith("wab")] or [0])
    report(
        {"met": met, "worst_percent": worst, "wab_percent": wab, "first_s": first_s, "memory_mb": max(memories_mb)},
        {
            f"a first solution, read and checked, within {first_s:.2f} s (at most 1)": first_s <= 1,
            f"{met} of {len(gaps)} are at or below the best known (at least 20 of 26)": met >= len(gaps) * 20 / 26,
            f"outside wab, the worst is {worst:+.2f} % (at most 2.5)": worst <= 2.5,
            f"wab is at {wab:+.1f} % on average (at most -12)": wab <= -12,
            f"it needs {max(memories_mb):.0f} MB (under 1000)": max(memories_mb) < 1000,
        },
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
