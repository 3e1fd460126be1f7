"""Sets an experiment up, runs it where it is to run, and writes its files."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from otbridge.api import load_model
from otbridge.experiments import recorded
from otbridge.experiments.backends.opentrack import OpenTrack
from otbridge.experiments.backends.workers import Backend, Cluster, LocalPool
from otbridge.experiments.definition import LAST_DELAY_SCENARIO, Arm, Experiment, arms_of, with_distinct_names
from otbridge.experiments.evaluation.comparison import PairedResults
from otbridge.experiments.replication import Result, model_json, warm_up
from otbridge.experiments.runner import Progress, run_experiment
from otbridge.experiments.store import Inputs, Store, digest
from otbridge.model.railway import Model
from otbridge.model.validate import require_simulable
from otbridge.support.errors import InputError
from otbridge.support.spreadsheet import write_csv_or_beside


def model_near(source: str, base: Path) -> Model:
    """A file is looked for beside the experiment's own."""
    return load_model(base / source if (base / source).is_file() or Path(source).suffix else source)


def default_folder(name: str, inputs: Inputs) -> Path:
    """The same inputs give the same folder, so running a command again resumes it."""
    stem = "".join(character if character.isalnum() else "-" for character in name[:40])
    return Path("otbridge-results") / f"{stem}-{digest(repr(inputs.as_rows()))[:8]}"


def pool(workers: int | None, cluster: str | None) -> Backend:
    return Cluster(cluster) if cluster else LocalPool(workers)


def compare(
    experiment: Experiment,
    progress: Progress,
    *,
    base: Path = Path(),
    out: Path | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> PairedResults:
    model = Model() if experiment.model is None else model_near(experiment.model, base)
    if experiment.route_mode:
        model = model.with_route_mode(experiment.route_mode)
    has_recordings = any(arm.recordings for arm in experiment.arms)
    if experiment.quirks and (has_recordings or experiment.opentrack):
        raise InputError("Quirks are for the bundled simulator. Leave them out for OpenTrack and for recordings.")
    if has_recordings:
        return _compare_recordings(experiment, model, base, out, progress)

    inputs = Inputs(
        model_json(model), arms_of(experiment, base), experiment.seed, experiment.tick_s, quirks=experiment.quirks
    ).with_files()
    opentrack = OpenTrack(experiment.opentrack, base, model) if experiment.opentrack else None
    if opentrack is not None:
        if not 1 <= experiment.seed <= LAST_DELAY_SCENARIO + 1 - experiment.most_replications:
            raise InputError(f"OpenTrack's delay scenarios are 1 to {LAST_DELAY_SCENARIO}. Lower -n, or change --seed.")
        inputs = inputs._replace(
            source=f"opentrack {digest(opentrack.run_file.data) if opentrack.run_file else 'open'}"
        )
    elif experiment.model is None:
        raise InputError(
            "Name a model or an experiment file, as in: otbridge compare pardubice --arm none --arm overtake"
        )
    else:
        require_simulable(model, experiment.model)
    for arm in range(len(inputs.arms)):
        inputs.job(arm, 0).engine(estimates_energy=False)  # a wrong parameter is refused before anything is stored
    if opentrack is None and cluster is None:
        warm_up(inputs.job(0, 0))  # or each worker would compile, and say nothing of it

    with contextlib.ExitStack() as stack:
        backend = stack.enter_context(opentrack or pool(workers, cluster))
        store = stack.enter_context(Store(out or default_folder(model.name, inputs), inputs))
        if opentrack is not None:
            opentrack.folder = store.folder
        return run_experiment(experiment, store, backend, progress)


def _compare_recordings(
    experiment: Experiment, model: Model, base: Path, out: Path | None, progress: Progress
) -> PairedResults:
    if len(experiment.arms) < 2 or not all(arm.recordings for arm in experiment.arms):
        raise InputError("To compare recordings, give two or more sets of them, and no other arms.")
    sets = [recorded.find_recordings(arm.recordings, base) for arm in experiment.arms]
    arms = with_distinct_names([Arm(arm.name or arm.recordings[0]) for arm in experiment.arms])
    inputs = Inputs(model_json(model), arms, 1, experiment.tick_s, recorded.fingerprint(sets))
    with Store(out or default_folder("recordings", inputs), inputs) as store:
        recorded.store_recordings(store, sets, progress)
        return PairedResults(store, None, experiment.metric, experiment.grading)


def export_csv(comparison: PairedResults, decimal_comma: bool | None) -> None:
    """results.csv has a row for each run; summary.csv one for each arm, group and metric."""
    metrics, names = comparison.metrics(), [arm.name for arm in comparison.arms]

    def run_row(result: Result) -> list[object]:
        return [
            names[result.arm],
            result.seed,
            result.status,
            *(result.metrics.get(name) for name in metrics),
            result.note,
        ]

    def summary_rows() -> Iterator[list[object]]:
        for arm in comparison.as_json()["arms"]:
            for group, figures in [("all trains", arm), *arm["by_category"].items(), *arm["by_service"].items()]:
                for name, value in figures["metrics"].items():
                    change = figures["vs_baseline"].get(name, {})
                    interval, change_interval = (each.get("ci95") or [None, None] for each in (value, change))
                    yield [
                        arm["name"],
                        group,
                        name,
                        value["n"],
                        value["mean"],
                        *interval,
                        change.get("mean"),
                        *change_interval,
                    ]

    with Store(comparison.folder) as store:
        rows = map(run_row, store.results(comparison.count))
        write_csv_or_beside(
            comparison.folder / "results.csv", ["arm", "seed", "status", *metrics, "note"], rows, decimal_comma
        )
    columns = ["arm", "trains", "metric", "n", "mean", "low", "high", "difference", "difference_low", "difference_high"]
    write_csv_or_beside(comparison.folder / "summary.csv", columns, summary_rows(), decimal_comma)
