"""The summary that `run`, `simulate` and `replay` print."""

from collections.abc import Iterable, Sequence
from itertools import islice

from otbridge.cli.shared.printing import print_json, print_list, print_table, printable
from otbridge.engine.metrics.names import format_metric, metric_label
from otbridge.engine.results import Run, Summary
from otbridge.otd.soap import element
from otbridge.support.clock import format_time
from otbridge.support.errors import some

MOST_ROWS = 300
_MOST_EXAMPLES = 5
_ENDINGS = {"stopped": "", "lost": ", cut off", "unfinished": ", not finished"}


def print_summary(summary: Summary, *, as_json: bool, with_stops: bool = False, with_commands: bool = False) -> None:
    if as_json:
        print_json(summary.as_json())
        return
    for number, run in enumerate(summary.runs, 1):
        print(f"\nRun {number}: {format_time(run.start)} to {format_time(run.end)}{_ENDINGS[run.ended]}")
        if with_stops:
            _print_stops(run)
        _print_decisions(run, with_commands=with_commands)
        print_overtakings(run)
        _print_metrics(run)
        if run.basis_of_delays:
            print(f"\n{run.basis_of_delays}")
        _print_model_fit(run)
        _print_assumptions(run, is_of_the_mock=summary.is_of_the_mock)
        print_list("Warnings", run.warnings)
    counts = ", ".join(f"{count} {name}" for name, count in summary.messages.most_common())
    by_kind = f": {counts}" if counts else ""
    print(printable(f"\n{summary.messages.total()} messages{by_kind}. {summary.unreadable} unreadable."))
    if summary.commands:
        print("Commands: " + ", ".join(f"{count} {delivery}" for delivery, count in summary.commands.items()) + ".")


def _print_first_rows(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]], count: int) -> None:
    if count:
        more = f" (the first {MOST_ROWS} of {count}; --json has them all)" if count > MOST_ROWS else ""
        print_table(title + more, columns, islice(rows, MOST_ROWS))


def _print_stops(run: Run) -> None:
    stops = run.stops
    rows = (
        (
            stop.train,
            stop.station,
            format_time(stop.arrival),
            format_metric(stop.arrival_delay_s),
            format_time(stop.departure),
            format_metric(stop.delay_s),
        )
        for stop in stops
    )
    _print_first_rows(
        "Stops", ["Train", "Station", "Arrival", ">Delay (s)", "Departure", ">Delay (s)"], rows, len(stops)
    )


def _print_decisions(run: Run, *, with_commands: bool = False) -> None:
    def why(reason: str, commands: Iterable[str]) -> str:
        return "\n  ".join([reason, *commands]) if with_commands else reason

    rows = (
        (
            format_time(decision.time),
            decision.policy,
            decision.action,
            decision.train or "all",
            decision.station or "",
            why(decision.reason, map(element, decision.commands)),
        )
        for decision in run.decisions
    )
    title = "What the policies would have commanded" if with_commands else "Decisions"
    _print_first_rows(title, ["Time", "Policy", "Action", "Train", "At", "Why"], rows, len(run.decisions))


def print_overtakings(run: Run) -> None:
    rows = (
        (format_time(overtaking.time), overtaking.station, overtaking.overtaker, overtaking.overtaken)
        for overtaking in run.overtakings
    )
    _print_first_rows("Overtakings", ["Time", "Station", "Train", "Overtakes"], rows, len(run.overtakings))


def _print_metrics(run: Run) -> None:
    rows = [(metric_label(name), format_metric(value)) for name, value in run.metrics.items() if value is not None]
    if run.energy_is_estimate:
        rows = [(label.replace("energy", "energy, estimated"), value) for label, value in rows]
    if run.simulator:
        rows.append(("Traction energy, exact (kWh)", format_metric(run.simulator["energy_kwh"])))
        rows.append(("Net energy, exact (kWh)", format_metric(run.simulator["net_energy_kwh"])))
    print_table("Metrics", ["Metric", ">Value"], rows)
    if len(run.by_category) > 1:
        names = ["trains", "mean_delay_increment_s", "mean_exit_delay_s", "punctuality_percent"]
        by_category = (
            [category, *(format_metric(figures[name]) for name in names)]
            for category, figures in run.by_category.items()
        )
        _print_first_rows(
            "By category",
            ["Category", *(f">{metric_label(name)}" for name in names)],
            by_category,
            len(run.by_category),
        )


def _print_model_fit(run: Run) -> None:
    differs = any(fit.differing for fit in run.model_fit)
    if not differs and (run.simulator or not run.model_fit):  # our own simulator runs the model itself
        return
    rows = ((fit.title, fit.checked, fit.differing, some(fit.examples, _MOST_EXAMPLES, "; ")) for fit in run.model_fit)
    title = "The model differs from this run" if differs else "The model fits this run"
    print_table(title, ["What", ">Compared", ">Different", "Differences"], rows)


def _print_assumptions(run: Run, *, is_of_the_mock: bool) -> None:
    if run.simulator:  # it can show nothing about OpenTrack; what a quirk has refuted is among the warnings
        return
    if all(finding.outcome == "never tried" for finding in run.assumptions):
        return
    rows = []
    for outcome in ("refuted", "confirmed", "never tried"):
        if names := [finding.name for finding in run.assumptions if finding.outcome == outcome]:
            rows.append((outcome.capitalize(), ", ".join(names)))
    title = "Assumptions about OpenTrack"
    if is_of_the_mock:
        title = "Assumptions tried on otbridge's mock, which shows nothing about OpenTrack"
    print_table(title, ["Outcome", "Assumptions (the manual's Evidence page explains them)"], rows)
