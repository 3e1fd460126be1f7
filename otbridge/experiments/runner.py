"""Runs an experiment: checks its arms, opens its store, and runs the replications that the store lacks."""

from collections.abc import Callable
from pathlib import Path

from otbridge.experiments.backends.workers import Backend
from otbridge.experiments.definition import Experiment
from otbridge.experiments.evaluation.comparison import PairedResults
from otbridge.experiments.replication import warm_up
from otbridge.experiments.store import Inputs, Store

Progress = Callable[[int, int], None]
"""A callback that gets the number of runs that are done, and the number that are planned."""

_FIRST_COUNT = 20
_LEAST_FURTHER_COUNT = 10
_MOST_GROWTH = 3


def run_experiment(
    experiment: Experiment,
    inputs: Inputs,
    folder: Path,
    start_backend: Callable[[], Backend],
    progress: Progress,
    *,
    simulates_here: bool = True,
) -> PairedResults:
    """Run the experiment, or resume it if `folder` has some of its results."""
    for arm in range(len(inputs.arms)):
        inputs.job(arm, 0).engine(estimates_energy=False)  # a wrong parameter is refused before anything is stored
    if simulates_here:
        warm_up(inputs.job(0, 0))  # otherwise each worker would compile the simulator, without telling the user
    with start_backend() as backend, Store(folder, inputs) as store:
        return _run_until_precise(experiment, store, backend, progress)


def _run_until_precise(experiment: Experiment, store: Store, backend: Backend, progress: Progress) -> PairedResults:
    """With `until`, the intervals are checked only at fixed counts, so the number of workers changes no result."""
    most = experiment.most_replications
    count = most if experiment.until is None else min(_FIRST_COUNT, most)
    while True:
        _run_replications(store, backend, count, experiment.timeout_s, progress)
        comparison = PairedResults(store, count, experiment.metric, experiment.grading)
        half_width = comparison.widest_half_width()
        if experiment.until is None or half_width <= experiment.until or count == most or half_width == float("inf"):
            return comparison
        needed = count * (half_width / experiment.until) ** 2  # a half-width falls with the square root of the count
        next_count = max(count + _LEAST_FURTHER_COUNT, round(min(needed, _MOST_GROWTH * count)))
        count = min(next_count, most)


def _run_replications(store: Store, backend: Backend, count: int, timeout_s: float | None, progress: Progress) -> None:
    """The runs go seed by seed, so that an interrupted experiment has whole pairs."""
    inputs, finished = store.inputs, store.finished()
    seeds = range(inputs.first_seed, inputs.first_seed + count)
    wanted = [(arm, seed) for seed in seeds for arm in range(len(inputs.arms))]
    missing = [pair for pair in wanted if pair not in finished]
    done_before = len(wanted) - len(missing)
    progress(done_before, len(wanted))
    results = backend.run(inputs.job(arm, seed, timeout_s) for arm, seed in missing)
    for done, result in enumerate(results, done_before + 1):
        store.add(result)
        progress(done, len(wanted))
