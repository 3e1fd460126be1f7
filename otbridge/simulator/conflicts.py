"""Conflicts in a timetable, found by running it with no delays: all trains together, and each alone."""

from collections.abc import Iterator

import numpy as np

from otbridge.model.clashes import Conflict
from otbridge.model.railway import Model, RouteMode
from otbridge.simulator.kernel.records import NEVER
from otbridge.simulator.signal_waits import signal_waits
from otbridge.simulator.simulation import Simulation
from otbridge.simulator.timetabling import calls_alone

HINDERED_FROM_S = 5.0
LATE_FROM_S = 30.0


def simulated_conflicts(model: Model) -> Iterator[Conflict]:
    """For each train, the first station that it reaches late when alone, and the first where others hold it up."""
    model = model.changed(closures=(), halts=(), slow_orders=(), route_mode=RouteMode.AUTOMATIC)
    together = Simulation(model, groups=())
    waits, stations = signal_waits(together, together.last_time), together.layout.stations.listed
    for index, course in enumerate(model.courses):
        record = together.world.trains[index]
        calls = together.world.calls[record["first_call"] : record["end_call"]]
        alone, calls = calls_alone(model, index), calls[calls["listed"]]
        planned = np.where(np.isnan(alone["arrival"]), alone["departure"], alone["arrival"])
        for place in np.flatnonzero(alone["arrived_at"] > planned + LATE_FROM_S + course.entry_delay_s)[:1]:
            late = (
                "never gets there"
                if alone["arrived_at"][place] == NEVER
                else f"is {alone['arrived_at'][place] - planned[place]:.0f} s late"
            )
            yield Conflict(
                float(planned[place]), course.id, None, stations[alone["station"][place]], f"even alone it {late}"
            )
        for place in np.flatnonzero(calls["arrived_at"] > alone["arrived_at"] + HINDERED_FROM_S)[:1]:
            time, lost_s = float(alone["arrived_at"][place]), calls["arrived_at"][place] - alone["arrived_at"][place]
            other = next(
                (
                    wait.blocked_by
                    for wait in reversed(waits)
                    if wait.train == course.id and wait.clears <= time + lost_s
                ),
                None,
            )
            cause = "it never gets there" if lost_s == NEVER else f"it is held up by {lost_s:.0f} s on its way there"
            yield Conflict(time, course.id, other, stations[calls["station"][place]], cause)
