"""`otbridge compare`: chooses where an experiment's runs come from, and writes its CSV files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from otbridge.api import load_model
from otbridge.experiments import recorded
from otbridge.experiments.backends.opentrack import OpenTrackBackend
from otbridge.experiments.backends.workers import Backend, Cluster, LocalPool
from otbridge.experiments.definition import LAST_DELAY_SCENARIO, Arm, Experiment, arms_of, with_distinct_names
from otbridge.experiments.evaluation.comparison import PairedResults
from otbridge.experiments.evaluation.statistics import mean_and_bounds
from otbridge.experiments.replication import Result, model_json
from otbridge.experiments.runner import Progress, run_experiment
from otbridge.experiments.store import SOURCES, Inputs, Store, digest
from otbridge.model.railway import Model
from otbridge.model.validate import require_simulable
from otbridge.simulator.engines import Simulator, require_runnable
from otbridge.simulator.quirks import parse_quirks
from otbridge.support.errors import InputError
from otbridge.support.spreadsheet import write_csv_or_beside


def model_near(source: str, base: Path) -> Model:
    """Load a bundled scenario, or a model file whose path is relative to `base`."""
    return load_model(base / source if (base / source).is_file() or Path(source).suffix else source)


def default_folder(name: str, inputs: Inputs) -> Path:
    """The same inputs give the same folder, so running a command again resumes it."""
    stem = "".join(character if character.isalnum() else "-" for character in name[:40])
    return Path("otbridge-results") / f"{stem}-{digest(repr(inputs.as_rows()))[:8]}"


def inputs_of(experiment: Experiment, model: Model, arms: Sequence[Arm]) -> Inputs:
    source = SOURCES[experiment.engine]
    inputs = Inputs(model_json(model), arms, experiment.seed, experiment.tick_s, source, quirks=experiment.quirks)
    return inputs.with_files()


def pool(workers: int | None, cluster: str | None) -> Backend:
    """The workers for the simulator: those of a cluster, or else local processes."""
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
    """Compare the arms on recordings, on OpenTrack or on the simulator. File names are relative to `base`."""
    model = Model() if experiment.model is None else model_near(experiment.model, base)
    if experiment.route_mode:
        model = model.with_route_mode(experiment.route_mode)
    has_recordings = any(arm.recordings for arm in experiment.arms)
    if experiment.quirks and (has_recordings or experiment.opentrack):
        raise InputError("Quirks are for the bundled simulator. Leave them out for OpenTrack and for recordings.")
    if experiment.engine is not Simulator.BUNDLED and (has_recordings or experiment.opentrack):
        raise InputError("The engine chooses a simulator. Leave it out for OpenTrack and for recordings.")
    if has_recordings:
        return _compare_recordings(experiment, model, base, out, progress)

    inputs = inputs_of(experiment, model, arms_of(experiment, base))
    if experiment.opentrack:
        opentrack = OpenTrackBackend(experiment.opentrack, base, model)
        return _compare_on_opentrack(experiment, opentrack, inputs, model, out, progress)
    if experiment.model is None:
        raise InputError(
            "Name a model or an experiment file, as in: otbridge compare pardubice --arm none --arm overtake"
        )
    require_simulable(model, experiment.model)
    require_runnable(experiment.engine, model, parse_quirks(experiment.quirks))
    folder = out or default_folder(model.name, inputs)
    return run_experiment(
        experiment, inputs, folder, lambda: pool(workers, cluster), progress, simulates_here=cluster is None
    )


def _compare_on_opentrack(
    experiment: Experiment,
    opentrack: OpenTrackBackend,
    inputs: Inputs,
    model: Model,
    out: Path | None,
    progress: Progress,
) -> PairedResults:
    if not 1 <= experiment.seed <= LAST_DELAY_SCENARIO + 1 - experiment.most_replications:
        raise InputError(f"OpenTrack's delay scenarios are 1 to {LAST_DELAY_SCENARIO}. Lower -n, or change --seed.")
    inputs = inputs._replace(source=f"opentrack {digest(opentrack.run_file.data) if opentrack.run_file else 'open'}")
    folder = out or default_folder(model.name, inputs)
    opentrack.record_in(folder)
    return run_experiment(experiment, inputs, folder, lambda: opentrack, progress, simulates_here=False)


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
        values = [result.metrics.get(name) for name in metrics]
        return [names[result.arm], result.seed, result.status, *values, result.note]

    def summary_rows() -> Iterator[list[object]]:
        for arm in comparison.as_json()["arms"]:
            for group, figures in [("all trains", arm), *arm["by_category"].items(), *arm["by_service"].items()]:
                for name, value in figures["metrics"].items():
                    change = figures["vs_baseline"].get(name, {})
                    yield [arm["name"], group, name, value["n"], *mean_and_bounds(value), *mean_and_bounds(change)]

    with Store(comparison.folder) as store:
        rows = map(run_row, store.results(comparison.count))
        write_csv_or_beside(
            comparison.folder / "results.csv", ["arm", "seed", "status", *metrics, "note"], rows, decimal_comma
        )
    columns = ["arm", "trains", "metric", "n", "mean", "low", "high", "difference", "difference_low", "difference_high"]
    write_csv_or_beside(comparison.folder / "summary.csv", columns, summary_rows(), decimal_comma)
