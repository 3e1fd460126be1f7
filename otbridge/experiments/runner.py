"""Runs the replications that an experiment's store does not have yet."""

from collections.abc import Callable

from otbridge.experiments.backends.workers import Backend
from otbridge.experiments.definition import Experiment
from otbridge.experiments.evaluation.comparison import PairedResults
from otbridge.experiments.store import Store

Progress = Callable[[int, int], None]
"""Told how many runs are done, and how many are planned."""

_FIRST_LOOK = 20


def run_replications(store: Store, backend: Backend, count: int, timeout_s: float | None, progress: Progress) -> None:
    """Seed by seed, so that an interrupted experiment has whole pairs."""
    inputs, finished = store.inputs, store.finished()
    wanted = [
        (arm, seed) for seed in range(inputs.first_seed, inputs.first_seed + count) for arm in range(len(inputs.arms))
    ]
    missing = [pair for pair in wanted if pair not in finished]
    progress(len(wanted) - len(missing), len(wanted))
    results = backend.run(inputs.job(arm, seed, timeout_s) for arm, seed in missing)
    for done, result in enumerate(results, len(wanted) - len(missing) + 1):
        store.add(result)
        progress(done, len(wanted))


def run_experiment(experiment: Experiment, store: Store, backend: Backend, progress: Progress) -> PairedResults:
    """With `until`, it looks only at fixed points, so the number of workers does not affect the count."""
    most = experiment.most_replications
    count = most if experiment.until is None else min(_FIRST_LOOK, most)
    while True:
        run_replications(store, backend, count, experiment.timeout_s, progress)
        comparison = PairedResults(store, count, experiment.metric, experiment.grading)
        half_width = comparison.widest_half_width()
        if experiment.until is None or half_width <= experiment.until or count == most or half_width == float("inf"):
            return comparison
        needed = count * (half_width / experiment.until) ** 2
        count = min(max(count + 10, round(min(needed, 3 * count))), most)
