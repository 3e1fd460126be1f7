"""What a replication of Zdice costs with look-ahead, against a plain one with events."""

import sys

from measure import best_of, peak_memory_mb, report

import otbridge

SEEDS = range(1, 4)
SETTINGS = {"thesis": "variants=tracks,horizon_s=1800", "default": "variants=wide,horizon_s=900"}
SIZES = {"depth_1": ("replications=20", 30), "depth_2": ("depth=2,replications=5", 150)}


def seconds(model, *policies):
    return best_of(1, lambda: [otbridge.simulate(model, policies, seed=seed) for seed in SEEDS]) / len(SEEDS)


def main():
    model = otbridge.load_model("zdice")
    otbridge.simulate(model, "lookahead")  # loads the compiled code
    plain = min(seconds(model) for _ in range(3))
    figures, targets = {"plain_s": plain}, {}
    for size, (parameters, most) in SIZES.items():
        for name, settings in SETTINGS.items():
            taken = figures[f"{size}_{name}_s"] = seconds(model, f"lookahead:{settings},{parameters}")
            text = f"{size}, {name}: {taken:.1f} s, {taken / plain:.0f} plain replications (target {most})"
            targets[text] = taken <= most * plain
    deepest = f"lookahead:{SETTINGS['thesis']},{SIZES['depth_2'][0]}"
    _, peak = peak_memory_mb(
        [sys.executable, "-m", "otbridge", "simulate", "zdice", "--policy", deepest, "--seed", "1"]
    )
    report(figures | {"memory_mb": peak}, targets | {f"memory: {peak:.0f} MB (target 500)": peak < 500})


if __name__ == "__main__":
    main()
