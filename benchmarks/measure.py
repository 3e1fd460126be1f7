"""What the benchmarks share. Each compares with a baseline from the same run, and prints JSON as its last line."""

import json
import subprocess
import tempfile
import time

import psutil


def best_of(repeats, action):
    """Seconds for the fastest of several calls, which is the one least disturbed by other programs."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times)


def peak_memory_mb(command, every_s=0.02):
    """Run a command; return its standard output, and the highest resident size of it and its children together."""
    with tempfile.TemporaryFile() as output:
        process, peak = psutil.Popen(command, stdout=output), 0
        while process.poll() is None:
            try:
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
            except psutil.Error:
                continue
            time.sleep(every_s)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        return output.read().decode(), peak / 1e6


def report(figures, targets):
    """Print the figures and whether each target is met; exit with 1 if one is not."""
    for text, is_met in targets.items():
        print(f"{'met   ' if is_met else 'MISSED'} {text}")
    print(json.dumps({name: round(value, 3) for name, value in figures.items()}))
    raise SystemExit(0 if all(targets.values()) else 1)
