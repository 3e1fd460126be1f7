"""A comparison as tables of text, for the terminal and the report."""

from collections.abc import Iterator

from otbridge.engine.assumptions import ASSUMPTIONS
from otbridge.engine.metrics import metric_label
from otbridge.experiments.comparison import Comparison
from otbridge.experiments.grades import kinds_of, limits_s
from otbridge.experiments.statistics import estimate

Tabulated = tuple[list[str], list[list[str]]]
MOST_TROUBLES = 100
_LEFT_OUT = {"trains", "finished_trains"}
_ARMS_SIDE_BY_SIDE = 2


def metric_tables(comparison: Comparison) -> Iterator[Tabulated]:
    """Means and differences with their plain 95 % intervals, a few arms beside the baseline at a time."""
    metrics, others = [name for name in comparison.metrics() if name not in _LEFT_OUT], range(1, len(comparison.arms))
    for first in range(0, max(len(others), 1), _ARMS_SIDE_BY_SIDE):
        arms = others[first : first + _ARMS_SIDE_BY_SIDE]
        columns = [
            "Metric",
            f">{comparison.arms[0].name}",
            *(title for arm in arms for title in (f">{comparison.arms[arm].name}", ">Difference")),
        ]
        rows = [[metric_label(name), estimate(comparison.values(0, name)).text()] for name in metrics]
        for arm in arms:
            for row, name in zip(rows, metrics, strict=True):
                row += [
                    estimate(comparison.values(arm, name)).text(),
                    estimate(comparison.differences(arm, name)).text(signed=True),
                ]
        yield columns, rows


def grade_table(comparison: Comparison) -> Tabulated:
    """Mean delay increment and grade, by category and service, for the baseline and the best arms."""
    arms = sorted({0, *comparison.ranking()[:4]})
    kinds, grades = kinds_of(comparison.model), {arm: comparison.grades(arm) for arm in arms}
    rows = []
    for group in (*comparison.groups("by_category"), *comparison.groups("by_service")):
        limits = (
            " / ".join(f"{limit:g}" for limit in limits_s(kinds[group], comparison.grading)) if group in kinds else "-"
        )
        cells = [
            f"{estimate(comparison.values(arm, 'mean_delay_increment_s', group)).text()} "
            f"{grades[arm].get(group, '')}".strip()
            for arm in arms
        ]
        rows.append([f"{group[0].removeprefix('by_').capitalize()} {group[1]}", limits, *cells])
    return ["Trains", ">Limits (s)", *(f">{comparison.arms[arm].name}" for arm in arms)], rows


def assumption_table(comparison: Comparison) -> Tabulated:
    """In how many runs, of all arms together. The refuted come first, and those that were never tried last."""
    by_arm = [comparison.assumption_counts(arm) for arm in range(len(comparison.arms))]
    rows = []
    for assumption in ASSUMPTIONS:
        outcomes = ("confirmed", "refuted", "never tried")
        totals = [sum(counts[assumption.name][outcome] for counts in by_arm) for outcome in outcomes]
        rows.append([assumption.claim, *(str(total or "") for total in totals)])
    rows.sort(key=lambda row: (not row[2], not row[1]))
    return ["Assumption", ">Confirmed in", ">Refuted in", ">Never tried in"], rows


def trouble_table(comparison: Comparison) -> Tabulated:
    return ["Arm", ">Seed", "Status", "Cause"], [
        [each.arm, str(each.seed), each.status, each.note] for each in comparison.troubles[:MOST_TROUBLES]
    ]
