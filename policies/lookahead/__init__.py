"""Decides conflicts by nested simulation, after Diviš (2020).

A *conflict* is a moment at which a train asks for a route and a dispatcher has a choice. `otbridge.LookAhead` finds the
next conflict. Shortly before it happens, the policy has each variant scored, and `commitments.py` carries out the best.
In free mode the simulation does not pause for that, so the scoring runs in a thread and has a deadline.

The railway may work otherwise than its model. So the best variant is carried out only if it also does no harm on a
railway that sets routes at the last moment. Where the model does not state a deadlock guard, the variants are scored
with a guard, and that second railway has none.
"""

from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from math import inf, sqrt
from statistics import fmean, stdev
from time import monotonic
from typing import Literal, NamedTuple

from pydantic import Field

import otbridge
from otbridge import Control, Group, InputError, Model, Parameters, Part, Policy, Traffic, Train

from .commitments import Commitments, describe

_DECIDE_AHEAD_S = 12.0  # a little over two ticks, so that the commands are in before the train asks for its route
_DECIDE_AHEAD_FREE_S = 40.0
_SEARCH_S = 45.0  # how far the search for a conflict looks beyond the time for deciding
_MOST_CONFLICTS_PER_TICK = 6
_TIE_MIN = 1 / 60  # a variant must be better by more than this
_COUNTED = {"lateness": "lateness", "exit-delay": "delay"}
_LEAST_SCORE_MIN = 1.0  # a half-width relative to less than this says nothing


class _Scores(NamedTuple):
    outcome: "otbridge.Outcome"
    harmful: set[int]
    """The variants that would do harm on the second railway."""


class LookaheadParameters(Parameters):
    horizon_s: float = Field(
        900, gt=0, le=14400, description="How far each variant is played forward. The thesis uses 1800."
    )
    replications: int = Field(5, ge=1, le=1000, description="Nested runs for each variant, each with fresh delays.")
    depth: int = Field(
        1, ge=0, le=4, description="How deeply conflicts within nested runs are decided too. 0 is the priority list."
    )
    objective: Literal["lateness", "exit-delay"] = Field(
        "lateness", description="Weighted lateness at every booked stop; or, as in the thesis, the delay increment."
    )
    most_variants: int = Field(12, ge=2, le=12, description="The planned variant and the best-ranked ones are kept.")
    horizon: Literal["reduced", "constant"] = Field(
        "reduced", description="Whether deeper runs end with their parent, or get a full horizon."
    )
    variants: Literal["wide", "tracks"] = Field(
        "wide", description="Also who goes first; or, as in the thesis, only station tracks."
    )
    rival_window_s: float = Field(
        150, gt=0, description="wide: a train that could need the route this soon is a rival."
    )
    min_gain_s: float = Field(
        20, ge=0, description="wide: the weighted delay that yielding must save, since no forecast is exact."
    )
    max_wait_s: float = Field(600, gt=0, description="A decision lapses after this long.")
    deadline_s: float = Field(
        2, gt=0, description="In free mode: real seconds for a decision, after which the priority list has its way."
    )
    seed: int = Field(0, ge=0, description="For the nested runs' delays. It has nothing to do with the run's own.")


class Lookahead(Policy):
    """At each conflict, plays the variants forward under fresh delays, and applies the one with the least delay."""

    name = "lookahead"
    needs_groups = (Group.TRAIN, Group.TIMETABLE, Group.ROUTE, Group.POSITION)
    needs_model = (Part.TIMES, Part.ROUTES, Part.DYNAMICS)
    orders_trains = True
    Params = LookaheadParameters

    def prepare(self, model: Model) -> None:
        if self.params.variants == "tracks" and model.simulation.route_mode == "automatic":
            raise InputError("in the automatic route mode no policy can choose tracks. Add --route-mode allowed.")
        otbridge.LookAhead.prepare(model)
        self._executor = ThreadPoolExecutor(1)

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._commitments = Commitments(traffic, control, self.params.max_wait_s)
        self._counters = dict.fromkeys(("conflicts_main", "conflicts_total", "nested_runs", "fallbacks"), 0)
        self._relative_half_widths: list[float] = []
        self._pending: tuple[otbridge.Conflict, Future[_Scores | None]] | None = None
        """In free mode: the conflict that the thread is scoring."""
        self._known_trains: set[Train] = set()
        self._next_search = traffic.time

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        if self.params.depth == 0:
            return
        has_wait_ended = self._commitments.review()
        if has_wait_ended or not self._known_trains.issuperset(traffic.trains.values()):
            self._known_trains = set(traffic.trains.values())
            self._next_search = traffic.time
        if not control.keeps_exits_free:
            return
        if self._pending is not None:
            conflict, future = self._pending
            if not future.done() and traffic.time < conflict.time:
                return
            self._pending = None
            self._decide(conflict, future.result() if future.done() else None, control)
        for _ in range(_MOST_CONFLICTS_PER_TICK):
            if traffic.time < self._next_search or self._pending is not None or len(traffic.trains) < 2:
                return
            self._handle_next_conflict(traffic, control)

    def _handle_next_conflict(self, traffic: Traffic, control: Control) -> None:
        """Score the next conflict if it is near. Otherwise set the time of the next search."""
        params = self.params
        is_wide = params.variants == "wide"
        ahead_s = (_DECIDE_AHEAD_FREE_S if control.runs_free else _DECIDE_AHEAD_S) + traffic.request_margin_s
        look_ahead = otbridge.LookAhead(
            traffic,
            self._commitments.in_force(),
            tracks=control.chooses_tracks,
            order=is_wide,
            order_anywhere=is_wide and control.chooses_tracks,
            rival_window_s=params.rival_window_s,
            max_wait_s=params.max_wait_s,
        )
        conflict = look_ahead.next_conflict(ahead_s + _SEARCH_S)
        if conflict is None or conflict.time > traffic.time + ahead_s or conflict.train not in traffic.trains:
            quiet_until = conflict.time if conflict else traffic.time + _SEARCH_S
            self._next_search = max(quiet_until - ahead_s, traffic.time + 0.1)  # not again in this tick
            return
        if control.runs_free:
            self._pending = (conflict, self._executor.submit(self._score, look_ahead, conflict, params.deadline_s))
        else:
            self._decide(conflict, self._score(look_ahead, conflict, inf), control)

    def _score(
        self, look_ahead: "otbridge.LookAhead", conflict: "otbridge.Conflict", deadline_s: float
    ) -> _Scores | None:
        """None if the deadline has passed. In free mode this runs in a thread, so it changes nothing."""
        params, started = self.params, monotonic()
        score = partial(
            look_ahead.score,
            horizon_s=params.horizon_s,
            replications=params.replications,
            depth=params.depth,
            most_variants=params.most_variants,
            constant_horizon=params.horizon == "constant",
            seed=params.seed,
            objective=params.objective,
        )
        outcome = score(deadline_s=deadline_s, with_guard=look_ahead.guard_is_in_doubt)
        if outcome is None:
            return None
        means_min = [fmean(scores) for scores in outcome.scores_min]
        default = _default_variant(conflict.variants[: len(means_min)])
        if min(means_min) >= means_min[default] - _TIE_MIN:
            return _Scores(outcome, set())
        elsewhere = score(deadline_s=deadline_s - (monotonic() - started), at_last_moment=True)
        if elsewhere is None:
            return None
        means_min = [fmean(scores) for scores in elsewhere.scores_min]
        return _Scores(outcome, {index for index, mean in enumerate(means_min) if mean > means_min[default] + _TIE_MIN})

    def _decide(self, conflict: "otbridge.Conflict", scores: _Scores | None, control: Control) -> None:
        """Choose a variant and carry it out. There are no scores if the scoring did not finish in time."""
        self._counters["conflicts_main"] += 1
        if scores is None:
            self._counters["fallbacks"] += 1
            control.note("no answer came in time, so the priority list decides", train=conflict.train)
            self._commitments.leave_alone(conflict)
            return
        self._add_to_metrics(scores.outcome)
        means_min = [fmean(each) for each in scores.outcome.scores_min]
        variants = conflict.variants[: len(means_min)]  # the others were not scored
        default = _default_variant(variants)
        best = self._best_variant(variants, means_min, default, scores.harmful)
        names = [describe(self._commitments.model, conflict, variant) for variant in variants]
        rows = [{"variant": name, "score_min": round(mean, 3)} for name, mean in zip(names, means_min, strict=False)]
        listing = "; ".join(f"{row['variant']} {row['score_min']:.2f}" for row in rows)
        reason = f"{names[best]}, by the weighted {_COUNTED[self.params.objective]} in min: {listing}"
        control.note(reason, train=conflict.train, variants=rows, chosen=best)
        if best == default:
            self._commitments.leave_alone(conflict)
        else:
            self._commitments.carry_out(conflict, variants[best], f"looking ahead chose: {names[best]}")

    def _best_variant(
        self, variants: "list[otbridge.Variant]", means_min: list[float], default: int, harmful: set[int]
    ) -> int:
        """The index of the variant with the least delay, if that variant is clearly better than the default."""
        costs_min = []
        for index, (variant, mean_min) in enumerate(zip(variants, means_min, strict=False)):
            handicap_min = 0.0 if variant.yields_to is None else self.params.min_gain_s / 60
            costs_min.append(inf if index in harmful else round(mean_min + handicap_min, 6))
        best = costs_min.index(min(costs_min))
        if costs_min[best] < costs_min[default] - _TIE_MIN and not self._commitments.is_in_vain(variants[best]):
            return best
        return default

    def _add_to_metrics(self, outcome: "otbridge.Outcome") -> None:
        self._counters["conflicts_total"] += outcome.conflicts
        self._counters["nested_runs"] += outcome.runs
        for scores in outcome.scores_min:
            if len(scores) > 1 and fmean(scores) >= _LEAST_SCORE_MIN:
                self._relative_half_widths.append(_half_width(scores) / fmean(scores))

    def metrics(self, traffic: Traffic) -> dict[str, float | None]:
        widths = self._relative_half_widths
        return {**self._counters, "mean_relative_half_width": round(fmean(widths), 4) if widths else None}


def _default_variant(variants: "list[otbridge.Variant]") -> int:
    """The index of what the train does by itself: it goes, or takes the first free track if its own is occupied."""
    is_choice_of_track = variants[0].route is not None
    if is_choice_of_track and len(variants) > 1 and variants[1].yields_to is None:
        return 1
    return 0


def _half_width(scores: list[float]) -> float:
    """Half the width of the 95 % confidence interval of the mean, by Student's t."""
    from scipy.special import stdtrit  # scipy is slow to import

    return float(stdtrit(len(scores) - 1, 0.975)) * stdev(scores) / sqrt(len(scores))
