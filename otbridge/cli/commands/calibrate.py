"""`otbridge calibrate`."""

from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from otbridge.cli.shared import options

if TYPE_CHECKING:
    from otbridge.simulator.studies.calibration import Calibration, TimedRun

_MOST_SECTIONS = 40
_TOO_SLOW_FACTOR = 1.02


def calibrate(
    model: options.ModelArgument,
    results: Annotated[
        list[str], Argument(metavar="RESULT...", help="OpenTrack's result files, their folders, or recordings.")
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="MODEL.toml", help="Write the model with the fitted factors.")
    ] = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Hold our running times against OpenTrack's, and fit each course's performance."""
    from otbridge.cli.shared.printing import print_json
    from otbridge.experiments.recorded import find_recordings, runs_in
    from otbridge.model.files.toml import save_model
    from otbridge.simulator.studies import calibration
    from otbridge.support.errors import InputError

    if output:
        options.refuse_to_overwrite(output, overwrite)
    loaded = options.simulable_model(model)
    calibrated = calibration.calibrate(loaded, (run for _, run in runs_in(find_recordings(results, Path()), loaded)))
    if not calibrated.fits:
        causes = [f"{train}: {cause}" for train, cause in calibrated.left_out.items()]
        raise InputError(f"{', '.join(results)}: has no running time of a course of {model} ({'; '.join(causes[:3])}).")
    if output:
        save_model(calibrated.applied_to(loaded), output)
    if json:
        return print_json(_as_json(calibrated))
    return _print(calibrated, output)


def _errors(sections: "list[TimedRun]") -> dict[str, float]:
    return {
        "theirs_s": round(sum(section.theirs_s for section in sections), 1),
        "ours_s": round(sum(section.ours_s for section in sections), 1),
        "fitted_s": round(sum(section.fitted_s for section in sections), 1),
        "mean_absolute_error_s": round(fmean(abs(section.ours_s - section.theirs_s) for section in sections), 1),
        "fitted_mean_absolute_error_s": round(
            fmean(abs(section.fitted_s - section.theirs_s) for section in sections), 1
        ),
    }


def _as_json(calibration: "Calibration") -> dict[str, Any]:
    sections = [section for fit in calibration.fits for section in fit.sections]
    trains = [
        {"train": fit.train, "performance": fit.performance, "performance_delayed": fit.performance_delayed}
        | _errors(fit.sections)
        for fit in calibration.fits
    ]
    listed = [section._asdict() for section in sections]
    return _errors(sections) | {"trains": trains, "sections": listed, "left_out": calibration.left_out}


def _print(calibration: "Calibration", output: Path | None) -> None:
    from otbridge.cli.shared.printing import print_list, print_table

    def figures(sections: "list[TimedRun]", count: int = 1) -> list[str]:
        theirs, ours, fitted = (_errors(sections)[key] / count for key in ("theirs_s", "ours_s", "fitted_s"))
        return [f"{theirs:.0f}", *(f"{own - theirs:+.0f} ({own / max(theirs, 1) - 1:+.1%})" for own in (ours, fitted))]

    columns = [">Theirs (s)", ">Ours, difference", ">Fitted, difference"]
    by_train = (
        [fit.train, *figures(fit.sections), f"{fit.performance:g}", f"{fit.performance_delayed or fit.performance:g}"]
        for fit in calibration.fits
    )
    print_table("Running times by train", ["Train", *columns, ">Performance", ">When late"], by_train)
    by_section: dict[tuple[str, str], list[TimedRun]] = {}
    for fit in calibration.fits:
        for section in fit.sections:
            by_section.setdefault((section.start, section.end), []).append(section)
    worst = sorted(by_section.items(), key=lambda item: -_errors(item[1])["mean_absolute_error_s"])[:_MOST_SECTIONS]
    rows = ([*pair, len(sections), *figures(sections, len(sections))] for pair, sections in worst)
    more = f" ({len(worst)} of {len(by_section)}; --json has all)" if len(worst) < len(by_section) else ""
    print_table(f"Mean running times by section, the worst first{more}", ["From", "To", ">Runs", *columns], rows)
    print_list("Left out", [f"{train}: {cause}." for train, cause in calibration.left_out.items()])
    total = _as_json(calibration)
    print(
        f"\nA section is off by {total['mean_absolute_error_s']:g} s on average, "
        f"and by {total['fitted_mean_absolute_error_s']:g} s with the fitted factors."
    )
    errors = {fit.train: _errors(fit.sections) for fit in calibration.fits if fit.performance == 1}
    if slow := [train for train, sums in errors.items() if sums["fitted_s"] > _TOO_SLOW_FACTOR * sums["theirs_s"]]:
        print(f"{len(slow)} trains are too slow even at full performance. Check their effort, braking and line speeds.")
    print(f"Wrote {output}." if output else "Add -o FILE to write the model with these factors.")
