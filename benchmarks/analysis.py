"""`analyse` on 460 trains in 30 hours, against `replay` of the same log. The log has position reports every 5 s."""

import sys
import tempfile
import time
from pathlib import Path

from measure import peak_memory_mb, report

import otbridge


def ten_times_pardubice():
    model = otbridge.load_model("pardubice")
    courses = [each.shifted(f"{each.id}/{n}", 3 * 3600 * n) for n in range(10) for each in model.courses]
    return model.changed(courses=courses, end=model.start_time + 30 * 3600)


def seconds_and_memory(*arguments):
    started = time.perf_counter()
    _, memory_mb = peak_memory_mb([sys.executable, "-m", "otbridge", *map(str, arguments)], every_s=0.1)
    return time.perf_counter() - started, memory_mb


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model, log = folder / "model.toml", folder / "run.jsonl"
        otbridge.save_model(ten_times_pardubice(), model)
        run = otbridge.simulate(model, "overtake", seed=1, record=log).runs[0]
        assert run.metrics["trains"] == 460, run
        replay_s, _ = min(seconds_and_memory("replay", log, "--model", model) for _ in range(2))
        analyse_s, memory_mb = min(
            seconds_and_memory("analyse", log, "--model", model, "--out", folder) for _ in range(2)
        )
    ratio = analyse_s / replay_s
    report(
        {"replay_s": replay_s, "analyse_s": analyse_s, "ratio": ratio, "memory_mb": memory_mb},
        {
            f"analyse takes {ratio:.1f} times as long as replay (at most 3)": ratio <= 3,
            f"it needs {memory_mb:.0f} MB (under 500)": memory_mb < 500,
        },
    )


if __name__ == "__main__":
    main()
