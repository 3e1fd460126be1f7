"""The tables of `otbridge closure`: trains, connections and closure timetables."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from otbridge.importers.parsing.csv_table import Columns, Row, Table, sheets_of
from otbridge.planning.closure_order import ClosureTrain
from otbridge.planning.closure_rules import (
    ClosureRules,
    connection_slack_min,
    freight_restart_min,
    threshold_from_connections,
)
from otbridge.support.errors import InputError
from otbridge.support.log import log

MAX_TRAINS = 500
_DAY_MIN = 1440
_COMMON: Columns = {"train": "train_id id vlak", "class": "category druh trida", "direction": "dir smer"}
_TRAINS: Columns = {
    **_COMMON,
    "entry": "vjezd",
    "run_min": "run",
    "restart_min": "restart",
    "delay_min": "delay",
    "stops": "stop",
    **dict.fromkeys(
        (
            "slow_min",
            "mass_t",
            "locomotive",
            "cleared",
            "approach_entry",
            "approach_run_min",
            "approach_stops",
            "exit_run_min",
            "exit_dwell_min",
        ),
        "",
    ),
}
TIMETABLE_COLUMNS = [
    "train",
    "class",
    "direction",
    "ready",
    "departure",
    "arrival",
    "sequencing_min",
    "restart_min",
    "delay_min",
    "cost",
]
Thresholds = dict[tuple[str, int], float]
"""Minutes, by class and direction."""


def _rows(path: Path, columns: Columns, required: Sequence[str], code_page: str) -> list[Row]:
    tables = [Table(sheet, columns, required) for sheet in sheets_of(path, code_page)]
    table = min(tables, key=lambda each: len(each.missing))
    if len(tables) > 1:
        log.warning(f"{table.source}: is read, and the other sheets are left out.")
    rows = table.rows()
    if not rows:
        raise InputError(f"{path}: has a header, but no rows.")
    return rows


def _class_and_direction(row: Row, rules: ClosureRules) -> tuple[str, int]:
    name, direction = row.name("class"), row.needed("direction", row.number("direction"))
    if direction not in (1, 2):
        raise row.problem("direction", f"is 1 or 2, not {direction:g}")
    try:
        return rules.class_of(name), int(direction)
    except ValueError as error:
        raise row.problem("class", error) from None


def read_trains(path: Path, rules: ClosureRules, code_page: str) -> list[ClosureTrain]:
    rows = [
        row
        for row in _rows(path, _TRAINS, ["train", "class", "direction", "entry", "run_min"], code_page)
        if row.flag("cleared") is not False
    ]
    if len(rows) > MAX_TRAINS:
        raise InputError(f"{path}: has more than the limit of {MAX_TRAINS} trains.")
    entries = sorted(row.needed("entry", row.time("entry")) / 60 for row in rows)
    # A table that runs through midnight has one gap of more than half a day; times below it are on the next day.
    next_day_below = next((late for early, late in pairwise(entries) if late - early > _DAY_MIN / 2), 0)
    trains: dict[str, ClosureTrain] = {}
    for row in rows:
        if row.name("train") in trains:
            raise row.problem("train", "comes twice")
        trains[row.name("train")] = _train(row, rules, next_day_below)
    return list(trains.values())


def _train(row: Row, rules: ClosureRules, next_day_below: float) -> ClosureTrain:
    entry = row.needed("entry", row.time("entry")) / 60
    if entry < next_day_below:
        entry += _DAY_MIN
    approach, approach_run = row.time("approach_entry"), row.number("approach_run_min", least=0.01)
    if (approach is None) != (approach_run is None):
        raise row.problem("approach_entry", "goes together with approach_run_min")
    before_min = None if approach is None else (entry - approach / 60) % _DAY_MIN
    if before_min is not None and before_min > _DAY_MIN / 2:
        raise row.problem("approach_entry", "is after the entry")
    restart, mass_t = row.number("restart_min", least=0), row.number("mass_t", least=1)
    if restart is None and mass_t is not None:
        try:
            restart = freight_restart_min(mass_t, row.text("locomotive") or "383")
        except ValueError as error:
            raise row.problem("locomotive", error) from None
    return ClosureTrain(
        row.name("train"),
        *_class_and_direction(row, rules),
        entry=entry,
        run_min=row.needed("run_min", row.number("run_min", least=0.01)) + (row.number("slow_min", least=0) or 0),
        restart_min=restart or 0,
        delay_min=row.number("delay_min") or 0,
        stops=bool(row.flag("stops")),
        approach_entry=None if before_min is None else entry - before_min,
        approach_run_min=approach_run,
        approach_stops=row.flag("approach_stops"),
        exit_run_min=row.number("exit_run_min", least=0.01),
        exit_dwell_min=row.number("exit_dwell_min", least=0) or 0,
    )


def thresholds_of_timetable(path: Path, rules: ClosureRules, code_page: str) -> Thresholds:
    """The largest planned delay of each class and direction."""
    thresholds: Thresholds = defaultdict(float)
    columns = dict.fromkeys(TIMETABLE_COLUMNS, "") | dict(_COMMON)
    for row in _rows(path, columns, ["class", "direction", "delay_min"], code_page):
        key = _class_and_direction(row, rules)
        thresholds[key] = max(thresholds[key], row.needed("delay_min", row.number("delay_min")))
    return thresholds


def thresholds_of_connections(path: Path, rules: ClosureRules, code_page: str) -> Thresholds:
    """The smallest slack in the connections of each class and direction, up to the class's cap."""
    figures = ["planned_min", "wait_min", "required_min"]
    slacks = defaultdict(list)
    columns = dict.fromkeys([*figures, "extension_min"], "") | dict(_COMMON)
    for row in _rows(path, columns, ["class", "direction", *figures], code_page):
        slack = connection_slack_min(*(row.needed(name, row.number(name)) for name in figures))
        slacks[_class_and_direction(row, rules)].append(slack + (row.number("extension_min", least=0) or 0))
    return {key: threshold_from_connections(key[0], each) for key, each in slacks.items()}
