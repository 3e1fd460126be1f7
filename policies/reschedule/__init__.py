"""Dispatches by optimisation: solves for the order of trains and their tracks, and plans again as things change.

`otbridge.Replanner` makes the plan, with a solver from `solvers.py`. This module turns the plan into intents.
"""

from __future__ import annotations  # so that listing this policy does not load the simulator

import math
from typing import Literal

from pydantic import Field

import otbridge
from otbridge import Control, Group, Intent, Model, Part, Policy, Traffic

from .solvers import SolverParameters, Solvers

_IDLE_S = 15.0  # the time between ticks while the replanner does not need every tick


class RescheduleParameters(SolverParameters):
    horizon_s: float = Field(
        900, gt=0, le=86400, description="Trains that start within this time are planned, each to its end."
    )
    objective: Literal["lateness", "exit-delay"] = Field(
        "lateness", description="Weighted lateness at every booked stop; or weighted delay at the last call only."
    )
    min_gain_s: float = Field(20, ge=0, description="The weighted delay that a change of plan must save.")
    replications: int = Field(4, ge=0, le=1000, description="Shadow runs with fresh delays, for each plan.")


class Reschedule(Policy):
    """Optimises the order of trains and their tracks, and keeps single track free of deadlock."""

    name = "reschedule"
    needs_groups = (Group.TRAIN, Group.TIMETABLE, Group.ROUTE, Group.POSITION)
    needs_model = (Part.TIMES, Part.ROUTES, Part.DYNAMICS)
    orders_trains = True
    not_from_models = frozenset({"solver", "program", "problems"})
    Params = RescheduleParameters

    def prepare(self, model: Model) -> None:
        self._solvers = Solvers(self.params)
        otbridge.Replanner.prepare(model)

    def on_start(self, traffic: Traffic, control: Control) -> None:
        params = self.params
        self._replanner = otbridge.Replanner(
            traffic,
            self._solvers.for_run(control),
            horizon_s=params.horizon_s,
            min_gain_s=params.min_gain_s,
            replications=params.replications,
            seed=params.seed,
            objective=params.objective,
        )
        self._stated: dict[otbridge.Instruction, Intent] = {}
        self._caps: dict[str, Intent] = {}
        self._capabilities = _capabilities_of(control)
        self._plans_changed = 0
        if not control.chooses_tracks:
            control.note(
                "in the automatic route mode it can only hold trains at stations or slow them, and chooses no tracks"
            )

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        capabilities = _capabilities_of(control)
        if not control.keeps_exits_free:
            self._carry_out({}, control, "a hold cannot keep a train from taking its exit")
        else:
            if self._replanner.is_due() or capabilities != self._capabilities:
                self._replan(control)
            self._carry_out(self._replanner.instructions_due(), control, "the plan has changed")
        self._capabilities = capabilities
        self._cap_speeds(self._replanner.speed_caps() if control.keeps_exits_free else {}, control)
        if not self._replanner.needs_every_tick():
            control.wake_at(traffic.time + _IDLE_S)

    def _replan(self, control: Control) -> None:
        change = self._replanner.replan(bars_routes=control.chooses_tracks, slows=control.limits_speeds)
        if change:
            self._plans_changed += 1
            saving_s = round(change.saving_s) if change.saving_s < math.inf else None
            control.note(f"{change.text}: {_describe_saving(saving_s)}", saving_s=saving_s)
        self._stated = {instruction: intent for instruction, intent in self._stated.items() if intent.active}
        control.publish(self._replanner.outlook())

    def _cap_speeds(self, wanted: dict[str, tuple[float, str]], control: Control) -> None:
        """`wanted` has a speed and a reason for each train. A train that has a cap already keeps that cap."""
        kept = {train: cap for train, cap in self._caps.items() if train in wanted}
        control.reconcile(kept.values(), among=self._caps.values(), reason="it need not be slow any more")
        self._caps = kept
        for train, (speed_kmh, reason) in wanted.items():
            if train not in self._caps:
                self._caps[train] = control.cap_speed(train, speed_kmh, reason=reason)

    def _carry_out(self, wanted: dict[otbridge.Instruction, str], control: Control, reason_to_end: str) -> None:
        """State the wanted instructions, each with its reason, and withdraw the others."""
        # Two instructions may share one intent. If one of them ends, the other states it anew, with its own reason.
        ended = {intent for instruction, intent in self._stated.items() if instruction not in wanted}
        kept = {instruction: intent for instruction, intent in self._stated.items() if intent not in ended}
        control.reconcile(kept.values(), among=self._stated.values(), reason=reason_to_end)
        self._stated = kept
        for instruction, reason in wanted.items():
            if instruction not in self._stated:
                self._stated[instruction] = _state(instruction, reason, control)

    def metrics(self, traffic: Traffic) -> dict[str, float | None]:
        return {"plans_changed": self._plans_changed, **self._solvers.counts}


def _state(instruction: otbridge.Instruction, reason: str, control: Control) -> Intent:
    """State the instruction as a bar or a precedence. Either is vital, since the plan avoids deadlocks as a whole."""
    if instruction.first is None:
        return control.bar_routes(instruction.train, instruction.routes, reason=reason, vital=True)
    return control.order(
        instruction.first,
        instruction.train,
        instruction.call,
        routes=() if instruction.call else instruction.routes,
        until_route=instruction.until_route,
        vital=True,
        reason=reason,
    )


def _capabilities_of(control: Control) -> tuple[bool, ...]:
    """The capabilities that a plan relies on. The events of a run may take some of them away."""
    return control.chooses_tracks, control.keeps_exits_free, control.limits_speeds


def _describe_saving(saving_s: int | None) -> str:
    if saving_s is None:
        return "the trains would not get through otherwise"
    return f"{saving_s / 60:.0f} min" if saving_s >= 90 else f"{saving_s} s"
