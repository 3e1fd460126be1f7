"""A study as tables, as JSON and as a page."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from otbridge.engine.metrics.names import format_metric
from otbridge.experiments.evaluation import verdict
from otbridge.experiments.evaluation.statistics import estimate
from otbridge.experiments.output.tables import Tabulated
from otbridge.experiments.study.runner import Version


def configuration_table(version: Version) -> Tabulated:
    columns = [
        "Configuration",
        ">Runs",
        ">Each (s)",
        ">Memory (MB)",
        ">Pilot: weighted delay (min)",
        ">Relative half-width",
        ">To finish (s)",
        "Outcome",
    ]
    rows = []
    for configuration in version.configurations:
        measured = [
            "-" if configuration.seconds is None else f"{configuration.seconds:.2f}",
            format_metric(configuration.memory_mb and round(configuration.memory_mb)),
        ]
        piloted = ["-", "-", "-"]
        if pilot := configuration.pilot:
            width = "-" if pilot.relative_half_width is None else f"{pilot.relative_half_width:.2f}"
            piloted = [pilot.score.text(), width, format_metric(pilot.time_needed)]
        rows.append([configuration.name, str(configuration.runs), *measured, *piloted, configuration.fate])
    return columns, rows


def overview_table(versions: Sequence[Version]) -> Tabulated:
    rows = []
    for version in versions:
        comparison = version.comparison
        for arm in range(len(comparison.arms)):
            grades = ", ".join(
                f"{name} {grade}" for (kind, name), grade in comparison.grades(arm).items() if kind == "by_category"
            )
            rows.append([version.name, comparison.arms[arm].name, estimate(comparison.values(arm)).text(), grades])
    return ["Layout", "Dispatching", ">Weighted delay increment (min)", "Grades"], rows


def time_used(version: Version) -> str:
    phases = ", ".join(f"{phase} {seconds:.0f} s" for phase, seconds in version.phase_seconds.items())
    return f"{version.slots} at a time. {phases.capitalize()}."


def as_json(versions: Sequence[Version]) -> dict[str, Any]:
    def described(version: Version) -> dict[str, Any]:
        configurations = [
            asdict(configuration)
            | {
                "pilot": configuration.pilot and configuration.pilot.score.as_json(),
                "seconds_to_finish": configuration.pilot and configuration.pilot.time_needed,
            }
            for configuration in version.configurations
        ]
        return {
            "name": version.name,
            "phase_seconds": version.phase_seconds,
            "configurations": configurations,
            **verdict.as_json(version.comparison),
        }

    return {"versions": [described(version) for version in versions]}


def write_report(versions: Sequence[Version], folder: Path) -> Path:
    from otbridge.experiments.output.report import add_findings
    from otbridge.reports.page import Page

    study, page = versions[0].study, Page("Capacity study")
    page.text(
        f"By the method of Diviš (2020), within {study.budget_min:g} minutes: "
        f"a probe of {study.probe_replications} replications measures "
        f"time and memory, a pilot of {study.pilot_replications} chooses the configurations, "
        "and the final takes those to "
        f"{study.replications}, reusing the pilot's runs. The runs are those of otbridge's own simulator. "
        "Intervals are 95 %."
    )
    page.table(*overview_table(versions))
    for version in versions:
        page.heading(f"{version.name}: configurations")
        page.table(*configuration_table(version))
        page.text(time_used(version))
        add_findings(page, version.comparison)
    return page.save(folder / "report.html")
