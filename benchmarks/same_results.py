"""Shows that a change to the code has changed no result: every bundled scenario with every bundled policy.

    python benchmarks/same_results.py FILE [SEEDS] [POLICY ...]

If FILE does not exist, the results' hashes are written to it. If FILE exists, they are compared with it. So run this
once before the change, and once after. A hash covers a run's recorded messages and its metrics. For the first seed
there is also a hash of the metrics of a run without a recording, since such a run takes another path through the code.
"""

import hashlib
import json
import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import entry_points
from importlib.resources import files
from itertools import product
from pathlib import Path

from measure import report

import otbridge

SCENARIOS = sorted(Path(each.name).stem for each in files("otbridge_fixtures").iterdir() if each.name.endswith(".toml"))
POLICIES = ["none", "overtake:rule=eta", *sorted(each.name for each in entry_points(group="otbridge.policies"))]


def digest(*parts):
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def hashes(case):
    scenario, policy, seed = case
    logging.disable(logging.CRITICAL)
    try:
        with tempfile.TemporaryDirectory() as folder:
            recording = Path(folder, "run.jsonl")
            metrics = otbridge.simulate(scenario, policy, seed=seed, record=recording).runs[0].metrics
            _header, *messages = recording.read_text("utf-8").splitlines()
    except otbridge.InputError:  # the scenario lacks what the policy needs
        return {}
    found = {f"{scenario} {policy} {seed}": digest(messages, metrics)}
    if seed == 1:
        unrecorded = otbridge.simulate(scenario, policy, seed=seed).runs[0]
        found[f"{scenario} {policy} {seed} unrecorded"] = digest(unrecorded.metrics)
    return found


def main(file, seeds="3", *policies):
    cases = product(SCENARIOS, policies or POLICIES, range(1, int(seeds) + 1))
    with ProcessPoolExecutor() as pool:
        now = {name: value for found in pool.map(hashes, cases) for name, value in found.items()}
    if not Path(file).exists():
        Path(file).write_text(json.dumps(now, indent=0), "utf-8")
        report({"runs": len(now)}, {})
    before = json.loads(Path(file).read_text("utf-8"))
    differing = [name for name, value in now.items() if before.get(name) != value]
    print(*differing, sep="\n")
    report({"runs": len(now)}, {f"{len(differing)} of {len(now)} runs differ": not differing})


if __name__ == "__main__":
    main(*sys.argv[1:])
