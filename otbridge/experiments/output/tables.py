"""A comparison as tables of text, for the terminal and the report."""

from collections.abc import Iterator

from otbridge.engine.assumptions import ASSUMPTIONS
from otbridge.engine.metrics.names import metric_label, metric_meaning
from otbridge.experiments.evaluation.comparison import PairedResults
from otbridge.experiments.evaluation.grades import kinds_of, limits_s
from otbridge.experiments.evaluation.statistics import Estimate, estimate

Tabulated = tuple[list[str], list[list[str]]]
"""The column titles and the rows. A title that starts with > is aligned to the right."""
MOST_TROUBLES = 100
_LEFT_OUT = {"trains", "finished_trains"}
_ONLY_IF_ANY = {"missed_stops", "plan_changes"}
_ARMS_SIDE_BY_SIDE, _GRADES_SIDE_BY_SIDE = 2, 3


def shown_metrics(comparison: PairedResults) -> list[str]:
    """The metrics for the tables. Counts of problems are left out if they are zero in every arm."""
    arms = range(len(comparison.arms))
    troubled = {name for name in _ONLY_IF_ANY for arm in arms if estimate(comparison.values(arm, name)).mean}
    return [name for name in comparison.metrics() if name not in _LEFT_OUT | (_ONLY_IF_ANY - troubled)]


def _cell(value: Estimate, *, signed: bool = False) -> str:
    return "" if value.mean is None else value.text(signed=signed)


def _arm_batches(comparison: PairedResults, most: int) -> list[range]:
    """The arms other than the baseline, in batches of at most `most`: one batch for each table."""
    others = range(1, len(comparison.arms))
    return [others[first : first + most] for first in range(0, max(len(others), 1), most)]


def metric_tables(comparison: PairedResults) -> Iterator[Tabulated]:
    """Means and differences with their plain 95 % intervals, a few arms beside the baseline at a time."""
    for arms in _arm_batches(comparison, _ARMS_SIDE_BY_SIDE):
        titles = (title for arm in arms for title in (f">{comparison.arms[arm].name}", ">Difference"))
        rows = []
        for name in shown_metrics(comparison):
            cells = [_cell(estimate(comparison.values(0, name)))]
            for arm in arms:
                cells.append(_cell(estimate(comparison.values(arm, name))))
                cells.append(_cell(estimate(comparison.differences(arm, name)), signed=True))
            if any(cells):
                rows.append([metric_label(name), *cells])
        yield ["Metric", f">{comparison.arms[0].name}", *titles], rows


def meaning_table(comparison: PairedResults) -> Tabulated:
    return ["Metric", "Meaning"], [[metric_label(name), metric_meaning(name)] for name in shown_metrics(comparison)]


def grade_tables(comparison: PairedResults) -> Iterator[Tabulated]:
    """Mean delay increment and grade, by category and service."""
    kinds, groups = kinds_of(comparison.model), [*comparison.groups("by_category"), *comparison.groups("by_service")]
    if not groups:
        return
    has_limits = not kinds.keys().isdisjoint(groups)
    for others in _arm_batches(comparison, _GRADES_SIDE_BY_SIDE):
        grades, rows = {arm: comparison.grades(arm) for arm in (0, *others)}, []
        for group in groups:
            means = {arm: _cell(estimate(comparison.values(arm, "mean_delay_increment_s", group))) for arm in grades}
            limits = [f"{limit:g}" for limit in limits_s(kinds[group], comparison.grading)] if group in kinds else []
            cells = [f"{mean} {grades[arm].get(group, '')}".strip() for arm, mean in means.items()]
            title = f"{group[0].removeprefix('by_').capitalize()} {group[1]}"
            if any(cells):
                rows.append([title, " / ".join(limits), *cells] if has_limits else [title, *cells])
        first_columns = ["Trains", ">Limits (s)"] if has_limits else ["Trains"]
        yield [*first_columns, *(f">{comparison.arms[arm].name}" for arm in grades)], rows


def assumption_table(comparison: PairedResults) -> Tabulated:
    """The outcomes of each assumption, in the runs of all arms. Refuted assumptions come first, untried ones last."""
    by_arm = [comparison.assumption_counts(arm) for arm in range(len(comparison.arms))]
    rows = []
    for assumption in ASSUMPTIONS:
        outcomes = ("confirmed", "refuted", "never tried")
        totals = [sum(counts[assumption.name][outcome] for counts in by_arm) for outcome in outcomes]
        rows.append([assumption.claim, *(str(total or "") for total in totals)])
    rows.sort(key=lambda row: (not row[2], not row[1]))
    return ["Assumption", ">Confirmed in", ">Refuted in", ">Never tried in"], rows


def trouble_table(comparison: PairedResults) -> Tabulated:
    return ["Arm", ">Seed", "Status", "Cause"], [
        [trouble.arm, str(trouble.seed), trouble.status, trouble.note]
        for trouble in comparison.troubles[:MOST_TROUBLES]
    ]
