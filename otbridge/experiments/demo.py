"""The demo: Pardubice over real sockets, without and with overtaking, on the same delays."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from otbridge.analysis.trace import Traced, Tracer
from otbridge.api import load_model, make_engine
from otbridge.engine.metrics.names import format_metric, metric_label
from otbridge.engine.results import Run
from otbridge.experiments.backends.loopback import attached_to_mock
from otbridge.experiments.compare import compare
from otbridge.experiments.definition import Experiment
from otbridge.experiments.evaluation.comparison import PairedResults
from otbridge.experiments.output.report import add_findings
from otbridge.experiments.runner import Progress
from otbridge.experiments.store import FILE_NAME
from otbridge.model.railway import Model
from otbridge.otd.events import SimPaused
from otbridge.otd.message import Event
from otbridge.reports.page import Page
from otbridge.reports.train_graph import train_graph
from otbridge.simulator.application import Application
from otbridge.support.clock import format_time
from otbridge.support.process import usable_cores

ANECDOTE = "One run is an anecdote: on other delays, overtaking helps more, or less, or does harm."
_ARMS = [("No policy", "none", "without-overtaking.jsonl.gz"), ("Overtaking", "overtake", "with-overtaking.jsonl.gz")]
FILES = ["report.html", FILE_NAME, *(recording for *_, recording in _ARMS)]
_CLOSE_UP_S = 2400
_METRICS = [
    "overtakings",
    "weighted_delay_increment_min",
    "weighted_lateness_min",
    "mean_exit_delay_s",
    "punctuality_percent",
    "energy_kwh",
    "stuck_trains",
]


class DemoArm(NamedTuple):
    title: str
    run: Run
    tracer: Tracer


async def run_arms(folder: Path, seed: int, show_progress: Callable[[str, float], None]) -> list[DemoArm]:
    model = load_model("pardubice")
    start, end = model.start_time, model.simulation.end or 0
    arms: list[DemoArm] = []
    for title, policy, recording in _ARMS:

        def observe(event: Event, title: str = title) -> None:
            if isinstance(event, SimPaused) and event.time % 60 == 0:
                share = min((event.time - start) / (end - start), 1)
                show_progress(f"{title:10} {format_time(event.time)}", (len(arms) + share) / len(_ARMS))

        tracer = Tracer()
        run = await _run_over_tcp(model, policy, seed, folder / recording, observe, tracer.observe)
        arms.append(DemoArm(title, run, tracer))
    return arms


async def _run_over_tcp(
    model: Model, policy: str, seed: int, recording: Path, *observers: Callable[[Event], None]
) -> Run:
    async with attached_to_mock(Application(model, seed), make_engine(model, policy), recording=recording) as bridge:
        bridge.observers.extend(observers)
        return (await bridge.run()).runs[0]


def compare_arms(folder: Path, progress: Progress) -> PairedResults:
    """Compare the two arms on many seeds, since one run allows no conclusion."""
    (folder / FILE_NAME).unlink(missing_ok=True)
    experiment = Experiment.of({"model": "pardubice", "arms": ["none", "overtake"], "replications": 40}, "the demo")
    return compare(experiment, progress, out=folder, workers=min(usable_cores(), 4))


def before_and_after(arms: Sequence[DemoArm]) -> list[list[str]]:
    rows = []
    for name in _METRICS:
        before, after = (arm.run.metrics[name] or 0 for arm in arms)
        change = format_metric(after - before)
        sign = "+" if after > before else ""
        rows.append([metric_label(name), format_metric(before), format_metric(after), sign + change])
    return rows


def write_report(folder: Path, seed: int, arms: Sequence[DemoArm], comparison: PairedResults) -> Path:
    model, run = load_model("pardubice"), arms[1].run
    page = Page("Overtaking at Pardubice")
    page.text(
        f"{len(model.courses)} trains between 06:00 and 09:00, run twice on the same random delays (seed {seed}). "
        "The bundled simulator stood in for OpenTrack, and the bridge was attached to it over TCP. Layout and "
        "timetable are a reconstruction of the case study in Štěpánek (2019)."
    )
    page.text(ANECDOTE, key=True)
    page.heading("One run, before and after")
    page.table(["Metric", *(f">{arm.title}" for arm in arms), ">Change"], before_and_after(arms))
    page.text(
        "Long-distance trains weigh 1.8, others 1. Energy here is estimated from position reports. The metrics are "
        "defined below the verdict."
    )
    page.heading("Overtakings")
    rows = []
    for overtaking in run.overtakings:
        trains = (overtaking.overtaker, overtaking.overtaken)
        rows.append([format_time(overtaking.time), *trains, _cause_of(run, *trains)])
    page.table(["Time", "Train", "Overtakes", "Why"], rows)
    page.heading("Time-distance graphs")
    panels = [(arm.title, Traced(arm.run, arm.tracer)) for arm in arms]
    if run.overtakings:
        middle = run.overtakings[0].time
        window = (middle - _CLOSE_UP_S / 2, middle + _CLOSE_UP_S / 2)
        page.figure(train_graph(model, panels, window), "The first overtaking, close up.")
    page.figure(train_graph(model, panels), "The whole run.")
    add_findings(page, comparison)
    return page.save(folder / FILES[0])


def _cause_of(run: Run, overtaker: str, overtaken: str) -> str:
    holds = [decision for decision in run.decisions if decision.action == "hold" and decision.train == overtaken]
    for hold in holds:
        if hold.reason.startswith(overtaker):
            return hold.reason
    return "It was being held for another train" if holds else "It happened by itself"
