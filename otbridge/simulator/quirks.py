"""The ways in which the simulator can differ from what the bridge assumes of OpenTrack: one for each assumption.

Nothing here loads numba, so the names can be listed and checked at once.
"""

from collections.abc import Iterable
from enum import StrEnum

from otbridge.support.errors import InputError, suggestion


class Quirk(StrEnum):
    NO_ROUTE_RESERVED = "no-route-reserved"
    DWELL_KEEPS_NO_EXIT = "dwell-keeps-no-exit"
    EXIT_RESERVED_ON_ARRIVAL = "exit-reserved-on-arrival"
    DWELL_FIXED_ON_ARRIVAL = "dwell-fixed-on-arrival"
    DWELL_AS_TIME_OF_DAY = "dwell-as-time-of-day"
    BARS_IGNORED = "bars-ignored"
    WAITS_IGNORED = "waits-ignored"
    FIRST_DEPARTURE_COMMAND_STANDS = "first-departure-command-stands"
    DELAY_AGAINST_FIRST_PLAN = "delay-against-first-plan"
    SPEEDS_IGNORED = "speeds-ignored"
    COASTING_IGNORED = "coasting-ignored"
    COASTING_WITHOUT_FLOOR = "coasting-without-floor"
    ONE_REPORT_ONLY = "one-report-only"
    BARS_IN_AUTOMATIC_MODE = "bars-in-automatic-mode"
    NO_DEADLOCK_GUARD = "no-deadlock-guard"
    ROUTES_ASKED_EARLIER = "routes-asked-earlier"
    ROUTES_ASKED_LATER = "routes-asked-later"
    NO_CHARACTER_REFERENCES = "no-character-references"
    RATE_AS_NUMBER = "rate-as-number"
    EARLY_PAUSE = "early-pause"
    NO_PAUSE_AT_START = "no-pause-at-start"
    PAUSE_TIME_LOST_IN_PAUSE = "pause-time-lost-in-pause"
    PAUSE_TIMES_IGNORED = "pause-times-ignored"
    MUTE_SERIAL_PEER = "mute-serial-peer"
    BARE_ENVELOPES = "bare-envelopes"
    CODE_PAGE_NAMES = "code-page-names"


Quirks = frozenset[Quirk]
NO_QUIRKS: Quirks = frozenset()

MEANINGS = {
    Quirk.NO_ROUTE_RESERVED: "No `routeReserved` is sent, as in the only capture that we have.",
    Quirk.DWELL_KEEPS_NO_EXIT: "A train asks for its exit at its booked time, whatever dwell or departure is set.",
    Quirk.EXIT_RESERVED_ON_ARRIVAL: "A train asks for its exit as soon as it stands at a stop.",
    Quirk.DWELL_FIXED_ON_ARRIVAL: "`setDwellTime` has no effect once the train has arrived.",
    Quirk.DWELL_AS_TIME_OF_DAY: "The time of `setDwellTime` is the time of day at which the dwell ends.",
    Quirk.BARS_IGNORED: "`setRouteDisallowed` and `cancelRoute` have no effect.",
    Quirk.WAITS_IGNORED: "`setWaitForDepartureCommand` has no effect.",
    Quirk.FIRST_DEPARTURE_COMMAND_STANDS: "A departure command that is not used yet cannot be replaced.",
    Quirk.DELAY_AGAINST_FIRST_PLAN: "Delays are reported against the timetable as it was before any command.",
    Quirk.SPEEDS_IGNORED: "`setRequestedSpeed` and `setPositionSpeed` have no effect.",
    Quirk.COASTING_IGNORED: "`setPositionCoasting` and `setEngineSwitch` have no effect.",
    Quirk.COASTING_WITHOUT_FLOOR: "The speed of `setPositionCoasting` is no floor.",
    Quirk.ONE_REPORT_ONLY: "The time of `setSendPositionReports` is no interval, so each request gives one report.",
    Quirk.BARS_IN_AUTOMATIC_MODE: "`setRouteDisallowed` works in the automatic route mode too.",
    Quirk.NO_DEADLOCK_GUARD: "There is no deadlock guard, whatever the model says. So trains may meet head on.",
    Quirk.ROUTES_ASKED_EARLIER: "Trains ask for their routes 30 s earlier than `route_request_s` says.",
    Quirk.ROUTES_ASKED_LATER: "Trains ask for their routes 10 s later than `route_request_s` says.",
    Quirk.NO_CHARACTER_REFERENCES: "A command whose IDs are not ASCII has no effect.",
    Quirk.RATE_AS_NUMBER: "A rate written `10:1` has no effect.",
    Quirk.EARLY_PAUSE: "The run pauses at the last step before its pause time.",
    Quirk.NO_PAUSE_AT_START: "A pause time that is set before the run starts is forgotten.",
    Quirk.PAUSE_TIME_LOST_IN_PAUSE: "A pause time that is set during a pause is forgotten.",
    Quirk.PAUSE_TIMES_IGNORED: "No pause time has any effect.",
    Quirk.MUTE_SERIAL_PEER: "Commands are never answered, and one connection is served until the client closes it.",
    Quirk.BARE_ENVELOPES: "Events come on one connection, and only the first has HTTP headers.",
    Quirk.CODE_PAGE_NAMES: "Events are written in Windows-1250.",
}

REQUEST_SHIFTS_S = {Quirk.ROUTES_ASKED_EARLIER: 30.0, Quirk.ROUTES_ASKED_LATER: -10.0}
OF_PAUSES = frozenset(
    {Quirk.EARLY_PAUSE, Quirk.NO_PAUSE_AT_START, Quirk.PAUSE_TIME_LOST_IN_PAUSE, Quirk.PAUSE_TIMES_IGNORED}
)
OF_THE_WIRE = frozenset({Quirk.MUTE_SERIAL_PEER, Quirk.BARE_ENVELOPES, Quirk.CODE_PAGE_NAMES})
"""These change only the bytes, so they do not affect a run in process."""


def parse_quirks(given: str | Iterable[str] | None) -> Quirks:
    """Read names, in a list or joined by commas, in any letter case. `all` means all of them at once."""
    quirks: set[Quirk] = set()
    texts = [given] if isinstance(given, str) else given or ()
    for text in texts:
        for typed in filter(None, (part.strip() for part in text.split(","))):
            name = typed.lower().replace("_", "-")
            if name == "all":
                quirks.update(Quirk)
            elif name in MEANINGS:
                quirks.add(Quirk(name))
            elif name != "none":
                raise InputError(f"There is no quirk '{typed}'.{suggestion(name, Quirk)} `otbridge quirks` lists them.")
    return frozenset(quirks)
