"""`otbridge closure order`, `cycle` and `thresholds`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from otbridge.cli.shared import options
from otbridge.cli.shared.printing import print_json, print_table, printable
from otbridge.support.clock import format_time
from otbridge.support.errors import InputError

if TYPE_CHECKING:
    from otbridge.planning.closure_order import Slot, Stages
    from otbridge.planning.closure_rules import ClosureRules

app = Typer(no_args_is_help=True, rich_markup_mode=None, help="Plan for a double-track line with one track closed.")
_Settings = Annotated[Path | None, Option(metavar="FILE.toml", help="Intervals, classes and thresholds.")]


def _pair(flag: str, text: str) -> tuple[float, float]:
    try:
        first, second = (float(part.replace(",", ".")) for part in text.split(";" if ";" in text else ","))
    except ValueError:
        raise InputError(f"{flag} takes two numbers, as in 2.6,2.0; not '{text}'.") from None
    return first, second


def _rules(settings: Path | None, **flags: Any) -> "ClosureRules":
    from otbridge.planning.closure_rules import ClosureRules
    from otbridge.support.files import read_toml

    given = {key: value for key, value in flags.items() if value is not None}
    return ClosureRules.of((read_toml(settings) if settings else {}) | given, str(settings or "otbridge closure"))


@app.command()
def order(
    trains: Annotated[
        Path,
        Argument(metavar="TRAINS.csv", help="train, class, direction, entry, run_min, restart_min, delay_min, stops"),
    ],
    preset: Annotated[str | None, Option(metavar="line|generic|flat", help="The thresholds. Default: line.")] = None,
    settings: _Settings = None,
    keep_order: Annotated[bool, Option("--keep-order", help="Time and score the table's own order.")] = False,
    window: Annotated[int | None, Option(help="How many trains are ordered exactly at a time. Default: 10.")] = None,
    tracks: Annotated[
        str | None, Option(metavar="N1,N2", help="The tracks for each direction at its entry station.")
    ] = None,
    absolute_block: Annotated[bool, Option("--absolute-block", help="One train at a time between stations.")] = False,
    graph: Annotated[
        Path | None, Option(metavar="PICTURE", help="Draw the train graph, as .png, .svg or .pdf.")
    ] = None,
    timetable: Annotated[Path | None, Option(metavar="FILE.csv", help="Write the closure timetable.")] = None,
    decimal_comma: options.DecimalComma = None,
    code_page: options.CodePage = "cp1250",
    json: options.Json = False,
) -> None:
    """The cheapest order of trains, by Křížan's method."""
    from otbridge.importers.tables.closure_tables import TIMETABLE_COLUMNS, read_trains
    from otbridge.planning.closure_order import Plan, sequence
    from otbridge.support.spreadsheet import clock_cell, write_csv

    rules = _rules(
        settings,
        preset=preset,
        window=window,
        tracks=tracks and _pair("--tracks", tracks),
        absolute_block=absolute_block or None,
    )
    stages = sequence(read_trains(trains, rules, code_page), rules, keep_order=keep_order)
    plan = stages.closure
    runner_up = Plan(plan.runner_up) if plan.runner_up else None
    if graph:
        from otbridge.reports.closure import order_graph
        from otbridge.reports.figures import save_figure

        save_figure(order_graph(stages), graph)
    described = [_described(slot, stages) for slot in plan.slots]
    if timetable and timetable.resolve() == trains.resolve():
        raise InputError(f"{trains} is the train table itself. Choose another name for the timetable.")
    if json:
        second = {"order": runner_up.order, "score": round(runner_up.score, 2)} if runner_up else None
        print_json({"order": plan.order, "score": round(plan.score, 2), "trains": described, "runner_up": second})
    else:
        _print_plan(described)
        print(printable(f"\nOrder: {', '.join(plan.order)}. Score {plan.score:.2f}."))
        if runner_up:
            print(printable(f"Runner-up: {', '.join(runner_up.order)}. Score {runner_up.score:.2f}."))
    if timetable:  # last, so that a file that Excel holds open hides nothing
        clocks = ("ready", "departure", "arrival")
        rows = (
            [clock_cell(train[key]) if key in clocks else train[key] for key in TIMETABLE_COLUMNS]
            for train in described
        )
        write_csv(timetable, TIMETABLE_COLUMNS, rows, decimal_comma)


def _described(slot: "Slot", stages: "Stages") -> dict[str, Any]:
    def figures(stage_slot: "Slot") -> dict[str, Any]:
        times = {"ready": stage_slot.train.entry, "departure": stage_slot.departure, "arrival": stage_slot.arrival}
        amounts = ("sequencing_min", "restart_min", "delay_min", "multiplier", "cost")
        return {key: round(60 * time, 1) for key, time in times.items()} | {
            key: round(float(getattr(stage_slot, key)), 2) for key in amounts
        }

    train = slot.train
    outside = {
        name: figures(slots[train.id]) if train.id in slots else None
        for name, slots in (("approach", stages.approach), ("exit", stages.exit))
    }
    return {"train": train.id, "class": train.train_class, "direction": train.direction, **figures(slot), **outside}


def _print_plan(described: list[dict[str, Any]]) -> None:
    columns = ["Train", "Class", ">Dir", "Ready", "Enters", "Leaves", ">Waits", ">Restart", ">Delay", ">Times", ">Cost"]
    for title, stage in (("Approach", "approach"), ("Closure", None), ("Exit", "exit")):
        rows = []
        for train in described:
            if slot := train[stage] if stage else train:
                times = (format_time(slot[key]) for key in ("ready", "departure", "arrival"))
                amounts = (f"{slot[key]:g}" for key in ("sequencing_min", "restart_min", "delay_min", "multiplier"))
                rows.append(
                    [train["train"], train["class"], train["direction"], *times, *amounts, f"{slot['cost']:.2f}"]
                )
        if rows:
            print_table(f"{title} (minutes)", columns, rows)


@app.command()
def cycle(
    rates: Annotated[str, Option(metavar="R1,R2", help="Trains an hour in each direction.")],
    headways: Annotated[str, Option(metavar="H1,H2", help="Hours between trains of a batch.")],
    changeover: Annotated[float, Option(metavar="HOURS", help="For changing direction twice.")],
    cycle: Annotated[float | None, Option(metavar="HOURS", help="Default: the best of all.")] = None,
    priority_rates: Annotated[
        str | None, Option(metavar="P1,P2", help="Split each batch: these of the trains are in the first class.")
    ] = None,
    weights: Annotated[str, Option(metavar="Q1,Q2", help="What a train left behind counts, in each class.")] = "1,1",
    approximate: Annotated[bool, Option("--approximate", help="Use the paper's approximation of the roots.")] = False,
    plot: Annotated[Path | None, Option(metavar="PICTURE", help="Plot the wait against the cycle.")] = None,
    json: options.Json = False,
) -> None:
    """The cycle and batch sizes with the least mean wait, by Rebo and Bartl's model."""
    from otbridge.planning.closure_cycle import ClosureTraffic, split_batch

    traffic = ClosureTraffic(_pair("--rates", rates), _pair("--headways", headways), changeover, approximate)
    best, splits = traffic.best(cycle), []
    if priority_rates:
        first_class_rates = _pair("--priority-rates", priority_rates)
        for batch, rate, first in zip(best.batches, traffic.rates, first_class_rates, strict=False):
            if not 0 <= first <= rate:
                raise InputError("--priority-rates are part of --rates, so each is from 0 to its direction's rate.")
            class_rates, class_weights = (first, round(rate - first, 9)), _pair("--weights", weights)
            splits.append(split_batch(batch, class_rates, best.cycle_h, class_weights, approximate=approximate))
    if plot:
        from otbridge.reports.closure import wait_against_cycle
        from otbridge.reports.figures import save_figure

        save_figure(wait_against_cycle(traffic, best), plot)
    fillings = traffic.options_for(best.cycle_h)
    if json:
        return print_json(
            best._asdict()
            | {"splits": [split._asdict() for split in splits], "options": [way._asdict() for way in fillings]}
        )
    rows = (
        [*way.batches, *(f"{number:.4f}" for number in (*way.left_behind, way.mean_wait_h))] for way in fillings[:40]
    )
    print_table(
        f"Ways to fill a cycle of {best.cycle_h:g} h",
        [">Batch 1", ">Batch 2", ">Left behind 1", ">Left behind 2", ">Mean wait (h)"],
        rows,
    )
    print(
        f"\nBest: a cycle of {best.cycle_h:g} h, batches of {best.batches[0]} and {best.batches[1]}, "
        f"mean wait {best.mean_wait_h:.4f} h ({60 * best.mean_wait_h:.1f} min)."
    )
    for direction, split in enumerate(splits, 1):
        print(
            "Direction {}: {} + {} for the two classes, leaving {:.4f} and {:.4f} behind.".format(
                direction, *split.batches, *split.left_behind
            )
        )
    return None


@app.command()
def thresholds(
    connections: Annotated[
        Path | None, Option(metavar="FILE.csv", help="class, direction, planned_min, wait_min, required_min")
    ] = None,
    timetable: Annotated[
        Path | None, Option(metavar="FILE.csv", help="A closure timetable: class, direction, delay_min. It goes first.")
    ] = None,
    approach_headways: Annotated[
        str | None, Option(metavar="H1,H2", help="Minutes from a fast freight to a stopping train.")
    ] = None,
    exit_headways: Annotated[str | None, Option(metavar="H1,H2", help="The same, after the closure.")] = None,
    settings: _Settings = None,
    code_page: options.CodePage = "cp1250",
) -> None:
    """Derive thresholds, and print them as settings for `closure order`."""
    import json

    from otbridge.importers.tables.closure_tables import thresholds_of_connections, thresholds_of_timetable
    from otbridge.planning.closure_rules import threshold_from_headway

    rules = _rules(settings)
    derived = thresholds_of_connections(connections, rules, code_page) if connections else {}
    if timetable:
        derived |= thresholds_of_timetable(timetable, rules, code_page)
    usual = rules.closure.thresholds_min
    stages: dict[str, dict[str, list[float]]] = {"closure": {}}
    for name, _ in derived:
        if name in usual:
            stages["closure"][name] = [
                derived.get((name, direction), usual[name][direction - 1]) for direction in (1, 2)
            ]
    for name, stage, text in (("approach", rules.approach, approach_headways), ("exit", rules.exit, exit_headways)):
        if text:
            pairs = zip(_pair(f"--{name}-headways", text), stage.follow_min, strict=True)
            stages[name] = {"Os": [threshold_from_headway(*pair) for pair in pairs]}
    if not any(stages.values()):
        raise InputError(
            "Give --connections, --timetable, --approach-headways or --exit-headways, for classes that have thresholds."
        )
    for name, table in stages.items():
        if table:
            print(f"[{name}.thresholds_min]")
            for train_class, pair in table.items():
                print(f"{json.dumps(train_class)} = {[float(threshold) for threshold in pair]}")
