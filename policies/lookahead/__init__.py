"""Decides conflicts by nested simulation, after Diviš (2020)."""

from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from math import sqrt
from statistics import fmean, stdev
from typing import Literal

from pydantic import Field

import otbridge
from otbridge import Control, Group, InputError, Model, Parameters, Part, Policy, Traffic, Train

from .commitments import Commitments, describe

_DECIDE_AHEAD_S = 12.0  # a little over two ticks, so that the commands are in before the train asks for its route
_DECIDE_AHEAD_FREE_S = 40.0
_LOOK_FOR_S = 45.0
_MOST_A_TICK = 6
_TIE_MIN = 1 / 60
_LEAST_SCORE_MIN = 1.0  # a half-width relative to less than this says nothing


class LookaheadParameters(Parameters):
    horizon_s: float = Field(
        900, gt=0, le=14400, description="How far each variant is played forward. The thesis uses 1800."
    )
    replications: int = Field(5, ge=1, le=1000, description="Nested runs for each variant, each with fresh delays.")
    depth: int = Field(
        1, ge=0, le=4, description="How deeply conflicts within nested runs are decided too. 0 is the priority list."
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
        self._thinker = ThreadPoolExecutor(1)

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._commitments = Commitments(traffic, control, self.params.max_wait_s)
        self._counters = dict.fromkeys(("conflicts_main", "conflicts_total", "nested_runs", "fallbacks"), 0)
        self._relative_half_widths: list[float] = []
        self._thinking: tuple[otbridge.Conflict, Future[otbridge.Outcome | None]] | None = None
        self._known: set[Train] = set()
        self._next_look = traffic.time

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        if self.params.depth == 0:
            return
        if self._commitments.review() or not self._known.issuperset(traffic.trains.values()):
            self._known, self._next_look = set(traffic.trains.values()), traffic.time
        if not control.keeps_exits_free:
            return
        if self._thinking is not None:
            conflict, future = self._thinking
            if not future.done() and traffic.time < conflict.time:
                return
            self._thinking = None
            self._conclude(conflict, future.result() if future.done() else None, control)
        for _ in range(_MOST_A_TICK):
            if traffic.time < self._next_look or self._thinking is not None or len(traffic.trains) < 2:
                return
            self._look(traffic, control)

    def _look(self, traffic: Traffic, control: Control) -> None:
        params, is_wide = self.params, self.params.variants == "wide"
        ahead_s = _DECIDE_AHEAD_FREE_S if control.runs_free else _DECIDE_AHEAD_S
        look = otbridge.LookAhead(
            traffic,
            self._commitments.in_force(),
            tracks=control.chooses_tracks,
            order=is_wide,
            order_anywhere=is_wide and control.chooses_tracks,
            rival_window_s=params.rival_window_s,
            max_wait_s=params.max_wait_s,
        )
        conflict = look.next_conflict(ahead_s + _LOOK_FOR_S)
        if conflict is None or conflict.time > traffic.time + ahead_s or conflict.train not in traffic.trains:
            self._next_look = max(
                (conflict.time if conflict else traffic.time + _LOOK_FOR_S) - ahead_s, traffic.time + 0.1
            )
            return
        score = partial(
            look.score,
            horizon_s=params.horizon_s,
            replications=params.replications,
            depth=params.depth,
            most_variants=params.most_variants,
            constant_horizon=params.horizon == "constant",
            seed=params.seed,
        )
        if control.runs_free:
            self._thinking = (conflict, self._thinker.submit(score, deadline_s=params.deadline_s))
        else:
            self._conclude(conflict, score(), control)

    def _conclude(self, conflict: "otbridge.Conflict", outcome: "otbridge.Outcome | None", control: Control) -> None:
        self._counters["conflicts_main"] += 1
        if outcome is None:
            self._counters["fallbacks"] += 1
            control.note("no answer came in time, so the priority list decides", train=conflict.train)
            self._commitments.leave_alone(conflict)
            return
        self._counters["conflicts_total"] += outcome.conflicts
        self._counters["nested_runs"] += outcome.runs
        handicaps = [self.params.min_gain_s / 60 * (variant.yields_to is not None) for variant in conflict.variants]
        means = [
            round(fmean(scores) + handicap, 6) for scores, handicap in zip(outcome.scores_min, handicaps, strict=False)
        ]
        usual = _left_alone(conflict.variants[: len(means)])
        best = means.index(min(means)) if min(means) < means[usual] - _TIE_MIN else usual
        best = usual if self._commitments.is_in_vain(conflict.variants[best]) else best
        names = [describe(self._commitments.model, conflict, variant) for variant in conflict.variants]
        scored = [
            {"variant": name, "score_min": round(fmean(scores), 3)}
            for name, scores in zip(names, outcome.scores_min, strict=False)
        ]
        self._relative_half_widths += [
            _half_width(scores) / fmean(scores)
            for scores in outcome.scores_min
            if len(scores) > 1 and fmean(scores) >= _LEAST_SCORE_MIN
        ]
        listing = "; ".join(f"{each['variant']} {each['score_min']:.2f}" for each in scored)
        control.note(
            f"{names[best]}, by the weighted delay in min: {listing}",
            train=conflict.train,
            variants=scored,
            chosen=best,
        )
        if best == usual:
            self._commitments.leave_alone(conflict)
        else:
            self._commitments.carry_out(conflict, conflict.variants[best], f"looking ahead chose: {names[best]}")

    def metrics(self, traffic: Traffic) -> dict[str, float | None]:
        widths = self._relative_half_widths
        return {**self._counters, "mean_relative_half_width": round(fmean(widths), 4) if widths else None}


def _left_alone(variants: "list[otbridge.Variant]") -> int:
    """What the train does by itself: it goes, or takes the first free track if its planned one is taken."""
    return int(variants[0].route is not None and len(variants) > 1 and variants[1].yields_to is None)


def _half_width(scores: list[float]) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(len(scores) - 1, 0.975)) * stdev(scores) / sqrt(len(scores))
