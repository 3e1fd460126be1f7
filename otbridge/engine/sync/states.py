"""The states of lockstep. `lockstep.py` decides which trigger applies; this module says where each one leads.

Lockstep has three small state machines, which are independent of each other.

`RunState` follows whether the simulation runs, and who has paused it. Its transitions are the table below.

`Pace` is the way in which we stop the simulation. It steps down when OpenTrack does not obey:

    PAUSE_TIMES  -> STEPS        the run goes past a pause time that was set in a pause
    STEPS        -> FREE         the run does not pause after stepSimulation
    any          -> FREE         no pause is ever reported
    any          -> PAUSE_TIMES  Simulation messages come for the first time, or OpenTrack is started anew

`PauseRequest` follows a pause that we have asked for at once, by pauseSimulation:

    NONE         -> ASKED        the run is past our pause time or long silent, or the user wants a pause
    ASKED        -> NONE         a pause is reported, or the user moves the run on, or we give up
    ASKED        -> UNREPORTED   the silence goes on, so we resume in case the run is paused without a report
    UNREPORTED   -> NONE         a pause or a start is reported; or trains move, and the pace becomes FREE
"""

from enum import Enum, auto


class Pace(Enum):
    PAUSE_TIMES = auto()
    STEPS = auto()
    FREE = auto()


class PauseRequest(Enum):
    NONE = auto()
    ASKED = auto()
    UNREPORTED = auto()


class ArmedWhile(Enum):
    """When our pause time was set. If the run goes past that time, this decides which assumption is refuted."""

    IDLE = auto()
    PAUSED = auto()
    RUNNING = auto()
    """The command may have come too late, so a miss refutes nothing."""


class RunState(Enum):
    RUNNING = auto()
    RESUMING = auto()
    """We have sent the command to resume, and no event has come since."""
    OUR_PAUSE = auto()
    USERS_PAUSE = auto()
    USERS_PAUSE_BEFORE_OUR_RESUME = auto()
    """The user has paused while our resume is on its way. When the run continues, that is not the user's doing."""


class Trigger(Enum):
    WE_RESUME = auto()
    OUR_PAUSE_REPORTED = auto()
    USERS_PAUSE_REPORTED = auto()
    USERS_PAUSE_REPORTED_WHILE_HELD = auto()
    RUN_MOVES = auto()
    """simStarted, simContinued or simStopped."""
    OTHER_EVENT = auto()
    DISARMED = auto()


_FROM_ANY_STATE = {
    Trigger.WE_RESUME: RunState.RESUMING,
    Trigger.OUR_PAUSE_REPORTED: RunState.OUR_PAUSE,
    Trigger.USERS_PAUSE_REPORTED: RunState.USERS_PAUSE,
    Trigger.USERS_PAUSE_REPORTED_WHILE_HELD: RunState.USERS_PAUSE,
    Trigger.RUN_MOVES: RunState.RUNNING,
}
_FROM_ONE_STATE = {
    (RunState.RESUMING, Trigger.OTHER_EVENT): RunState.RUNNING,
    (RunState.RESUMING, Trigger.DISARMED): RunState.RUNNING,
    (RunState.RESUMING, Trigger.USERS_PAUSE_REPORTED_WHILE_HELD): RunState.USERS_PAUSE_BEFORE_OUR_RESUME,
    (
        RunState.USERS_PAUSE_BEFORE_OUR_RESUME,
        Trigger.USERS_PAUSE_REPORTED_WHILE_HELD,
    ): RunState.USERS_PAUSE_BEFORE_OUR_RESUME,
    (RunState.USERS_PAUSE_BEFORE_OUR_RESUME, Trigger.DISARMED): RunState.USERS_PAUSE,
}
TRANSITIONS = {
    (state, trigger): _FROM_ONE_STATE.get((state, trigger), _FROM_ANY_STATE.get(trigger, state))
    for state in RunState
    for trigger in Trigger
}
"""The next state of `RunState`. A pair that neither table lists changes nothing."""
