"""All that is worked out for one run, and what its log lacks for more."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from otbridge.analysis import blocking, causes
from otbridge.analysis.movement import Movements
from otbridge.analysis.trace import Traced
from otbridge.model.railway import Model, Part
from otbridge.otd import events

CLOSE_UP_S = 3600.0
_WINDOW_STEP_S = 300


class Findings:
    """The movements, blocking times and causes of delay of one run."""

    def __init__(self, model: Model, traced: Traced, *, model_is_learned: bool = False) -> None:
        self.model, self.traced, self.run, self._model_is_learned = model, traced, traced.run, model_is_learned
        self.movements = Movements(model, traced.tracer).all()
        self.blocks = {
            train: blocking.blocks_of(movement, traced.run.end) for train, movement in self.movements.items()
        }
        self.sections = blocking.by_section(block for blocks in self.blocks.values() for block in blocks)

    @cached_property
    def losses(self) -> list[causes.Loss]:
        return causes.losses_of(self.model, self.traced, self.movements, self.sections)

    @cached_property
    def first_causes(self) -> list[causes.FirstCause]:
        return causes.first_causes(self.losses)

    @cached_property
    def stays(self) -> list[blocking.Stay]:
        return list(blocking.stays(self.movements, self.blocks))

    @cached_property
    def lost_s(self) -> dict[str, float]:
        """All that each train lost within the run, without the time that it made up. The largest comes first."""
        lost: dict[str, float] = defaultdict(float)
        for loss in self.losses:
            weight = 1e-6 if loss.kind == "entry" else 1  # an entry delay only breaks ties
            lost[loss.train] += max(loss.seconds, 0) * weight
        return dict(sorted(lost.items(), key=lambda item: -item[1]))

    def worst_window(self, length_s: float) -> tuple[float, float]:
        """The period in which most time is lost to other trains; if none is lost, that with the most traffic."""
        run = self.run
        if run.end - run.start <= 1.2 * length_s:
            return run.start, max(run.end, run.start + 60)
        weighted = [(loss.time, loss.seconds) for loss in self.losses if loss.kind in causes.KNOCK_ON]
        weighted += [(visit.reached, 0.01) for visit in run.visits if visit.reached is not None]
        starts = np.arange(
            run.start // _WINDOW_STEP_S * _WINDOW_STEP_S, run.end - length_s + _WINDOW_STEP_S, _WINDOW_STEP_S
        )
        times, seconds = np.array(weighted or [(run.start, 0)]).T
        inside = [
            seconds[(times >= start + 0.2 * length_s) & (times <= start + 0.95 * length_s)].sum() for start in starts
        ]
        return float(starts[np.argmax(inside)]), float(starts[np.argmax(inside)] + length_s)

    def lacks(self) -> Iterator[str]:
        """Sentences that say what the log or the model does not show, and how to get it."""
        kinds, trains = self.traced.tracer.kinds, self.traced.tracer.trains
        if not self.run.visits:
            yield "The log has no times at stations, so there are no delays. Tick 'Timetable Messages' in OpenTrack."
        if events.RouteEntry not in kinds:
            yield (
                "The log has no route events, so lines join the times at stations, and there are no stairways, no "
                "track occupation and no trains to blame. Record a run with 'Route Messages' ticked in OpenTrack."
            )
        elif self._model_is_learned and not self.movements:
            yield (
                "Without a model or position reports, the routes' lengths are not known, so lines join the times at "
                "stations. Give --model, or record with `otbridge run --positions`."
            )
        elif unknown := [name for name, trace in trains.items() if trace.uses and name not in self.movements]:
            yield (
                f"The model lacks the routes, or their lengths, of {len(unknown)} trains, such as {unknown[0]}. Their "
                "lines join the times at stations, and they are in no other view. `otbridge learn --model` adds them."
            )
        if self.movements:
            yield from self._lacks_for_movements()
        if self.run.basis_of_delays:
            yield self.run.basis_of_delays

    def _lacks_for_movements(self) -> Iterator[str]:
        kinds = self.traced.tracer.kinds
        if events.TrainPositionReport not in kinds:
            yield (
                "The log has no position reports, so lines follow route events, and speeds are means between them. "
                "Record with `otbridge run --positions`."
            )
        if events.RouteReserved not in kinds:
            yield "The log has no routeReserved, so the start of each blocking time is estimated, and drawn dotted."
        if self._model_is_learned:
            yield (
                "With no model, the railway is learned from the log. That shows no limits, gradients or station "
                "tracks, and not which routes cross or oppose each other. Give --model."
            )
        elif not self.model.track_lengths_m:
            yield "The model names no station tracks, so there is no track occupation."
        elif not self.model.has(Part.DYNAMICS):
            yield "The model lacks the trains' lengths and braking, so estimated blocking times are rough."
