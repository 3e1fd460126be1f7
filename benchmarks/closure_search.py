"""Branch and bound on windows of ten trains that all want the closure at once, against trying every order."""

import math
import random
import statistics
from itertools import islice, permutations

from measure import best_of, report

from otbridge.planning import ClosureRules, ClosureTrain, Sequencer

KINDS = {"Ex": 2.5, "R": 2.5, "Os": 5.5, "Nex": 4, "Pn": 4.5, "Z": 4}


def window(rng):
    kinds = rng.choices(list(KINDS), k=10)
    entries = sorted(rng.randrange(50) / 2 for _ in kinds)
    return [
        ClosureTrain(str(n), kind, rng.choice([1, 2]), entry, KINDS[kind], 1, rng.choice([0, 0, 3, 12]), kind == "Os")
        for n, (kind, entry) in enumerate(zip(kinds, entries, strict=True))
    ]


def main():
    rules, rng = ClosureRules(), random.Random(1)
    sequencer, windows = Sequencer(rules, rules.closure), [window(rng) for _ in range(30)]
    times = [best_of(1, lambda trains=trains: sequencer.best(trains)) for trains in windows]
    sample_s = best_of(3, lambda: [sequencer.timed(order) for order in islice(permutations(windows[0]), 5000)])
    brute_s, median_s = sample_s * math.factorial(10) / 5000, statistics.median(times)
    report(
        {"median_s": median_s, "slowest_s": max(times), "brute_force_estimate_s": brute_s},
        {
            f"the median window: {brute_s / median_s:.0f} times as fast as brute force (target 100)": brute_s
            >= 100 * median_s
        },
    )


if __name__ == "__main__":
    main()
