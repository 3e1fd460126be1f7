"""A comparison as a self-contained HTML page."""

from pathlib import Path

import numpy as np

from otbridge.analysis.trace import Traced, Tracer
from otbridge.engine.metrics.names import metric_label
from otbridge.engine.policy.loading import PolicySpec
from otbridge.experiments.evaluation.comparison import PairedResults
from otbridge.experiments.evaluation.verdict import verdict
from otbridge.experiments.output import plots
from otbridge.experiments.output.tables import (
    MOST_TROUBLES,
    assumption_table,
    grade_tables,
    meaning_table,
    metric_tables,
    trouble_table,
)
from otbridge.experiments.recorded import recorded_run
from otbridge.experiments.replication import simulate_job
from otbridge.experiments.store import digest
from otbridge.model.railway import Part
from otbridge.reports.page import Page
from otbridge.reports.train_graph import train_graph
from otbridge.support.errors import OtbridgeError

HEADLINE = ["weighted_delay_increment_min", "weighted_lateness_min", "punctuality_percent", "energy_kwh"]


def write_report(comparison: PairedResults, path: Path | None = None) -> Path:
    page = Page(f"Comparison: {comparison.model.name}" if comparison.model.courses else "Comparison")
    add_findings(page, comparison)
    _add_train_graphs(page, comparison)
    _add_assumptions(page, comparison)
    _add_method(page, comparison)
    return page.save(path or comparison.folder / "report.html")


def add_findings(page: Page, comparison: PairedResults) -> None:
    page.heading("Verdict")
    page.text("\n".join(verdict(comparison)), key=True)
    for warning in comparison.warnings:
        page.text(f"Warning: {warning}")
    if comparison.troubles:
        page.heading("Runs that went wrong")
        page.table(*trouble_table(comparison))
        if len(comparison.troubles) > MOST_TROUBLES:
            page.text(f"These are the first {MOST_TROUBLES} of {len(comparison.troubles)}; results.csv has them all.")
    page.heading("Means and paired differences")
    for table in metric_tables(comparison):
        page.table(*table)
    if len(comparison.arms) > 2:
        page.text(
            "These are plain 95 % intervals. Those of the verdict are wider, since it judges several arms at once."
        )
    page.table(*meaning_table(comparison))
    if comparison.groups("by_category"):
        page.heading("Mean delay increment (s) and capacity grade")
        for table in grade_tables(comparison):
            page.table(*table)
        page.text(
            "Up to the first limit, operation is optimal; up to the second, risky: delays tend to grow. Beyond it, "
            "unsatisfactory."
        )
    if len(comparison.arms) > 1 and comparison.count > 2 and len(comparison.ranking()) > 1:
        _add_plots(page, comparison)


def _add_plots(page: Page, comparison: PairedResults) -> None:
    page.heading("Figures")
    baseline = f"'{comparison.arms[0].name}'"
    shown = [name for name in dict.fromkeys([comparison.metric, *HEADLINE]) if name in comparison.metrics()][:4]
    page.figure(
        plots.differences(comparison, shown),
        f"Paired differences from {baseline}, with 95 % intervals that allow for the number of arms.",
    )
    if len(comparison.arms) > plots.MOST_CURVES + 1:
        page.text(f"The figures below show the best {plots.MOST_CURVES} arms only.")
    if len(comparison.groups("by_category")) > 1:
        page.figure(plots.by_category(comparison), f"Who gains and who loses against {baseline}, by category.")
    for key in dict.fromkeys(key for arm in comparison.arms for key, _ in arm.swept):
        page.figure(
            plots.sweep(comparison, key),
            f"The sweep of {key}, with plain 95 % intervals. The best point of a sweep looks better than it is; "
            "confirm it on other seeds.",
        )
    page.figure(plots.running_mean(comparison), "The mean difference and its 95 % interval as replications are added.")
    page.figure(
        plots.distributions(comparison), "Left: the spread over runs. Right: the spread of the paired differences."
    )
    if any(np.nansum(comparison.values(arm, "overtakings")) for arm in range(len(comparison.arms))):
        page.figure(plots.overtakings(comparison), "How many overtakings a run has.")


def traced_run(comparison: PairedResults, arm: int, seed: int) -> Traced:
    """One run with its trains' movements: replayed from its recording if it has one, or else simulated again."""
    recording = comparison.recordings.get((arm, seed))
    if recording is not None:
        return recorded_run(recording, comparison.folder, comparison.model)
    tracer = Tracer()
    return Traced(simulate_job(comparison.inputs.job(arm, seed), observers=[tracer.observe]), tracer)


def _add_train_graphs(page: Page, comparison: PairedResults) -> None:
    arm = next((arm for arm in comparison.ranking() if np.nansum(abs(comparison.differences(arm)))), None)
    if arm is None:
        return
    gains = comparison.differences(arm) * comparison.better_sign
    page.heading(f"The best and the worst run of '{comparison.arms[arm].name}'")
    best, worst = int(np.nanargmax(gains)), int(np.nanargmin(gains))
    titles = {best: "best"} if best == worst else {best: "best", worst: "worst"}
    for place, title in titles.items():
        seed, change = comparison.inputs.first_seed + place, comparison.differences(arm)[place]
        try:
            runs = [(comparison.arms[shown].name, traced_run(comparison, shown, seed)) for shown in (0, arm)]
        except OtbridgeError as error:
            page.text(f"Seed {seed} cannot be drawn: {error}")
        else:
            page.figure(
                train_graph(comparison.model, runs),
                f"The {title} run against the baseline: seed {seed}, "
                f"{change:+.2f} in {metric_label(comparison.metric).lower()}.",
            )


def _add_assumptions(page: Page, comparison: PairedResults) -> None:
    if comparison.shows_assumptions:
        page.heading("Assumptions about OpenTrack")
        page.table(*assumption_table(comparison))
        page.text(
            "The numbers count runs, of all arms together. An assumption is tried only when a command relies on it."
        )


def _described(spec: PolicySpec) -> str:
    given = ", ".join(f"{key} = {value}" for key, value in dict(spec.params).items())
    name = str(spec.name or spec.file)
    return f"{name} with {given}" if given else name


def _add_method(page: Page, comparison: PairedResults) -> None:
    inputs = comparison.inputs
    source = {
        "sumo": "SUMO, not OpenTrack",
        "simulator": "otbridge's own simulator, not OpenTrack",
        "opentrack": "OpenTrack, in lockstep",
        "recordings": "existing recordings",
    }[inputs.source.split()[0]]
    page.heading("Method")
    basis = "Delays are against the model's timetable as it was planned. " if comparison.model.has(Part.TIMES) else ""
    page.text(
        f"The runs come from {source}. The arms are paired by seed, "
        f"{inputs.first_seed} to {inputs.first_seed + comparison.count - 1}. "
        "Intervals are Student's t at 95 %. The verdict widens them by Bonferroni's rule for the number of arms, "
        f"but not for the number of metrics or categories. {basis}"
        f"Energy is at the wheel, and {'exact' if inputs.simulator else 'estimated from position reports'}."
    )
    if comparison.model.description:
        page.text(f"The model: {comparison.model.description}")
    policies = [(arm.name, "; ".join(map(_described, arm.policies)) or "No policy") for arm in inputs.arms]
    page.table(["Arm", "Policies and the parameters that were given"], policies)
    page.text(f"Model SHA-256 {digest(inputs.model_json)[:16]}, tick {inputs.tick_s:g} s, otbridge {inputs.version}.")
