"""The arrays that the kernel works on. Units are SI; `first_x` and `end_x` bound a slice of another array.

A *leg* is a route as part of one course's ways. A *call* is one station of one train's timetable.
A train's *path* is the routes that it has reserved so far, and its positions are metres along that path.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Record = Any
Records = NDArray[Any]

NONE = -1
NEVER = np.inf
EPSILON = 1e-6

PENDING, OUTSIDE, RUNNING, LEAVING, GONE = range(5)  # OUTSIDE: created, but not yet on the track
AUTOMATIC, ALLOWED, RESERVED = range(3)
LIMIT, COASTING = range(2)
REACHED, BUFFER_FULL, FINISHED, STALLED, REQUEST, CONFLICT = range(6)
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


def record_type(floats: str = "", integers: str = "", flags: str = "") -> np.dtype[Any]:
    kinds = ((floats, "f8"), (integers, "i4"), (flags, "?"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


ROUTE = record_type(
    "length_m", "first_part end_part first_piece end_piece first_point end_point direction diversion_for"
)
PART = record_type("start_m end_m release_s", "section", "contested")
PIECE = record_type("end_m limit_ms gradient")
POINT = record_type("offset_m", "station")
LEG = record_type(
    "nominal_m",  # where it starts along the course's main way
    "route first_next end_next first_stand end_stand first_bypass end_bypass",
    "guarded is_berth ends_in_station",
)
STOCK = record_type(
    "length_m mass_kg inertia_kg top_ms braking max_acceleration drag_a drag_b drag_c", "first_effort end_effort"
)
CLOSURE = record_type("start end", "section")

CLOCK = record_type(
    "time step_s end_time last_activity next_closure_change route_setting_s rival_window_s longest_wait_s",
    "route_mode wanted_kinds event_count active_count next_pending decides conflict_train variant_count",
    "asks_as_booked asks_on_arrival delays_as_booked is_unguarded bars_when_automatic",  # the quirks
)
TRAIN = record_type(
    """creation_time entry_delay_s entry_speed_ms position_m speed_ms acceleration delay_s energy_j
    reserved_m authority_m route_clear_at asked_at stop_at_m stop_at_offset_m departure_permit
    requested_speed_ms requested_braking max_acceleration performance performance_delayed
    report_interval_s next_report
    due_time weight late_chance late_mean_s late_cap_s dwell_chance dwell_mean_s dwell_cap_s bound_until examined_at""",
    """state stock first_leg end_leg first_start end_start start_choice first_permit
    blocked_section blocked_by berth stop_at_route
    first_step end_step head head_part tail tail_part freed freed_part rear rear_piece
    first_call end_call next_call next_to_locate
    decided_leg chosen_leg yield_after yield_to yield_section""",
    "at_stop waits_for_command engine_off inactive",
)
STEP = record_type("start_m", "leg route")
CALL = record_type(
    """arrival departure dwell_s extra_dwell_s position_m nominal_m arrived_at left_at
    booked_arrival booked_departure booked_dwell_s""",
    "station first_connection",
    "listed stops terminal",
)
PERMIT = record_type("", "", "allowed disallowed requested booked viable")
SECTION = record_type("free_at", "owner holds promised berth_of", "closed")
SIDE = record_type("wanted_at wanted_since", "users")  # two a section: up, then down
ZONE = record_type("from_m to_m speed_ms start end lasts_s", "kind train next", "head_only")
CONNECTION = record_type("transfer_s max_wait_s", "feeder feeder_call next", "until_it_leaves")
EVENT = record_type("time delay_s offset_m speed_ms acceleration", "kind train subject detail")
VARIANT = record_type("", "leg yielder yield_after yield_to yield_section")

MAX_VARIANTS = 12
EVENT_BATCH = 4096


class World(NamedTuple):
    """Fixed arrays first; those from `clock` on change in a run, and copying them copies the run."""

    routes: Records
    parts: Records
    pieces: Records
    points: Records
    legs: Records
    lists: Records
    stocks: Records
    efforts: Records
    closures: Records
    events: Records
    clock: Records
    trains: Records
    steps: Records
    calls: Records
    permits: Records
    sections: Records
    sides: Records
    zones: Records
    first_zones: Records
    connections: Records
    pending: Records
    active: Records
    queue: Records
    variants: Records


CHANGING = World._fields[World._fields.index("clock") :]


def rows(dtype: np.dtype[Any], count: int, **values: Any) -> Records:
    array = np.zeros(count, dtype)
    for name, value in values.items():
        array[name] = value
    return array


def table(dtype: np.dtype[Any], entries: list[dict[str, Any]], **defaults: Any) -> Records:
    """An array from one dict a row, all with the same keys."""
    columns = {name: [entry[name] for entry in entries] for name in (entries[0] if entries else ())}
    return rows(dtype, len(entries), **defaults, **columns)
