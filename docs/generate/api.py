"""The page of public names. Where a class has members for otbridge's own use, those that are public are listed here."""

import ast
import inspect
from enum import EnumType

from source import members_of, node_of, one_line, signature, unit_of

import otbridge
from otbridge import planning, testing
from otbridge.engine.assumptions import AssumptionFinding
from otbridge.engine.metrics.outcomes import TrainOutcome
from otbridge.engine.metrics.overtakings import Overtaking
from otbridge.engine.model_fit import ModelFit
from otbridge.planning.driving.trip import Trip
from otbridge.prediction.eco_driving.trips import TripPosition
from otbridge.simulator.studies.conflicts import SignalWait

INTRODUCTION = """# Public names

These names and members keep working in later releases. [The library](library.md) shows them at work.

A name ends in its unit. A `float` that is a time of day counts seconds since midnight. An `At` is a station's name or a
`Call`. What the events or the model have not revealed is `None`.
"""
TABULAR = "rows to_frame"
PUBLIC = {
    "Traffic": "time model trains all_trains route_holders occupied train delay_s offset_m distance_m expected "
    "next_routes in_the_way train_ahead train_behind next_opposing planned_crossings to_come is_to_come start_delay_s "
    "overdue_to_move_s route_request_s request_lead_s request_margin_s request_distance_m can_restart",
    "Train": "id category course timetable top_speed_kmh length_m next_course station halted stands delay_s route "
    "routes offset_m speed_kmh visits entry visit has_reached has_left next_stop ready_time has_its_exit "
    "braking_distance_m approach_m call next_call next_stop_call stands_at place",
    "Control": "hold release order use_track bar_routes cap_speed limit_speed coast withdraw reconcile note warn "
    "publish send "
    "wake_at wake_on_change holds is_mine runs_free chooses_tracks keeps_exits_free limits_speeds can_coast",
    "Policy": "name Params params needs_groups needs_model orders_trains model_needs prepare on_start on_tick on_event "
    "watches metrics",
    "Intent": "policy train reason since active",
    "Decision": "time policy action train station reason details commands",
    "Summary": f"runs messages unreadable commands as_json {TABULAR}",
    "Run": "start end ended metrics by_category trains visits stops stop overtakings decisions warnings "
    f"failed_policies assumptions model_fit simulator as_json {TABULAR}",
    "Comparison": "arms verdict judgements plot_differences plot_distributions plot_train_graph write_report "
    f"as_json {TABULAR}",
    "Analysis": "run lacks plot_train_graph plot_stairways plot_occupation plot_speeds plot_losses "
    f"write_report as_json {TABULAR}",
    "Capacity": f"occupancy_percent plot_compression write_report as_json {TABULAR}",
    "EnergyAdvice": f"running_time_s findings plot_speeds plot_curve write_advice write_report as_json {TABULAR}",
    "Connection": "send",
    "Model": "changed next_course previous_course",
    "Where": "locate",
    "Driving": "length_m flat_out least_energy curve run coasting_to_the_end steady_speed_kmh prepare",
    "SpeedProfile": "time_s energy_kwh net_energy_kwh phases positions_m speeds_kmh speed_kmh_at "
    "time_s_at position_m_at",
    "Trip": "station arrival length_m driving stretch signal_m",
    **dict.fromkeys(("Course", "RollingStock", "Parameters", "Command", "Event", "UnknownEvent", "ClosureRules"), ""),
}
MADE_BY_USERS = {"Connection", "Forecast", "LookAhead", "Replanner", "Adviser", "Trips", "Driving", "Sequencer"}
RETURNED = {
    "A train in `Run.trains`": TrainOutcome,
    "An overtaking": Overtaking,
    "An assumption in `Run.assumptions`": AssumptionFinding,
    "A comparison in `Run.model_fit`": ModelFit,
    "A wait at a signal": SignalWait,
    "A trip": Trip,
    "A train on its trip": TripPosition,
}
"""They have no public name, but public members give them."""
VALUES = {
    "Clock": "A parameter's type: a time of day, given as text or in seconds.",
    "Names": "A parameter's type: one name, or a list of them.",
    "commands": "The module of the commands, which [Messages](messages.md) lists.",
    "events": "The module of the events, which [Messages](messages.md) lists.",
    "PASSENGER": "The classes of the closure method that carry passengers.",
    "waiting": "The module of the rules by which trains wait for connections.",
    "QUIRKS": "The names of all [quirks](simulator.md#quirks).",
}


def member_rows(kind):
    members = members_of(kind)
    names = PUBLIC[kind.__name__].split() if kind.__name__ in PUBLIC else [n for n in members if n[0] != "_"]
    if names:
        yield from ("", "| Member | Type | Unit | Meaning |", "|---|---|---|---|")
    for name, form, meaning in (members[each] for each in names):
        if isinstance(kind, EnumType):
            form, meaning = "str", meaning or f'"{kind[name].value}"'
        yield f"| `{name}` | `{one_line(form)}` | {unit_of(name)} | {one_line(meaning)} |"


def entry(title, thing):
    name = title.rpartition(".")[2]
    if name in VALUES:
        return f"### {title}\n\n{VALUES[name]}\n"
    node = node_of(thing)
    lines = [f"### {title}", "", one_line(ast.get_docstring(node))]
    if not inspect.isclass(thing) or name in MADE_BY_USERS:
        form = members_of(thing)["__init__"].form if inspect.isclass(thing) else signature(node)
        lines += ["", f"`{'await ' * inspect.iscoroutinefunction(thing)}{name}{form}`"]
    return "\n".join([*lines, *(member_rows(thing) if inspect.isclass(thing) else ()), ""])


def page():
    parts = [INTRODUCTION]
    for module in (otbridge, planning, testing):
        parts.append(f"## {module.__name__}\n")
        parts += [entry(name, getattr(module, name)) for name in sorted(module.__all__, key=str.lower)]
    parts.append("## What members return\n")
    return "\n".join([*parts, *(entry(*each) for each in RETURNED.items())])
