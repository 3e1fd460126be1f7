"""What `reschedule` costs: one replanning of 50 trains, and a run of `pardubice` beside one with `lookahead`."""

import time
from statistics import median

from measure import best_of, report

import otbridge
from otbridge import planning

TRAINS = 50
TIMES = ("6:20", "6:40", "7:00")


class Replanning(otbridge.Policy):
    """Plans from nothing, as far ahead as it takes to have enough trains."""

    def __init__(self):
        super().__init__()
        self.seconds = []

    def on_tick(self, traffic, control):
        if otbridge.format_time(traffic.time).removesuffix(":00").lstrip("0") not in TIMES:
            return
        last, sizes = traffic.to_come()[TRAINS - len(traffic.trains)], []

        def solver(problem, _key, start):
            sizes.append(len(problem["trains"]))
            return planning.solve(problem, effort=50_000, start=start, workers=1)

        started, horizon_s = time.perf_counter(), last.start - traffic.time
        otbridge.Replanner(traffic, solver, horizon_s=horizon_s, min_gain_s=20, replications=4, seed=0).replan(
            bars_routes=True
        )
        self.seconds += [time.perf_counter() - started] * (max(sizes, default=0) >= TRAINS)


def main():
    pardubice, zdice, policy = otbridge.load_model("pardubice"), otbridge.load_model("zdice"), Replanning()
    own_s, lookahead_s = (
        sum(
            best_of(2, lambda name=name, seed=seed: otbridge.simulate(pardubice, name, seed=seed))
            for seed in (1001, 1002, 1003)
        )
        / 3
        for name in ("reschedule", "lookahead")
    )
    for seed in (1001, 1002, 1003, 1004):
        otbridge.simulate(zdice, policy, seed=seed)
    usual_s, worst_s = median(policy.seconds), max(policy.seconds[1:])  # the first measures each train's running times
    report(
        {"replannings": len(policy.seconds), "median_s": usual_s, "first_s": policy.seconds[0]},
        {
            f"a replanning of {TRAINS} trains at zdice takes {usual_s:.2f} s, at worst {worst_s:.2f} (under 1)": worst_s
            < 1,
            f"pardubice takes {own_s:.2f} s, and {lookahead_s:.2f} s with lookahead": own_s <= lookahead_s,
        },
    )


if __name__ == "__main__":
    main()
