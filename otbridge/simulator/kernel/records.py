"""The arrays that the kernel works on. Units are SI, and a time is in seconds since midnight.

`first_x` and `end_x` bound a slice of another array. A whole number that points to a row is NONE if there is none.

A *route use* is one use of a route by a course. A *call* is one meeting of a train with a station. A train's *path* is
the routes that it has reserved so far, each in a row of `steps`. The train's positions are metres along that path.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from otbridge.support.jit.records import Records, record_type

NEVER = np.inf
EPSILON = 1e-6

PENDING, OUTSIDE, RUNNING, LEAVING, GONE = range(5)  # OUTSIDE: created, but not yet on the track
AUTOMATIC, ALLOWED, RESERVED = range(3)  # route modes
FULL_GUARD, DIRECTION_GUARD, NO_GUARD = range(3)  # deadlock guards
LIMIT, COASTING = range(2)  # kinds of zone
REACHED, BUFFER_FULL, FINISHED, STALLED, REQUEST, CONFLICT = range(6)  # why the kernel has returned
CHOOSES_TRACKS, ORDERS_AT_STATIONS, ORDERS_ANYWHERE = 1, 2, 4  # what a look-ahead may decide


class Kind(IntEnum):
    """The events that the kernel writes."""

    CREATED = 0
    DELETED = 1
    STOPPED_AT_SIGNAL = 2
    STOPPED_OTHERWISE = 3
    ARRIVAL = 4
    DEPARTURE = 5
    PASS = 6
    POSITION = 7
    ROUTE_RESERVED = 8
    ROUTE_ENTRY = 9
    ROUTE_EXIT = 10
    ROUTE_RELEASED = 11
    ROUTE_PART_RELEASED = 12
    SECTION_RESERVED = 13
    SECTION_ENTRY = 14
    SECTION_EXIT = 15
    SECTION_RELEASED = 16
    SIGNAL_PASSED = 17
    START_RESERVED = 18  # no message of OTD


# The railway and the courses' route graphs. A run does not change these.
ROUTE = record_type(
    length_m=float,  # from its signal to the next
    distant_m=float,  # from the distant signal to its signal; 0 unless its signalling is lineside
    sighting_s=float,  # likewise
    safety_margin_m=float,  # 0 unless its signalling is moving block
    has_moving_block=bool,
    first_part=int,  # its sections, in `parts`
    end_part=int,
    first_overlap=int,  # the ways in which its overlap can lie, best first, in `overlaps`
    end_overlap=int,
    diversion_for=int,  # the section whose closure opens it
)
PART = record_type(  # a section as part of a route, of an overlap, or of the track under a train that starts
    start_m=float,  # from the signal
    end_m=float,
    release_s=float,  # from the tail's exit until the section is free
    section=int,  # in `sections`
    side=int,  # the direction in which the section is used: 0 or 1
    contested=bool,  # whether trains of both directions could block each other here
)
OVERLAP = record_type(
    first_part=int,  # in `parts`; the last ends where the overlap ends
    end_part=int,
)
STAND = record_type(  # a section under a train that stands at the end of a route use
    free_m=float,  # from the start of the section to the train's tail
    section=int,  # in `sections`
    side=int,
)
PIECE = record_type(  # a length of track with one limit and one gradient
    start_m=float,  # from the start of its route; below 0 under a train that starts, or has changed ends
    end_m=float,
    limit_ms=float,  # the line speed
    gradient=float,  # the rise for each metre
    height_m=float,  # at its start, above the start of its route
    area_m2=float,  # the integral of that height, from the start of its route to its own start
)
BRAKE = record_type(  # a range of speeds with one deceleration
    below_ms=float,  # it begins where the range before it ends, or at 0
    rate=float,  # m/s² on level track
)
POINT = record_type(  # a timing point
    offset_m=float,  # from the start of its route
    call=int,  # counted from the train's first
)
ROUTE_USE = record_type(
    nominal_m=float,  # where it starts along the course's main path
    length_m=float,  # its route's, and after a reversal the new head's way to the signal
    turns=bool,  # whether the train changes ends before the next route use
    jump_m=float,  # how far the new head is from the old one along the path, if it stands in the next route
    route=int,  # in `routes`
    rear_m=float,  # from its end back to the tail of a train that can go no further
    rise_m=float,  # the height of its end above its start
    area_m2=float,  # the integral of the height above its start, over its length
    first_piece=int,  # its limits and gradients, in `pieces`
    end_piece=int,
    first_point=int,  # its stations, in `points`
    end_point=int,
    platform=int,  # the section on which a train waits to start by this route use
    first_behind=int,  # the sections under that train, from its tail to the platform, in `parts`
    end_behind=int,
    starts_inside=bool,  # that train's head is beyond the route's signal
    final_track=int,  # the section on which a train stands whose course ends in this route use
    stations_behind=int,  # in how many stations the course could have let opposing trains pass by its end
    first_next=int,  # the route uses that may follow, best first, in `lists`
    end_next=int,
    first_stand=int,  # the sections on which a train may stand at its end, in `stands`
    end_stand=int,
    guarded=bool,  # whether a deadlock can arise on it or beyond it
    is_forced=bool,  # it only continues plain line, so to take it is always safe
    is_safe_place=bool,  # whether a train can stand at its end without blocking every way of another
    ends_single_track=bool,  # the same for a train of no length
    ends_in_station=bool,  # whether it leads onto a station track
)
CLOSURE = record_type(
    start=float,  # time
    end=float,  # time
    section=int,  # in `sections`
)

# The run as a whole. Each of these arrays has one row.
CLOCK = record_type(  # how far the run has come
    time=float,  # at which the next step begins
    last_activity=float,  # time at which a train last moved, or waited for a time
    next_closure_change=float,  # time
    reservations=int,  # how many have been made
    to_remove=int,  # a train that the next call takes out
    active_count=int,  # rows of `active` in use
    next_pending=int,  # the first row of `pending` that has not been looked at
)
SETTINGS = record_type(
    step_s=float,  # the length of a time step
    end_time=float,  # the run does not finish before this time
    route_request_s=float,  # how early a route is asked for, beyond its setting time
    route_setting_s=float,  # from a reservation until the signal clears
    mass_is_spread=bool,  # if not, the train is a point at its head
    deadlock_guard=int,  # FULL_GUARD, DIRECTION_GUARD or NO_GUARD
    route_mode=int,  # AUTOMATIC, ALLOWED or RESERVED
)
QUIRKS = record_type(
    asks_as_booked=bool,  # a longer stop does not put off the request for the exit
    asks_on_arrival=bool,  # the exit is asked for on arrival
    delays_as_booked=bool,  # delays count against the first plan
    bars_when_automatic=bool,  # a disallowed route is barred in the automatic mode too
)
OUTBOX = record_type(  # which events are written, and how many there are
    wanted_kinds=int,  # a bit for each Kind of event that is written
    thins_reports=bool,  # only each train's last position report before a pause is wanted
    pause_time=float,  # a report is left unwritten if a newer one comes before this time
    event_count=int,  # rows of `events` in use
    logged=int,  # rows of `report_log` in use
    signals_passed=int,  # how many, written or not
    reports_made=int,  # how many, written or not
)
GUARD = record_type(  # the full deadlock guard's searches
    seeks_dead_ends=bool,  # dead ends that lie far off can arise on this railway
    changes=int,  # counts what can make an unsafe move safe: a reservation, a start, an end or a closure
    search=int,  # the number of the present search, which tells its marks from older ones
    sweep=int,  # the number of the present sweep over a train's route uses, likewise
    stations_ahead=int,  # how far the present search looks
    involved_count=int,  # rows of `search_trains` in use
    first_tried=int,  # the sections that the asking train would get, in `parts`
    end_tried=int,
    tried_from_m=float,  # it would stand on those that end beyond this
    obstacle=int,  # the first section on which the search met another train
    passes_movable=bool,  # in the present sweeps, a train that can move is no obstacle
)
LOOKAHEAD = record_type(
    decides=int,  # a sum of CHOOSES_TRACKS and the ORDERS_ flags; 0 in a run without a look-ahead
    rival_window_s=float,  # a train that needs a section this soon is a rival for it
    longest_wait_s=float,  # how long a decision binds
    conflict_train=int,  # the train whose request is being examined
    variant_count=int,  # rows of `variants` in use
)

# A train. The last of these records, TRAIN, holds the others.
WAIT = record_type(  # in a shadow simulation: how long a train is kept from a route use
    until=float,  # time at which the wait ends in any case
    train=int,  # the wait also ends once this train...
    section=int,  # ...has reserved this section; or, with no section...
    clearing_point_m=float,  # ...has reserved a route use that starts here along its course, or further on...
    there_by=float,  # ...or has not appeared by this time
    next=int,  # in `waits`: the route use's next wait
)
DECISION = record_type(  # what a look-ahead has decided for a train
    examined_at=float,  # time at which its request was last examined
    examined_after=int,  # the last route use of its path then
    decided_route_use=int,  # the fork after this route use needs no further decision
    chosen_route_use=int,  # the route use that it takes there; this choice too lapses at the wait's `until`
    waits_after=int,  # the route use at whose end it yields
    wait=WAIT,
)
TRAIN_SPEC = record_type(  # what the model says of a train; the kernel only reads it
    stock=int,  # in `stocks`
    first_brake=int,  # its decelerations, by rising speed, in `brakes`
    weakest_braking=float,  # m/s², at any speed and on its steepest fall
    braking_per_gradient=float,  # m/s² that a gradient of 1 adds to its braking; 0 for a point mass
    brake_reserve=float,  # m/s²; see `braking.py`
    first_route_use=int,  # its route graph, in `route_uses`
    end_route_use=int,
    first_start=int,  # the route uses on which it may start, best first, in `lists`
    end_start=int,
    first_claim=int,  # its rows of `claims` begin here
    first_permit=int,  # its row in `permits` for its first route use
    entry_speed_ms=float,  # at its origin
    weight=float,  # of its delay
    late_chance=float,  # of a random entry delay, from 0 to 1
    late_mean_s=float,
    late_cap_s=float,
    dwell_chance=float,  # of a random extra dwell at each stop, from 0 to 1
    dwell_mean_s=float,
    dwell_cap_s=float,
    predecessor=int,  # the train whose vehicle it takes over
    successor=int,  # the train that takes its vehicle over
    turnround_s=float,  # the least time from its predecessor's arrival to its start
    stations_before=int,  # the sum of `stations_behind` over its vehicle's earlier courses
    keeps_platform=bool,  # its vehicle stays on its last track
)
PATH = record_type(  # a train's path, with cursors: each is a row of `steps`, and a row of `parts` or `pieces` in that
    first_step=int,
    end_step=int,
    head=int,  # the step that the head is in
    head_part=int,  # the next section that the head enters
    tail=int,  # the next section that the tail leaves
    tail_part=int,
    freed=int,  # the next section that is released behind the train
    freed_part=int,
    rear=int,  # the piece under the tail
    rear_piece=int,
    even_gradient=float,  # that piece's, which goes on unchanged...
    even_until_m=float,  # ...up to this position
    end_clear=int,  # the first step whose signal is still at danger
    end_known=int,  # the first step whose signal the driver does not know to be clear
    freed_claim=int,  # its claims that are not released, in `claims`
    end_claim=int,
    overlap=int,  # in `overlaps`: the one that it holds beyond the end of the path
    reserved_m=float,  # the end of the path
    asks_from_m=float,  # before this position, the train does not ask for its next route at any speed
    authority_m=float,  # the first signal that the driver does not know to be clear
)
TRAIN_COMMANDS = record_type(  # what commands have told a train
    start_choice=int,  # the only one of its starts that it may take
    stop_at_route=int,  # the end of its movement authority
    stop_at_offset_m=float,
    stop_at_m=float,  # the same along its path, once the path reaches there
    waits_for_command=bool,  # it leaves no stop without a departure command
    departure_permit=float,  # time from which it may leave
    requested_speed_ms=float,
    requested_braking=float,  # m/s²
    max_acceleration=float,  # m/s²
    engine_off=bool,
    performance=float,  # the share of effort and permitted speed that it uses when on time
    performance_delayed=float,  # the same when late
    report_interval_s=float,  # between its position reports
    next_report=float,  # time
)
GUARD_STATE = record_type(  # what the deadlock guard knows of a train
    involved_in=int,  # the last search that it joined
    slot=int,  # its row of `search_trains` in that search
    sweep_from=int,  # the first and last of its route uses that a sweep has reached
    sweep_to=int,
)
TRAIN = record_type(  # its own fields say where a train is, and how far it has come in its timetable
    state=int,  # PENDING to GONE
    inactive=bool,  # it is not to start
    due_time=float,  # when it appears if it is on time
    creation_time=float,  # when it appears in this run
    entry_delay_s=float,  # by which it may not leave before its planned start
    vehicle_ready=float,  # time at which its turnround is over
    platform=int,  # the section that it occupies at its origin
    first_behind=int,  # the sections under its tail there, in `parts`, as far as it has not released them
    end_behind=int,
    next_behind=int,  # the first of those that its tail has not left
    is_entering=bool,  # it enters its first route in this step
    has_inherited=bool,  # its vehicle came to this platform, so it cannot start from another
    position_m=float,  # of its head, along its path
    speed_ms=float,
    acceleration=float,  # m/s², in the last step
    stops_at_m=float,  # the stop for which it has found that it can still brake
    energy_j=float,  # of traction so far, at the wheel
    net_energy_j=float,  # with the losses, and minus what braking has recovered
    reports=int,  # how many positions it has reported
    first_call=int,  # its timetable, in `calls`
    end_call=int,
    next_call=int,  # the call at which it stands, or else the next
    next_to_locate=int,  # the first call that its path does not reach yet
    at_stop=bool,  # it stands at `next_call`
    delay_s=float,  # at its last call
    asked_at=float,  # time since which it has asked for a route
    blocked_section=int,  # the section on which its request last failed
    blocked_by=int,  # the train that had that section
    spec=TRAIN_SPEC,
    path=PATH,
    commands=TRAIN_COMMANDS,
    guard=GUARD_STATE,
    decision=DECISION,
)

# Further records that change in a run.
STEP = record_type(  # one route of a train's path
    start_m=float,  # along the train's path
    route_use=int,  # in `route_uses`
    route=int,  # in `routes`
    height_m=float,  # of its start, above the start of the path
    area_m2=float,  # the integral of that height along the path, up to its start
    asked_at=float,  # time since which the train had asked for it
    reserved_at=float,  # time
    clears_at=float,  # time
    was_warned=bool,  # the driver read its distant signal before that time
    sequence=int,  # the count of reservations then, which orders those of one time step
    entered_at=float,  # time at which its head passed the signal
)
CALL = record_type(
    station=int,  # in the compiled model's `stations`
    listed=bool,  # whether the timetable has it; if not, it makes no events
    stops=bool,
    terminal=bool,  # the course ends here
    leaves_early=bool,  # the train does not wait for its planned departure
    turns=bool,  # the train changes ends here
    turn_s=float,  # the time that takes
    run_s=float,  # the planned running time between the timed calls before and from this one
    arrival=float,  # planned time, or NaN
    departure=float,  # planned time of the departure or pass, or NaN
    dwell_s=float,  # the least
    booked_arrival=float,  # these three as they were before any command
    booked_departure=float,
    booked_dwell_s=float,
    extra_dwell_s=float,  # drawn at random
    nominal_m=float,  # along the course's main path
    position_m=float,  # along the train's path; NaN until that reaches here
    arrived_at=float,  # actual time
    left_at=float,  # actual time
    first_connection=int,  # in `connections`
)
PERMIT = record_type(  # one for each route use of each train
    allowed=bool,  # by setRouteAllowed
    disallowed=bool,  # by setRouteDisallowed
    requested=bool,  # by setRouteReserve
    unsafe_until=int,  # the guard's count of changes from which the route use need no longer be unsafe
    obstacle=int,  # the section of the train that made it unsafe
    undecided_after=int,  # how many moves the guard took back before it gave up; 0 if it proved the route use unsafe
    reached_in=int,  # the guard's last sweep that reached the route use
    first_wait=int,  # in `waits`
    was_kept_from=bool,  # one of those waits kept the train from the route use while it was free
)
SECTION = record_type(
    free_at=float,  # time at which it may be released
    owner=int,  # the train that has reserved it; on a shared section, the last of those
    side=int,  # the direction in which the owner uses it
    start_m=float,  # along the owner's path
    end_m=float,
    holds=int,  # how many routes lie over it
    overlaps=int,  # how many overlaps lie over it
    is_plain=bool,  # it has no switch, and is no station track
    is_shared=bool,  # trains follow one another on it, under moving block
    last_claim=int,  # in `claims`
    tried_in=int,  # the last search of the guard in which the next three were set
    tried_by=int,  # the search train that stands on it there
    tried_side=int,
    tried_free_m=float,  # as in STAND
    closed=bool,
)
CLAIM = record_type(  # one train's use of one section under moving block
    start_m=float,  # along the train's path
    end_m=float,
    train=int,  # in `trains`
    section=int,  # in `sections`
    ahead=int,  # in `claims`: that of the train before this one, if that ran the same way
    is_released=bool,
)
ZONE = record_type(  # a limit, a coasting stretch or a halt within one route
    kind=int,  # LIMIT or COASTING
    from_m=float,  # from the start of its route
    to_m=float,
    speed_ms=float,  # the limit, or the floor under coasting; a limit of 0 is a halt
    start=float,  # time
    end=float,  # time
    lasts_s=float,  # a halt ends this long after the train has come to a stand
    train=int,  # the only one that it applies to
    head_only=bool,  # it ends for a train when the head has left it
    next=int,  # the route's next zone
)
CONNECTION = record_type(
    feeder=int,  # the train that is waited for
    feeder_call=int,  # in `calls`
    transfer_s=float,  # from the feeder's arrival
    max_wait_s=float,  # beyond the planned departure
    until_it_leaves=bool,  # count from the feeder's departure instead
    next=int,  # the call's next connection
)
EVENT = record_type(
    time=float,
    delay_s=float,
    offset_m=float,  # of the head in its route
    speed_kmh=float,
    acceleration=float,  # m/s²
    kind=int,  # a Kind
    train=int,  # in `trains`
    subject=int,  # a station, route or section, depending on the kind
    detail=int,  # a second subject; for a position, the train's count of reports
)
LOGGED = record_type(  # a position report, for the estimate of energy
    time=float,
    speed_kmh=float,  # rounded as on the wire
    gradient=float,  # per mille, at the offset that the wire would give
    train=int,  # in `trains`
)
SEARCH_TRAIN = record_type(  # a vehicle in one of the deadlock guard's searches
    train=int,  # in `trains`
    course=int,  # in `trains`: the same, or a later course of the vehicle once moves are tried
    route_use=int,  # at whose end it stands, or NONE on that course's first platform
    platform=int,  # that platform
    tail_m=float,  # until it moves, it stands on those of its sections that end beyond this
    moves=int,  # how many it has made
    horizon=int,  # it gets away once `stations_behind` has reached this, counted over all the vehicle's courses
    gone_at=int,  # the depth of the search at which it got away
    can_move=bool,  # in the search for a circular wait
)
MOVE = record_type(  # one level of the search for a way out
    rank=int,  # the kind of move that is being tried
    slot=int,  # in `search_trains`
    involved_count=int,  # when the level was begun
    to_route_use=int,
    from_course=int,
    from_route_use=int,
)
VARIANT = record_type(  # one way of deciding a look-ahead's conflict
    route_use=int,  # that the train in conflict takes
    yielder=int,  # the train that waits, with the next three as in its DECISION
    yield_after=int,
    yield_to=int,
    yield_section=int,
)

MAX_VARIANTS = 12
MOST_MOVES = 256
POSITIONS_REMEMBERED = 1024
EVENT_BATCH = 4096
LOG_BATCH = 32768


class World(NamedTuple):
    """All the arrays of a run. The kernel changes those from `clock` on, so a copy of those is a copy of the run."""

    routes: Records
    parts: Records
    overlaps: Records
    stands: Records
    pieces: Records
    points: Records
    route_uses: Records
    lists: Records  # whole numbers, in slices that other records point to
    stocks: Records
    efforts: Records
    brakes: Records
    closures: Records
    waits: Records
    events: Records
    report_log: Records
    clock: Records
    settings: Records
    quirks: Records
    outbox: Records
    guard: Records
    lookahead: Records
    trains: Records
    steps: Records
    calls: Records
    permits: Records
    sections: Records
    claims: Records
    zones: Records
    first_zones: Records  # for each route, in `zones`
    connections: Records
    pending: Records  # all trains, by creation time
    active: Records  # the trains that have been created and are not GONE
    queue: Records  # work space for one time step
    search_trains: Records
    moves: Records
    positions: Records  # hashes of what the guard's search has met
    variants: Records


CHANGING = World._fields[World._fields.index("clock") :]
