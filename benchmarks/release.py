"""This otbridge beside an earlier release, both through their command lines.

    python benchmarks/release.py OTHER_PYTHON [REPLICATIONS]

OTHER_PYTHON is that of an environment in which the other is installed. The targets are against commit 74d9e10.
The two run at once, each on one core, so that a machine whose speed varies treats them alike.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

from measure import report


def command(python, *arguments):
    return [python, "-m", "otbridge", *map(str, arguments)]


def seconds(python, folder, *arguments):
    """The folder takes the compiled code too, so the first run in it compiles."""
    started, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": folder}
    subprocess.run(command(python, *arguments), cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def pauses(python, folder):
    ours, theirs, options = (
        free_address(),
        free_address(),
        {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": folder}},
    )
    bridge = ["run", "--model", "pardubice", "--policy", "overtake", "--start", "--once", "--json"]
    mock = command(python, "mock", "pardubice", "--seed", 1, "--once", "--listen", theirs, "--dispatcher", ours)
    with subprocess.Popen(
        command(python, *bridge, "--listen", ours, "--opentrack", theirs),
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        **options,
    ) as running:
        subprocess.run(mock, check=True, capture_output=True, timeout=300, **options)
        return json.loads(running.communicate(timeout=60)[0])["messages"]["simPaused"]


def figures(python, replications):
    with tempfile.TemporaryDirectory() as folder:
        arms = ["--arm", "none", "--arm", "overtake:rule=eta", "--workers", 1, "--no-report", "--json"]
        return {
            "first_overtake_s": seconds(python, folder, "simulate", "pardubice", "--policy", "overtake"),
            "then_lookahead_s": seconds(python, folder, "simulate", "pardubice", "--policy", "lookahead"),
            "compare_s": seconds(python, folder, "compare", "pardubice", *arms, "-n", replications),
            "pauses": pauses(python, folder),
        }


def main(other, replications="500"):
    with ThreadPoolExecutor() as pool:
        theirs, ours = pool.map(figures, [other, sys.executable], [replications] * 2)
    for each in (theirs, ours):
        each["first_runs_s"] = each["first_overtake_s"] + each["then_lookahead_s"]
        print(json.dumps({name: round(value, 1) for name, value in each.items()}))
    ratios = {name: theirs[name] / ours[name] for name in ours}
    targets = {"compare_s": 2.5, "first_overtake_s": 1.6, "then_lookahead_s": 1.6, "pauses": 2}
    report(
        ratios,
        {
            f"{name}: {ratios[name]:.2f} times (target {least})": ratios[name] >= least
            for name, least in targets.items()
        },
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
