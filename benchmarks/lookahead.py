"""What a replication of Zdice costs with look-ahead at the thesis's 30 minutes, against a plain one with events."""

import json
import sys

from measure import best_of, peak_memory_mb, report

import otbridge

SEEDS = range(1, 6)
SHALLOW, DEEP = (f"lookahead:horizon_s=1800,{size}" for size in ("replications=20", "depth=2,replications=5"))


def seconds(model, *policies):
    otbridge.simulate("junction", [f"{policy},variants=wide" for policy in policies])  # loads the compiled code
    return best_of(1, lambda: [otbridge.simulate(model, policies, seed=seed) for seed in SEEDS]) / len(SEEDS)


def main():
    model = otbridge.load_model("zdice")
    plain = min(seconds(model) for _ in range(3))
    figures, targets = {"plain_s": plain}, {}
    for name, policy, most in (("depth_1", SHALLOW, 30), ("depth_2", DEEP, 150)):
        for variants in ("tracks", "wide"):
            taken = figures[f"{name}_{variants}_s"] = seconds(model, f"{policy},variants={variants}")
            targets[f"{name}, {variants}: {taken:.1f} s, {taken / plain:.0f} plain replications (target {most})"] = (
                taken <= most * plain
            )
    output, peak = peak_memory_mb(
        [sys.executable, "-m", "otbridge", "simulate", "zdice", "--policy", DEEP, "--seed", "1", "--json"]
    )
    figures |= {"memory_mb": peak, "nested_runs": json.loads(output)["runs"][0]["metrics"]["nested_runs"]}
    report(figures, targets | {f"memory: {peak:.0f} MB (target 500)": peak < 500})


if __name__ == "__main__":
    main()
