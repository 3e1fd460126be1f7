"""What the bridge assumes of OpenTrack, and what each run has shown of it.

Rules:
- An assumption is never tried until events confirm or refute it. A refutation outweighs any confirmation.
- The user is told of a refutation once a run, at the time: what was seen, what the bridge does now, and what to do.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

from otbridge.support.clock import format_time

Outcome = Literal["confirmed", "refuted", "never tried"]


class Assumption(NamedTuple):
    name: str
    claim: str
    remedy: str
    """What the bridge does once the assumption is refuted, and what the user can do."""


MODE_SETTING = "OpenTrack's 'Route Setting and Reservation Mode'"
_USE_ALLOWED = f"For policies that put trains in order, set {MODE_SETTING} to allowed and add --route-mode allowed."

GROUPS = Assumption("message-groups", "The message groups that are needed are switched on.", "")
ROUTE_MODE = Assumption(
    "route-mode", "OpenTrack is in the model's route mode.", f"Make --route-mode and {MODE_SETTING} agree."
)
RESERVATIONS_ANNOUNCED = Assumption(
    "reservations-announced",
    "routeReserved is sent.",
    "Reservations are inferred from entries and the model instead, so decisions may differ a little. "
    "Nothing needs changing.",
)
REQUEST_TIME = Assumption(
    "request-time",
    "Trains ask for their routes as early as the model's route_request_s says.",
    "Forecasts and policies now use the time that was seen. Put that time into the model, under [simulation].",
)
DWELL_KEEPS_EXIT = Assumption(
    "dwell-keeps-exit-free",
    "A longer dwell or a later departure keeps a held train from reserving its exit.",
    f"Overtakings that rely on it are given up, and no more are planned. {_USE_ALLOWED}",
)
DWELL_UNDONE = Assumption(
    "dwell-can-be-undone",
    "A dwell that is set back while the train stands counts at once.",
    f"No more dwells are lengthened, so no more overtakings are planned. {_USE_ALLOWED}",
)
BARS_HOLD = Assumption(
    "barred-routes-stay-free",
    "A route that is disallowed or cancelled is not reserved.",
    "Exits are kept free by longer dwells instead, and no more tracks are chosen. Try the other of the allowed and "
    "reserved route modes.",
)
TRAINS_WAIT = Assumption(
    "trains-wait",
    "A train that is told to wait stays until its departure command.",
    "Holds now rest on the dwell or the barred exit alone, so they end a few seconds late. Use --route-mode allowed.",
)
NEWER_COMMAND = Assumption(
    "newer-departure-command",
    "A newer departure command replaces an older one.",
    "Departure commands are no longer sent ahead of their time, so timed holds end at a tick. Nothing needs changing.",
)
DELAY_FOLLOWS_PLAN = Assumption(
    "delay-follows-plan",
    "Changing a planned time changes the reported delay.",
    "Only policies that send raw timetable commands need to allow for it.",
)
REPORTS_REPEAT = Assumption(
    "reports-repeat",
    "Position reports come at the interval that was asked for.",
    "They are asked for at every tick instead, which is slower. Nothing needs changing.",
)
SPEEDS_KEPT = Assumption(
    "speeds-kept",
    "Trains keep to speed caps and limits.",
    "Policies that slow trains have no effect. Check that the model's IDs are OpenTrack's, with `otbridge doctor`.",
)
COASTING = Assumption(
    "coasting",
    "A train that is told to coast uses no traction.",
    "Coasting saves nothing. Check that the model's IDs are OpenTrack's, with `otbridge doctor`.",
)
COASTING_FLOOR = Assumption(
    "coasting-floor",
    "A coasting train pulls again at the speed that the command gives.",
    "No more coasting is ordered, since trains could come to a crawl. Use speed limits instead.",
)
NAMES = Assumption(
    "names-understood",
    "OpenTrack understands IDs that are not ASCII, written as character references.",
    "Trains, stations and routes with such IDs cannot be controlled. Give them ASCII IDs in OpenTrack.",
)
PAUSE_AT_START = Assumption(
    "pause-at-start",
    "A pause time that is set before the start pauses the run as it starts.",
    "The first decisions come late, so results can vary. Set OpenTrack's break time to its start time.",
)
PAUSE_TIMES = Assumption(
    "pause-times",
    "A pause time that is set during a pause holds, and simPaused tells of it.",
    "If the run is too slow or its results vary, use --sync free at a low simulation rate.",
)
PAUSE_ON_TIME = Assumption(
    "pause-on-time",
    "The run pauses at its pause time, not before.",
    "The bridge asks for its pauses that much later. Nothing needs changing.",
)
STEPS = Assumption(
    "steps",
    "stepSimulation advances one step, and pauses again.",
    "The run goes on without pauses, as under --sync free. Choose a low simulation rate.",
)
IN_TIME = Assumption(
    "commands-in-time",
    "Without pauses, commands arrive within a minute of simulated time.",
    "Decisions come too late to be trusted. Use lockstep, or lower the simulation rate.",
)

ASSUMPTIONS = tuple(each for each in list(globals().values()) if isinstance(each, Assumption))
_LASTING = frozenset(
    {
        DWELL_KEEPS_EXIT,
        DWELL_UNDONE,
        TRAINS_WAIT,
        NEWER_COMMAND,
        REPORTS_REPEAT,
        COASTING_FLOOR,
        PAUSE_TIMES,
        PAUSE_ON_TIME,
        STEPS,
    }
)
"""No setting is known to change these, so finding out again in each run would only do the same harm again."""


class AssumptionFinding(NamedTuple):
    """What one run has shown of one assumption."""

    name: str
    """Its name on the page of evidence."""
    claim: str
    """What is assumed, in a sentence."""
    outcome: Outcome
    """What the run has shown."""
    evidence: str
    """For a refuted assumption, the warning that the user got."""


class AssumptionLog:
    """Which assumptions this run has confirmed and refuted."""

    def __init__(self, clock: Callable[[], float], warn: Callable[..., None], lasting: dict[Assumption, str]) -> None:
        """`lasting` holds what earlier runs on this OpenTrack have refuted, and takes what this one does."""
        self._clock, self._warn, self._lasting = clock, warn, lasting
        self.confirmed: set[Assumption] = set()
        self.refuted: dict[Assumption, str] = {}
        self._doubted: set[Assumption] = set()
        for assumption, seen in lasting.items():
            self._tell(assumption, f"In an earlier run: {seen}")

    def is_open(self, assumption: Assumption) -> bool:
        return assumption not in self.confirmed and assumption not in self.refuted

    def confirm(self, assumption: Assumption) -> None:
        if assumption not in self.refuted:
            self.confirmed.add(assumption)

    def refute(self, assumption: Assumption, seen: str, train: str | None = None, station: str | None = None) -> None:
        if assumption not in self.refuted:
            self.confirmed.discard(assumption)
            if assumption in _LASTING:
                self._lasting[assumption] = seen
            self._tell(assumption, seen, train=train, station=station)

    def _tell(self, assumption: Assumption, seen: str, **about: str | None) -> None:
        self.refuted[assumption] = text = f"{seen} {assumption.remedy}".strip()
        self._warn(f"{format_time(self._clock())}: {text}" if assumption.remedy else text, **about)

    def doubt(self, assumption: Assumption, seen: str, train: str, station: str | None = None) -> None:
        """For evidence that chance could explain once. Twice, with no confirmation, refutes."""
        if assumption in self._doubted and assumption not in self.confirmed:
            self.refute(assumption, seen, train, station)
        self._doubted.add(assumption)

    def findings(self) -> list[AssumptionFinding]:
        return [
            AssumptionFinding(each.name, each.claim, self._outcome(each), self.refuted.get(each, ""))
            for each in ASSUMPTIONS
        ]

    def _outcome(self, assumption: Assumption) -> Outcome:
        if assumption in self.refuted:
            return "refuted"
        return "confirmed" if assumption in self.confirmed else "never tried"
