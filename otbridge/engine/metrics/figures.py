"""What a run is judged by. The delay increment and its weights follow Diviš (2020), after SŽDC SM124."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import fmean, median

from otbridge.engine.metrics.outcomes import TrainOutcome, has_plan
from otbridge.engine.state.train import Train

PUNCTUAL_WITHIN_S = 300.0
FREQUENT_S = 600.0

Metrics = dict[str, float | None]


def _mean(values: Sequence[float]) -> float | None:
    return round(fmean(values), 3) if values else None


def _is_punctual(train: TrainOutcome) -> bool:
    return not train.cancelled and not train.stuck and (train.exit_delay_s or 0) <= PUNCTUAL_WITHIN_S


def delay_metrics(trains: Sequence[TrainOutcome]) -> Metrics:
    """Increments and exit delays are signed: a train that makes up time, or arrives early, counts below zero."""
    increments = [(each.weight, each.delay_increment_s) for each in trains if each.delay_increment_s is not None]
    exits = [each.exit_delay_s for each in trains if each.exit_delay_s is not None]
    judged = [train for train in trains if train.cancelled or train.stuck or train.exit_delay_s is not None]
    punctual = [100.0 if _is_punctual(train) else 0.0 for train in judged]
    return {
        "trains": len(trains),
        "finished_trains": sum(each.finished for each in trains),
        "stuck_trains": sum(each.stuck for each in trains),
        "cancelled_trains": sum(each.cancelled for each in trains),
        "missed_stops": sum(each.missed_stops for each in trains),
        "weighted_delay_increment_min": round(sum(weight * seconds for weight, seconds in increments) / 60, 4),
        "weighted_lateness_min": round(sum(each.weight * (each.lateness_s or 0) for each in trains) / 60, 4),
        "delay_increment_min": round(sum(seconds for _, seconds in increments) / 60, 4),
        "mean_delay_increment_s": _mean([seconds for _, seconds in increments]),
        "mean_exit_delay_s": _mean(exits),
        "punctuality_percent": _mean(punctual),
        **energy_metrics(trains),
    }


def energy_metrics(trains: Sequence[TrainOutcome]) -> Metrics:
    wheel = [each.energy_kwh for each in trains if each.energy_kwh is not None]
    net = [each.net_energy_kwh for each in trains if each.net_energy_kwh is not None]
    return {
        "energy_kwh": round(sum(wheel), 2) if wheel else None,
        "net_energy_kwh": round(sum(net), 2) if net else None,
    }


def by_category(trains: Sequence[TrainOutcome]) -> dict[str, Metrics]:
    names = sorted({each.category for each in trains if each.category})
    return {name: delay_metrics([each for each in trains if each.category == name]) for name in names}


def headway_regularity_percent(trains: Iterable[Train]) -> float | None:
    """Over the stops from which trains leave for one next stop at least every ten minutes; None if there is none."""
    departures: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
    for train in (each for each in trains if each.course is None or each.course.tracked):
        stops, is_planned = [visit for visit in train.visits if visit.passed is None], has_plan(train.course)
        for visit, onward in pairwise(stops):
            entry = train.entry(visit.call) if is_planned else None
            planned = entry.time_out if entry else (visit.departure or 0) - (visit.delay_s or 0)
            if visit.departure is not None and planned is not None:
                departures[visit.station, onward.station].append((planned, visit.departure))
    off_s = planned_s = 0.0
    for times in (each for each in departures.values() if len(each) > 2):
        wanted = _intervals_s(planned for planned, _ in times)
        had = _intervals_s(actual for _, actual in times)
        if median(wanted) <= FREQUENT_S:
            off_s += sum(abs(one - other) for one, other in zip(wanted, had, strict=True))
            planned_s += sum(wanted)
    return round(max(100 * (1 - off_s / planned_s), 0), 3) if planned_s else None


def _intervals_s(times: Iterable[float]) -> list[float]:
    return [later - earlier for earlier, later in pairwise(sorted(times))]
