"""Tries policies against each quirk in turn, and compares them with no policy under the same quirk."""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean
from typing import Literal, NamedTuple

from otbridge.api import make_engine
from otbridge.engine.results import Run
from otbridge.experiments.backends.loopback import attached_to_mock
from otbridge.experiments.definition import MAIN_METRIC
from otbridge.model.railway import Model
from otbridge.simulator.application import Application
from otbridge.simulator.engines import Simulator
from otbridge.simulator.in_process import groups_needed, run_in_process
from otbridge.simulator.quirks import NO_QUIRKS, OF_THE_WIRE, Quirk, Quirks

QuirkVerdict = Literal["as usual", "differs, and says why", "differs", "strands trains", "policy failed"]
BAD_VERDICTS = ("strands trains", "policy failed")


class QuirkTrial(NamedTuple):
    quirk: str
    verdict: QuirkVerdict
    change_min: float
    """The mean weighted delay increment, minus the same figure with no policy under the same quirk."""
    stuck_trains: int
    stuck_without_policy: int
    refuted: list[str]
    warnings: list[str]
    """The warnings of the first run that has any."""


def try_quirks(
    model: Model, policies: Sequence[str], quirks: Iterable[Quirk], seeds: range, *, on_sumo: bool = False
) -> Iterator[QuirkTrial]:
    """One trial for each quirk, and one on SUMO. The first trial has no quirk, and the others are compared with it."""
    usual, usual_baselines = _runs(model, policies, seeds, NO_QUIRKS), _runs(model, (), seeds, NO_QUIRKS)
    yield _judge("none", usual, usual_baselines, usual)
    for quirk in quirks:
        if quirk in OF_THE_WIRE:  # over TCP a run takes seconds, and one shows as much as many
            runs, baselines = (
                [asyncio.run(_run_over_tcp(model, policies, seeds[0], quirk)), *usual[1:]],
                usual_baselines,
            )
        else:
            alone = frozenset({quirk})
            runs, baselines = _runs(model, policies, seeds, alone), _runs(model, (), seeds, alone)
        yield _judge(quirk.value, runs, baselines, usual)
    if on_sumo:
        runs, baselines = (_runs(model, arm, seeds, NO_QUIRKS, Simulator.SUMO) for arm in (policies, ()))
        yield _judge(Simulator.SUMO.value, runs, baselines, usual)


def _runs(
    model: Model, policies: Sequence[str], seeds: range, quirks: Quirks, simulator: Simulator = Simulator.BUNDLED
) -> list[Run]:
    runs = []
    for seed in seeds:
        engine = make_engine(model, policies, estimates_energy=False)
        runs += run_in_process(engine, seed, groups=groups_needed(engine), quirks=quirks, simulator=simulator).runs
    return runs


async def _run_over_tcp(model: Model, policies: Sequence[str], seed: int, quirk: Quirk) -> Run:
    engine = make_engine(model, policies, estimates_energy=False)
    application = Application(model, seed, groups_needed(engine), quirks=frozenset({quirk}))
    async with attached_to_mock(application, engine) as bridge:
        return (await bridge.run()).runs[0]


def _judge(quirk: str, runs: list[Run], baselines: list[Run], usual: list[Run]) -> QuirkTrial:
    stuck, stuck_anyway = _stuck_counts(runs), _stuck_counts(baselines)
    refuted = {finding.name: None for run in runs for finding in run.assumptions if finding.outcome == "refuted"}
    verdict: QuirkVerdict
    if any(run.failed_policies for run in runs):
        verdict = "policy failed"
    elif any(count and not anyway for count, anyway in zip(stuck, stuck_anyway, strict=True)):
        verdict = "strands trains"
    elif [run.visits for run in runs] == [run.visits for run in usual]:
        verdict = "as usual"
    else:
        has_other_warnings = any(run.warnings != before.warnings for run, before in zip(runs, usual, strict=True))
        verdict = "differs, and says why" if has_other_warnings else "differs"
    change_min = round(_mean_score(runs) - _mean_score(baselines), 2)
    warnings = next((run.warnings for run in runs if run.warnings), [])
    return QuirkTrial(quirk, verdict, change_min, sum(stuck), sum(stuck_anyway), list(refuted), warnings)


def _stuck_counts(runs: list[Run]) -> list[int]:
    return [sum(train.stuck for train in run.trains) for run in runs]


def _mean_score(runs: list[Run]) -> float:
    return fmean(run.metrics[MAIN_METRIC] or 0 for run in runs)
