"""A comparison's verdict in sentences.

Rules:
- An arm that strands or cancels more trains, or whose policy failed, is never called better.
- Where runs deadlock, the two rates are given, and delays are compared on the pairs that finished.
- Both the delay increment and the lateness at the stops are always given.
- A gain is given with its costs, and a loss with its gains.
- A percentage is given only of an amount, never of a signed sum.
- Every sentence about two arms rests on the same interval, so that no two contradict each other.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from otbridge.engine.metrics.names import AMOUNTS, HIGHER_IS_BETTER, metric_label
from otbridge.experiments.evaluation.comparison import PairedResults
from otbridge.experiments.evaluation.statistics import estimate
from otbridge.model.railway import Part
from otbridge.simulator.engines import Simulator, differences
from otbridge.support.errors import some

LATENESS = "weighted_lateness_min"
MAIN_METRICS = (
    "weighted_delay_increment_min",
    LATENESS,
    "delay_increment_min",
    "punctuality_percent",
    "energy_kwh",
    "net_energy_kwh",
    "missed_stops",
    "connections_broken",
    "headway_regularity_percent",
)
_SIGNED = ("weighted_delay_increment_min", "delay_increment_min", "mean_delay_increment_s", "mean_exit_delay_s")
_BY_CATEGORY = "mean delay increment (s) of category"
_FATES = {"policy failed": "counted as they ran", "stuck": "left out of the delays and the energy"}
_FEW_REPLICATIONS = 20
_MOST_NAMED = 4


def verdict(comparison: PairedResults) -> list[str]:
    lines = [f"Judged by {_in_words(comparison.metric)}, over {comparison.count} paired replications:"]
    for arm in range(1, len(comparison.arms)):
        lines.append(
            " ".join([*_sentences(comparison, arm), *_both_figures(comparison, arm), *_deadlocks(comparison, arm)])
        )
    return [*lines, *_best(comparison), *_caveats(comparison)]


def as_json(comparison: PairedResults) -> dict[str, Any]:
    document: dict[str, Any] = comparison.as_json() | {"verdict": verdict(comparison)}
    for arm, entry in enumerate(document["arms"]):
        entry["costs"] = _changes(comparison, arm, worse=True) if arm else []
    return document


def _in_words(metric: str) -> str:
    label = metric_label(metric)
    return label[0].lower() + label[1:]


def _difference_text(comparison: PairedResults, arm: int, metric: str) -> str:
    difference, base = comparison.corrected(arm, metric), estimate(comparison.values(0, metric)).mean
    text = difference.text(signed=True)
    if metric in AMOUNTS and base and difference.mean and difference.excludes_zero:
        percent = 100 * difference.mean / base
        if 0.5 <= abs(percent) < 1000:
            return f"{text}, {percent:+.0f} %"
    return text


def _is_clearly(comparison: PairedResults, arm: int, metric: str, *, worse: bool) -> bool:
    difference = comparison.corrected(arm, metric)
    is_higher = (difference.mean or 0) > 0
    is_worse = is_higher != (metric in HIGHER_IS_BETTER)
    return difference.excludes_zero and is_worse == worse


def _changes(comparison: PairedResults, arm: int, *, worse: bool) -> list[str]:
    """A phrase for each other main metric that is clearly worse, or better. The worse include the categories."""
    net_is_gross = comparison.corrected(arm, "net_energy_kwh") == comparison.corrected(arm, "energy_kwh")
    phrases = []
    for metric in MAIN_METRICS:
        is_repetition = metric == comparison.metric or (metric == "net_energy_kwh" and net_is_gross)
        if not is_repetition and _is_clearly(comparison, arm, metric, worse=worse):
            phrases.append(f"{_in_words(metric)} {_difference_text(comparison, arm, metric)}")
    if worse and (losers := _losing_categories(comparison, arm)):
        phrases.append(f"{_BY_CATEGORY} {', '.join(losers)}")
    return phrases


def _losing_categories(comparison: PairedResults, arm: int) -> list[str]:
    groups = comparison.groups("by_category")
    if len(groups) < 2:
        return []
    losers = []
    for group in groups:
        difference = comparison.corrected(arm, "mean_delay_increment_s", group)
        if difference.excludes_zero and (difference.mean or 0) > 0:
            losers.append(f"{group[1]} {difference.text(signed=True)}")
    return losers


def _sentences(comparison: PairedResults, arm: int) -> Iterator[str]:
    name, baseline = f"'{comparison.arms[arm].name}'", f"'{comparison.arms[0].name}'"
    judgement, figure = comparison.judgement(arm), _difference_text(comparison, arm, comparison.metric)
    costs, gains = _changes(comparison, arm, worse=True), _changes(comparison, arm, worse=False)
    if judgement == "disqualified":
        yield f"{name} is disqualified, whatever its figures: {comparison.objection(arm)}."
        return
    if comparison.corrected(arm).half_width is None and judgement != "same":
        yield f"We cannot tell {name} from {baseline}: fewer than two seeds give this metric for both."
        return
    if judgement == "same":
        yield f"{name} gives exactly the same as {baseline}{' by this metric' if costs or gains else ''}."
    elif judgement == "cannot tell":
        yield f"We cannot tell whether {name} is better than {baseline} ({figure})."
    elif judgement == "worse" and _is_only_less_early(comparison, arm):
        lateness = comparison.corrected(arm, LATENESS).text(signed=True)
        yield f"{name} is less early than {baseline} ({figure}), but not later: {_in_words(LATENESS)} {lateness}."
        costs = [cost for cost in costs if not cost.startswith((_BY_CATEGORY, *map(_in_words, _SIGNED)))]
    else:
        yield f"{name} is {judgement} than {baseline} ({figure})."
    if objection := comparison.objection(arm):
        yield f"Besides, {objection}."
        return
    if gains and judgement != "better":
        yield f"It gains: {'; '.join(gains)}."
    if costs and (judgement != "worse" or gains):
        yield f"It costs: {'; '.join(costs)}."
    elif judgement == "better":
        yield "No other main metric and no category gets clearly worse."


def _both_figures(comparison: PairedResults, arm: int) -> Iterator[str]:
    """A policy can lower the delay at the last call and still make trains later at their stops, or the reverse."""
    places = {MAIN_METRICS[0]: "At the last call", LATENESS: "At all stops"}
    for metric, place in places.items():
        if comparison.corrected(arm, metric).half_width is not None and comparison.judgement(arm) != "disqualified":
            yield f"{place}: {_in_words(metric)} {_difference_text(comparison, arm, metric)}."


def _deadlocks(comparison: PairedResults, arm: int) -> Iterator[str]:
    if not (comparison.stuck_runs[arm] or comparison.stuck_runs[0]):
        return
    yield f"Trains are stuck in {_stuck_runs(comparison, arm)}, and in {_stuck_runs(comparison, 0)}."
    yield f"Delays are compared on the {comparison.corrected(arm, _SIGNED[0]).n} pairs in which both runs finished."


def _stuck_runs(comparison: PairedResults, arm: int) -> str:
    return (
        f"{comparison.stuck_runs[arm]} of {comparison.runs_with_figures(arm)} runs of "
        f"'{comparison.arms[arm].name}' ({comparison.stuck_percent(arm):.0f} %)"
    )


def _is_only_less_early(comparison: PairedResults, arm: int) -> bool:
    """Whether the arm is worse only because the metric rewards being early: lateness does not rise with it."""
    lateness, change = comparison.corrected(arm, LATENESS), comparison.corrected(arm, _SIGNED[0])
    if comparison.metric not in _SIGNED or lateness.mean is None or lateness.half_width is None:
        return False
    highest_lateness = lateness.mean + lateness.half_width
    return not _is_clearly(comparison, arm, LATENESS, worse=True) and highest_lateness < (change.mean or 0)


def _best(comparison: PairedResults) -> Iterator[str]:
    arms = comparison.arms
    ranking = [arm for arm in comparison.ranking() if not (arm and comparison.objection(arm))]
    if len(arms) < 3 or len(ranking) < 2:
        return
    best, pairs = ranking[0], len(arms) * (len(arms) - 1) // 2

    def is_beaten(arm: int) -> bool:
        if 0 in (arm, best):
            other_than_baseline = max(arm, best)
            return comparison.judgement(other_than_baseline) in ("better", "worse")
        return estimate(comparison.values(best) - comparison.values(arm), pairs).excludes_zero

    rivals = [f"'{arms[arm].name}'" for arm in ranking[1:] if not is_beaten(arm)]
    among = "all" if len(ranking) == len(arms) else "those that are in the running"
    if not rivals:
        yield f"By this metric, '{arms[best].name}' is the best of {among}."
    elif any(comparison.judgement(arm) == "better" for arm in ranking if arm):
        yield f"'{arms[best].name}' has the best mean, but we cannot tell it from {some(rivals, _MOST_NAMED)}."
    yield f"These intervals are widened for {len(arms) - 1} comparisons."


def _caveats(comparison: PairedResults) -> Iterator[str]:
    count = comparison.count
    for arm, statuses in zip(comparison.arms, comparison.statuses, strict=True):
        for status, number in (statuses + Counter({"not run yet": count - statuses.total()})).items():
            if status != "ok":
                fate = _FATES.get(status, "left out, with their pairs")
                yield f"Take care: {number} of {count} runs of '{arm.name}': {status}. They are {fate}."
    if not comparison.model.has(Part.TIMES):
        changes = [estimate(comparison.values(arm, "plan_changes")).mean for arm in range(len(comparison.arms))]
        if any(changes):
            plan = "Commands changed the plan."
        elif None in changes:
            plan = "We cannot see whether the plan was changed."
        else:
            plan = "No command changed the plan."
        yield f"Delays are those that were reported, since no model gives the timetable. {plan}"
    if "cancelled_trains" not in comparison.metrics() and comparison.metrics():
        yield f"otbridge {comparison.inputs.version} took delays as they were reported, and counted no cancellations."
    if comparison.inputs.simulator is Simulator.SUMO:
        yield " ".join(["These runs were on SUMO.", *differences(Simulator.SUMO, comparison.model)])
    if comparison.inputs.quirks:
        yield f"The simulator had these quirks: {', '.join(comparison.inputs.quirks)}."
    if 1 < count < _FEW_REPLICATIONS:
        yield f"With fewer than {_FEW_REPLICATIONS} replications of skewed delays, the intervals are rough."
