"""OpenTrack keeps trains from meeting head on. It need not: nothing that we have seen says that it does."""

from otbridge.clock import format_time
from otbridge.engine.circles import trains_in_deadlock
from otbridge.engine.expectations.scene import Scene

_STANDING_S = 300.0


class DeadlockCheck:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._next_look = scene.traffic.time + _STANDING_S

    def check(self) -> None:
        traffic, orders = self._scene.traffic, self._scene.orders
        if traffic.time < self._next_look:
            return
        self._next_look = traffic.time + _STANDING_S / 5
        overdue = []
        for train in traffic.trains.values():
            since = orders.free_to_go_since(train) if train.stands and train.route else None
            if since is not None and traffic.time - since >= _STANDING_S:
                overdue.append(train)
        if len(overdue) > 1 and (names := trains_in_deadlock(traffic, overdue)):
            self._next_look = float("inf")
            self._scene.checks.warn(
                f"{format_time(traffic.time)}: {', '.join(names[:6])} stand in one another's way, and no hold is the "
                "cause. So this OpenTrack has no guard against deadlock on single track. In OpenTrack, have the routes "
                "over single track reserved together, up to the next loop."
            )
