"""Sets of existing recordings as the arms of an experiment."""

import glob
import hashlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from otbridge.analysis.trace import Traced
from otbridge.api import make_engine, replay, traced_replay
from otbridge.bridge.replay import replay_log
from otbridge.engine.results import Run
from otbridge.experiments.replication import model_from_json, result_of
from otbridge.experiments.runner import Progress
from otbridge.experiments.store import Store
from otbridge.importers.detect import as_text, first_bytes
from otbridge.importers.opentrack.results import Results, is_result, results_in, without_duplicates
from otbridge.importers.opentrack.results.plots import is_plot
from otbridge.model.railway import Model
from otbridge.support.errors import InputError
from otbridge.support.log import log

_DELAY_STEP_S = 30  # entry delays are rounded to this step before they are compared


def _natural_order(path: Path) -> list[tuple[int, str]]:
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", str(path).casefold())]


def find_recordings(patterns: Sequence[str], base: Path) -> list[Path]:
    """The recordings that these files, folders or patterns name. In their order, seed2 comes before seed10."""
    recordings: list[Path] = []
    for pattern in patterns:
        location = base / pattern
        # glob takes absolute patterns, which Path.glob does not.
        by_pattern = (base / name for name in glob.iglob(pattern, root_dir=base))  # noqa: PTH207
        matches = [location] if location.exists() else by_pattern
        files = sorted((path.resolve() for match in matches for path in _files_of(match)), key=_natural_order)
        if not files:
            raise InputError(f"{location}: no recordings are there.")
        recordings += files
    return without_duplicates(recordings)


def _files_of(location: Path) -> list[Path]:
    """The files of a folder. In OpenTrack's output folder, which holds much else, only results and recordings."""
    if not location.is_dir():
        return [location]
    files = [path for path in location.iterdir() if path.is_file()]
    if results := results_in(location):
        return [*results, *(path for path in files if ".jsonl" in path.suffixes)]
    return files


def fingerprint(sets: Sequence[Sequence[Path]]) -> str:
    total = hashlib.sha256()
    for files in sets:
        for path in files:
            with path.open("rb") as file:
                total.update(hashlib.file_digest(file, "sha256").digest())
        total.update(b"|")
    return f"recordings {total.hexdigest()}"


def runs_in(files: Sequence[Path], model: Model) -> Iterator[tuple[str, Run]]:
    """Each run, with its name for `recorded_run`. Plot files are read together with the results in their folder."""
    with_plots = {path.parent for path in files if is_plot(as_text(first_bytes(path)))}
    groups: dict[Path, list[Path]] = {}
    for path in files:
        is_read_with_plots = path.parent in with_plots and is_result(path)
        groups.setdefault(path.parent if is_read_with_plots else path, []).append(path)
    for location, paths in groups.items():
        if location in with_plots:
            summary = replay_log(Results(paths, model), make_engine(model, ()))
        else:
            summary = replay(location, model)
        for number, run in enumerate(summary.runs, 1):
            yield f"{paths[0] if len(paths) == 1 else location}#{number}", run


def store_recordings(store: Store, sets: Sequence[Sequence[Path]], progress: Progress) -> None:
    """The first run of each set is paired with the first of the others, and so on."""
    model, baseline_delays, unequal_pairs = model_from_json(store.inputs.model_json), dict[int, int](), 0
    for arm, files in enumerate(sets):
        for seed, (recording, run) in enumerate(runs_in(files, model), 1):
            result = result_of(arm, seed, run, model)
            result.recording = recording
            if run.ended != "stopped":
                result.note = (
                    "Some recordings end before their runs do, so their trains' delays are those at that moment."
                )
            store.add(result)
            delays = hash(
                frozenset((train.train, round((train.entry_delay_s or 0) / _DELAY_STEP_S)) for train in run.trains)
            )
            if baseline_delays.setdefault(seed, delays) != delays:
                unequal_pairs += 1
        progress(arm + 1, len(sets))
    if unequal_pairs:
        log.warning(
            f"In {unequal_pairs} pairs the trains enter with different delays. The intervals hold, "
            "but are wider than on the same delays."
        )


def recorded_run(recording: str, folder: Path, model: Model) -> Traced:
    """The run that a result names: a path, with `#` and its number if the file has several."""
    match = re.fullmatch(r"(.*?)(?:#(\d+))?", recording)
    assert match is not None
    return traced_replay(folder / match[1], model, int(match[2] or 1))
