"""`otbridge compare` on Pardubice, without and with overtaking: two workers against one, and memory against length."""

import sys
import tempfile
import time

from measure import peak_memory_mb, report


def compare(replications, workers):
    with tempfile.TemporaryDirectory() as folder:
        arms = ["--arm", "none", "--arm", "overtake", "--no-report", "--json", "--out", folder]
        command = [sys.executable, "-m", "otbridge", "compare", "pardubice", *arms]
        started = time.perf_counter()
        _, peak = peak_memory_mb([*command, "-n", str(replications), "--workers", str(workers)], every_s=0.5)
        return time.perf_counter() - started, peak


def main():
    compare(1, 1)  # compiles the simulator, if need be
    (_, short_mb), (two_s, long_mb), (one_s, _) = compare(100, 2), compare(1000, 2), compare(1000, 1)
    report(
        {"one_worker_s": one_s, "two_workers_s": two_s, "memory_100_mb": short_mb, "memory_1000_mb": long_mb},
        {
            f"two workers: {one_s / two_s:.2f} times as fast as one (target 1.7)": one_s >= 1.7 * two_s,
            f"1,000 replications: {long_mb / short_mb:.2f} times the memory of 100 (target 1.1)": long_mb
            <= 1.1 * short_mb,
        },
    )


if __name__ == "__main__":
    main()
