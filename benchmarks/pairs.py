"""Every pair of bundled policies on random networks: no train may be stuck, or wait for a circle to lapse.

tests/pairings.py says what counts as that. Usage: python benchmarks/pairs.py [NETWORKS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from pathlib import Path

from measure import report

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from pairings import POLICIES, troubles


def main(networks="6"):
    pairs = list(combinations(POLICIES, 2))
    jobs = [
        (pair, 1000 + number * len(pairs) + place)
        for number in range(int(networks))
        for place, pair in enumerate(pairs)
    ]
    with ProcessPoolExecutor() as pool:
        found = {
            job: each for job, each in zip(jobs, pool.map(troubles, *zip(*jobs, strict=True)), strict=True) if each
        }
    for job, each in found.items():
        print(*job, each)
    report({"runs": len(jobs)}, {f"{len(found)} of {len(jobs)} runs of {len(pairs)} pairs had trouble": not found})


if __name__ == "__main__":
    main(*sys.argv[1:])
