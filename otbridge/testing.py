"""For testing a policy, with pytest or without."""

from collections.abc import Iterable
from typing import Any

from otbridge import Model, Policy, Run, load_model, simulate
from otbridge.simulator.quirks import Quirk

__all__ = ["QUIRKS", "run_policy"]

QUIRKS = tuple(quirk.value for quirk in Quirk)
"""Every quirk's name, for parametrising a test."""


def run_policy(
    model: Model | str,
    *policies: Policy | type[Policy] | str,
    seed: int = 0,
    quirks: str | Iterable[str] = (),
    engine: str = "bundled",
    **changes: Any,
) -> Run:
    """Simulate one run, and fail if a policy raised or a train got stuck.

    `changes` replace keys of the model or of its `[simulation]` table, such as `route_mode="allowed"`.
    """
    __tracebackhide__ = True
    loaded = load_model(model)
    changed = loaded.changed(**changes) if changes else loaded
    run = simulate(changed, policies, seed=seed, quirks=quirks, engine=engine).runs[0]
    problems = [f"policy {name} raised {error}" for name, error in run.failed_policies.items()]
    stuck_trains = [f"{outcome.train} is stuck" for outcome in run.trains if outcome.stuck]
    problems += (run.simulator or {}).get("deadlock") or stuck_trains
    if problems:
        raise AssertionError("\n  ".join([f"{loaded.name}, seed {seed}:", *problems, *run.warnings]))
    return run
