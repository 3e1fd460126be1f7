"""Sets of existing recordings as the arms of an experiment."""

import glob
import hashlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from otbridge.api import replay
from otbridge.engine.results import Run
from otbridge.experiments.replication import model_from_json, result_of
from otbridge.experiments.runner import Progress
from otbridge.experiments.store import Store
from otbridge.model.railway import Model
from otbridge.support.errors import InputError
from otbridge.support.log import log


def _natural(path: Path) -> list[tuple[int, str]]:
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", str(path).casefold())]


def find_recordings(patterns: Sequence[str], base: Path) -> list[Path]:
    """Files, folders or patterns; seed2 comes before seed10."""
    found: list[Path] = []
    for pattern in patterns:
        place = base / pattern
        # glob takes absolute patterns, which Path.glob does not.
        by_pattern = (base / name for name in glob.iglob(pattern, root_dir=base))  # noqa: PTH207
        matches = place.iterdir() if place.is_dir() else [place] if place.is_file() else by_pattern
        files = sorted((path.resolve() for path in matches if path.is_file()), key=_natural)
        if not files:
            raise InputError(f"{place}: no recordings are there.")
        found += files
    return found


def fingerprint(sets: Sequence[Sequence[Path]]) -> str:
    total = hashlib.sha256()
    for files in sets:
        for path in files:
            with path.open("rb") as file:
                total.update(hashlib.file_digest(file, "sha256").digest())
        total.update(b"|")
    return f"recordings {total.hexdigest()}"


def _runs(files: Sequence[Path], model: Model) -> Iterator[tuple[str, Run]]:
    for path in files:
        for number, run in enumerate(replay(path, model).runs, 1):
            yield f"{path}#{number}", run


def store_recordings(store: Store, sets: Sequence[Sequence[Path]], progress: Progress) -> None:
    """The first run of each set is paired with the first of the others, and so on."""
    model, baseline_delays, unlike = model_from_json(store.inputs.model_json), dict[int, int](), 0
    for arm, files in enumerate(sets):
        for seed, (recording, run) in enumerate(_runs(files, model), 1):
            result = result_of(arm, seed, run, model)
            result.recording = recording
            if run.ended != "stopped":
                result.note = (
                    "Some recordings end before their runs do, so their trains' delays are those at that moment."
                )
            store.add(result)
            delays = hash(frozenset((each.train, round((each.entry_delay_s or 0) / 30)) for each in run.trains))
            unlike += baseline_delays.setdefault(seed, delays) != delays
        progress(arm + 1, len(sets))
    if unlike:
        log.warning(
            f"In {unlike} pairs the trains enter with different delays. The intervals hold, "
            "but are wider than on the same delays."
        )


def recorded_run(recording: str, folder: Path, model: Model) -> Run:
    """The run that a result names: a path, with `#` and its number if the file has several."""
    match = re.fullmatch(r"(.*?)(?:#(\d+))?", recording)
    assert match is not None
    return replay(folder / match[1], model).runs[int(match[2] or 1) - 1]
