"""Capacity grades from the mean delay increment, after SŽDC SM124 as Diviš (2020) gives it."""

from otbridge.experiments.definition import Grading
from otbridge.model.railway import Model
from otbridge.model.trains import TrafficKind

_LIMITS_S: dict[TrafficKind, tuple[float, float]] = {
    "long-distance": (0, 60),
    "regional": (0, 120),
    "freight": (60, 300),
}
_PEAK_FACTOR = 1.5
_CZECH_CATEGORIES: dict[TrafficKind, str] = {
    "long-distance": "R Ex IC EC EN SC RJ LE",
    "regional": "Os Sp",
    "freight": "Nex Pn Mn",
}


def limits_s(kind: TrafficKind, grading: Grading) -> tuple[float, float]:
    """The highest mean delay increments that are still optimal, and still only risky."""
    factor = _PEAK_FACTOR if grading.peak else 1
    return grading.limits_s.get(kind) or (_LIMITS_S[kind][0] * factor, _LIMITS_S[kind][1] * factor)


def grade(mean_increment_s: float, kind: TrafficKind, grading: Grading) -> str:
    """A value on a limit gets the better grade."""
    optimal, critical = limits_s(kind, grading)
    if mean_increment_s <= optimal:
        return "optimal"
    return "risky" if mean_increment_s <= critical else "unsatisfactory"


def kinds_of(model: Model) -> dict[tuple[str, str], TrafficKind]:
    """The kind of traffic of each category and service: from the model, or else from a Czech category name."""
    kinds = {}
    for course in model.courses:
        implied = next((kind for kind, names in _CZECH_CATEGORIES.items() if course.category in names.split()), None)
        if kind := model.category_of(course).traffic or implied:
            kinds["by_category", course.category or ""] = kind
            if course.service:
                kinds["by_service", course.service] = kind
    return dict(sorted(kinds.items()))
