"""`otbridge import` and `otbridge learn`."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from otbridge.cli.shared import options
from otbridge.support.errors import InputError

if TYPE_CHECKING:
    from otbridge.importers.draft import Draft
    from otbridge.importers.logs.mending import Mender
    from otbridge.importers.pipeline import Imported
    from otbridge.importers.sketch import Delays
    from otbridge.model.railway import Model


def import_files(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="Exports, railML, GTFS feeds, tables or models. The earlier one stands."),
    ],
    output: options.Output,
    sketch: Annotated[bool, Option("--sketch", help="Guess a railway on which the timetable runs.")] = False,
    date: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="Take only the trains of this day.")] = None,
    line_speed: Annotated[
        float | None, Option(min=1, max=600, metavar="KMH", help="The limit on routes that have none.")
    ] = None,
    code_page: options.CodePage = "cp1250",
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Make a model from OpenTrack's exports, railML, GTFS and tables."""
    from otbridge.importers import pipeline

    options.refuse_to_overwrite(output, overwrite)
    imported = pipeline.import_files(
        files,
        output.stem,
        line_speed_kmh=line_speed,
        code_page=code_page,
        date=_date_of(date),
        as_sketch=sketch,
        try_out=_try_out,
    )
    _save(imported, output, _what_to_do_next(imported.model), [], as_json=json)


def _try_out(sketch: "Model") -> "Delays":
    from otbridge.simulator.studies.timetabling import delays_of  # numba takes a second to load
    from otbridge.support.log import log

    log.info("Trying the sketch in the simulator.")
    return delays_of(sketch)


def _date_of(text: str | None) -> datetime.date | None:
    try:
        date = None if text is None else datetime.date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--date: '{text}' is not a date such as 2026-03-31.") from None
    if date and not 1900 <= date.year < 9000:
        raise InputError(f"--date: {date} is not the date of any timetable.")
    return date


def _what_to_do_next(model: "Model") -> list[str]:
    advice = []
    if not model.routes and any(course.timetable for course in model.courses):
        advice.append("It has no tracks. Give the infrastructure as well, or add --sketch to have a railway guessed.")
    if model.routes and not model.courses:
        advice.append("It has no trains. Give a timetable as well, or add courses by hand as the manual shows.")
    if model.courses and not any(
        category.entry_delay or category.dwell_delay for category in model.categories.values()
    ):
        example = (
            f'"{next(iter(model.distributions))}"' if model.distributions else "{ probability = 0.3, mean_s = 180 }"
        )
        advice.append(f"Nobody is late in it. To compare policies, give a category `entry_delay = {example}`.")
    return advice


def learn(
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="Recordings, or other tools' logs.")],
    output: options.Output,
    model: Annotated[
        str | None, Option("--model", metavar="MODEL", help="Mend this model where the logs differ, and fill its gaps.")
    ] = None,
    code_page: options.CodePage = "cp1250",
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Make a model from what a log shows."""
    from otbridge.importers.draft import Draft
    from otbridge.importers.logs.learning import Learner
    from otbridge.importers.logs.reader import Log
    from otbridge.importers.pipeline import Imported
    from otbridge.importers.report import FileReport
    from otbridge.model.files.toml import read_model

    options.refuse_to_overwrite(output, overwrite)
    draft, learner, source = Draft(), Learner(), ", ".join(map(str, logs))
    mender = None if model is None else _mender(read_model(model), logs, code_page, draft)
    reports = [FileReport(str(path), "log") for path in logs]
    for path, report in zip(logs, reports, strict=True):
        log = Log(path, code_page)
        report.read["messages"] = learner.watch(log.events())
        report.leave_out("damaged lines", count=log.unreadable)
    learner.add_to(draft)
    if mender is not None:
        mender.after_learning()
    if not draft.courses:
        raise InputError(f"{source}: shows no train. Tick the Train, Timetable and Route messages, and record a run.")
    learned = draft.model(output.stem, source)
    advice = [*learner.lacks(), *_what_no_log_shows(learned)]
    draft.report.read.clear()
    _save(Imported(learned, [*reports, draft.report]), output, advice, mender.changes if mender else [], as_json=json)


def _mender(model: "Model", logs: Sequence[Path], code_page: str, draft: "Draft") -> "Mender":
    from otbridge.api import shown_by
    from otbridge.importers.logs.mending import Mender
    from otbridge.support.log import warnings_hidden

    with warnings_hidden():  # they would name the differences, and advise this very command
        runs = [run for path in logs for run in shown_by(path, model, code_page)]
    draft.add_model(model)
    mender = Mender(model, runs, draft)
    mender.before_learning()
    return mender


def _what_no_log_shows(model: "Model") -> list[str]:
    from otbridge.model.railway import Part

    advice = []
    if model.has(Part.ROUTES) and not model.passing_places:
        advice.append(
            "No station was seen with a choice of tracks, so no train can be overtaken. Learn from runs with delays as "
            "well, in which trains take other tracks, or import the infrastructure."
        )
    if not model.has(Part.DYNAMICS):
        advice.append(
            "No log shows the rolling stock, which coast, approach, lookahead and the simulator need. Export it from "
            "OpenTrack as railML, `otbridge import` that with the courses, and give the result here as --model."
        )
    return advice


def _save(imported: "Imported", output: Path, advice: Sequence[str], mended: list[str], *, as_json: bool) -> None:
    from otbridge.cli.shared.model_summary import describe, print_description
    from otbridge.cli.shared.printing import print_json, print_list
    from otbridge.importers.report import report_json
    from otbridge.model.files.toml import save_model, save_short_form

    model, reports, short_form = imported
    report = report_json(reports, model.assumed)
    kinds = {file["file"]: file["kind"] for file in report["read"]}
    description: dict[str, Any] = describe(model) | {
        "files": kinds,
        "advice": list(advice),
        "mended": mended,
        "account": report,
    }
    if short_form is None:
        save_model(model, output)
    else:
        save_short_form(short_form, output)
    if as_json:
        return print_json(description)
    print(f"Wrote {output}.")
    print_description(description | {"assumed": []})
    print_list("Mended", mended)
    print_list("How to get what it lacks", advice)
    return _print_report(report)


def _print_report(report: dict[str, Any]) -> None:
    from otbridge.cli.shared.printing import print_list

    def read(file: dict[str, Any]) -> str:
        counts = ", ".join(f"{count:,} {what}" for what, count in file["counts"].items())
        contents = f", with {counts}" if counts else ""
        return f"{file['file']}: {file['kind']}{contents}."

    def left_out(omission: dict[str, Any]) -> str:
        where = f"{omission['file']}: " if omission["file"] and len(report["read"]) > 1 else ""
        count, examples = omission["count"], omission["examples"]
        more = "; ..." if 0 < len(examples) < count and not examples[0].endswith(")") else ""
        listed = "; ".join(examples) + more
        details = f": {listed}" if listed else ""
        return f"{where}{count:,} {omission['what']}{details}."

    print_list("Read", list(map(read, report["read"])))
    print_list("Left out", list(map(left_out, report["left_out"])))
    print_list("Assumed", report["assumed"])
    print("\nIn all: {read:,} things read, {left_out:,} left out, {assumed:,} assumed.".format_map(report["totals"]))
