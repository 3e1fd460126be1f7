"""Other ways in which the railway may work its routes. Events seldom show that, so a decision must pay under each."""

from enum import Enum

from otbridge.simulator.shadow import Shadow

_LAST_MOMENT_S, _EARLIER_S = 4.0, 30.0


class Behaviour(Enum):
    AS_MODELLED = "routes are asked for and set as the model says"
    LAST_MOMENT = "routes are asked for just before a train would brake, and are set at once"
    EARLY = "routes are asked for earlier than the model says"

    def applied_to(self, shadow: Shadow) -> Shadow:
        """A copy of the shadow that behaves in this way."""
        shadow = shadow.copy()
        if self is Behaviour.LAST_MOMENT:
            shadow.time_routes(request_s=_LAST_MOMENT_S, setting_s=0.0)
        elif self is Behaviour.EARLY:
            shadow.time_routes(request_s=shadow.route_request_s + _EARLIER_S)
        return shadow
