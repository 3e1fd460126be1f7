"""What a run is judged by. The delay increment and its weights follow Diviš (2020), after SŽDC SM124."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from otbridge.engine.traffic import Traffic
from otbridge.engine.train import Train

PUNCTUAL_WITHIN_S = 300.0
STUCK_AFTER_S = 900.0

Metrics = dict[str, float | None]


class Outcome(NamedTuple):
    """How one train fared."""

    train: str
    category: str | None
    weight: float
    entry_delay_s: float | None
    exit_delay_s: float | None
    finished: bool
    stuck: bool
    energy_kwh: float | None

    @property
    def delay_increment_s(self) -> float | None:
        return (
            None if self.exit_delay_s is None or self.entry_delay_s is None else self.exit_delay_s - self.entry_delay_s
        )


def outcomes(traffic: Traffic) -> list[Outcome]:
    """Of all trains but the warm-up ones, which count only if they are stuck."""
    found = [(train, _outcome(traffic, train)) for train in traffic.all_trains]
    return [outcome for train, outcome in found if outcome.stuck or train.course is None or train.course.tracked]


def _outcome(traffic: Traffic, train: Train) -> Outcome:
    # A stop deletes every train, so a deletion at the very end is an arrival only at the last station.
    last_call = train.course.call(len(train.timetable) - 1) if train.course and train.timetable else None
    at_last_station = last_call is not None and train.has_reached(last_call)
    finished = at_last_station or (train.deleted is not None and train.deleted < traffic.time)
    entry_delay_s, exit_delay_s = train.entry_delay_s, train.delay_s if finished else train.delay_at(traffic.time)
    still_since = max(train.last_moved, train.ready_time() if train.station else 0.0)
    never_moved = train.route is None and not train.visits
    on_track_since = (train.visits[0].reached if train.visits else None) or train.first_seen
    return Outcome(
        train=train.id,
        category=train.category,
        weight=traffic.model.category_of(train.course).weight,
        entry_delay_s=entry_delay_s,
        exit_delay_s=None if entry_delay_s is None else exit_delay_s,
        finished=finished,
        stuck=not finished and (train.stands or never_moved) and traffic.time - still_since >= STUCK_AFTER_S,
        energy_kwh=train.energy.kwh((train.deleted or traffic.time) - on_track_since) if train.energy else None,
    )


def _mean(values: Sequence[float]) -> float | None:
    return round(fmean(values), 3) if values else None


def delay_metrics(trains: Sequence[Outcome]) -> Metrics:
    """Signed: a train that makes up time, or arrives early, counts below zero."""
    increments = [(each.weight, each.delay_increment_s) for each in trains if each.delay_increment_s is not None]
    exits = [each.exit_delay_s for each in trains if each.exit_delay_s is not None]
    energies = [each.energy_kwh for each in trains if each.energy_kwh is not None]
    return {
        "trains": len(trains),
        "finished_trains": sum(each.finished for each in trains),
        "stuck_trains": sum(each.stuck for each in trains),
        "weighted_delay_increment_min": round(sum(weight * seconds for weight, seconds in increments) / 60, 4),
        "delay_increment_min": round(sum(seconds for _, seconds in increments) / 60, 4),
        "mean_delay_increment_s": _mean([seconds for _, seconds in increments]),
        "mean_exit_delay_s": _mean(exits),
        "punctuality_percent": _mean([100.0 * (delay <= PUNCTUAL_WITHIN_S) for delay in exits]),
        "energy_kwh": round(sum(energies), 2) if energies else None,
    }


def by_category(trains: Sequence[Outcome]) -> dict[str, Metrics]:
    names = sorted({each.category for each in trains if each.category})
    return {name: delay_metrics([each for each in trains if each.category == name]) for name in names}


_LABELS = {
    "punctuality_percent": "Within 5 min at exit (%)",
    "energy_kwh": "Traction energy (kWh)",
}
_UNITS = {"s": "s", "min": "min", "kwh": "kWh", "percent": "%", "kmh": "km/h"}


def metric_label(name: str) -> str:
    words, _, unit = name.rpartition("_")
    plain = f"{words} ({_UNITS[unit]})" if unit in _UNITS else name
    return _LABELS.get(name, plain[:1].upper() + plain[1:].replace("_", " "))


def format_metric(value: float | None) -> str:
    return "-" if value is None else str(value) if isinstance(value, int) else f"{value:.1f}"
