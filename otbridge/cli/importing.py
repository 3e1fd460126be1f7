"""`otbridge import` and `otbridge learn`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from otbridge.cli import options

if TYPE_CHECKING:
    from otbridge.model.railway import Model


def import_files(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Exports, CSV tables or models. The earlier one stands.")
    ],
    output: options.Output,
    line_speed: Annotated[
        float | None, Option(min=1, metavar="KMH", help="The limit on routes that have none.")
    ] = None,
    code_page: options.CodePage = "cp1250",
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Make a model from OpenTrack's exports and from tables."""
    from otbridge.importers import importing

    options.refuse_to_overwrite(output, overwrite)
    model, kinds = importing.import_files(files, output.stem, line_speed_kmh=line_speed, code_page=code_page)
    _save(model, output, {str(path): kind for path, kind in zip(files, kinds, strict=True)}, as_json=json)


def learn(
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="Recordings, or other tools' logs.")],
    output: options.Output,
    model: Annotated[
        str | None, Option("--model", metavar="MODEL", help="Fill this model's gaps; what it has stays.")
    ] = None,
    code_page: options.CodePage = "cp1250",
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Make a model from what a log shows."""
    from otbridge.importers.draft import Draft
    from otbridge.importers.learning import Learner
    from otbridge.importers.logs import Log
    from otbridge.model.toml import read_model
    from otbridge.support.errors import InputError

    options.refuse_to_overwrite(output, overwrite)
    draft, learner, source = Draft(), Learner(), ", ".join(map(str, logs))
    if model is not None:
        draft.add_model(read_model(model))
    for path in logs:
        learner.watch(Log(path, code_page).events())
    learner.add_to(draft)
    if not draft.courses:
        raise InputError(f"{source}: shows no train. Tick the Train, Timetable and Route messages, and record a run.")
    learned = draft.model(output.stem, source)
    advice = [*learner.lacks(), *_what_no_log_shows(learned)]
    _save(learned, output, dict.fromkeys(map(str, logs), "log"), as_json=json, advice=advice)


def _what_no_log_shows(model: "Model") -> list[str]:
    from otbridge.model.railway import Part

    found = []
    if model.has(Part.ROUTES) and not model.passing_places:
        found.append(
            "No station was seen with a choice of tracks, so no train can be overtaken. Learn from runs with delays as "
            "well, in which trains take other tracks, or import the infrastructure."
        )
    if not model.has(Part.DYNAMICS):
        found.append(
            "No log shows the rolling stock, which coast, approach, lookahead and the simulator need. Export it from "
            "OpenTrack as railML, `otbridge import` that with the courses, and give the result here as --model."
        )
    return found


def _save(model: "Model", output: Path, kinds: dict[str, str], *, as_json: bool, advice: Sequence[str] = ()) -> None:
    from otbridge.cli.model_summary import describe, print_description
    from otbridge.cli.printing import print_json, print_list
    from otbridge.model.toml import save_model

    description: dict[str, Any] = describe(model) | {"files": kinds, "advice": list(advice)}
    save_model(model, output)
    if as_json:
        return print_json(description)
    print(*(f"Read {path}: {kind}." for path, kind in kinds.items()), f"Wrote {output}.", sep="\n")
    print_description(description)
    return print_list("How to get what it lacks", advice)
