"""How late each train runs when nobody is late by chance."""

import numpy as np

from otbridge.model.railway import Model
from otbridge.simulator.kernel.records import NEVER
from otbridge.simulator.simulation import Simulation


def delays_of(model: Model) -> dict[str, list[tuple[float, float] | None]]:
    """At each call of each course: on arrival and on leaving. None where the train never gets to."""
    simulation = Simulation(model.changed(route_mode="automatic", end=None), groups=())
    simulation.run()
    world, found = simulation.world, {}
    for course, train in zip(model.courses, world.trains, strict=False):
        calls = world.calls[train["first_call"] : train["end_call"]]
        calls = calls[calls["listed"]]
        arrived, left = calls["arrived_at"], calls["left_at"]
        is_done = np.append(left[:-1], arrived[-1]) < NEVER
        late_in, late_out = np.nan_to_num(arrived - calls["arrival"]), np.nan_to_num(left - calls["departure"])
        late_in[0], late_out[-1] = 0.0, late_out[-1] if left[-1] < NEVER else 0.0
        found[course.id] = [
            (float(a), float(d)) if done else None for a, d, done in zip(late_in, late_out, is_done, strict=True)
        ]
    return found
