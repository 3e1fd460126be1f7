"""The kernel's entry point. There is only one, so that what the tasks share is compiled once."""

from otbridge.model import dynamics_compiled
from otbridge.planning.driving.kernel.choosing import choose_phases, compute_costs, tabulate_moves
from otbridge.planning.driving.kernel.moving import follow_phases
from otbridge.planning.driving.kernel.records import Tables
from otbridge.support.jit.decorators import entry_point
from otbridge.support.jit.records import Records
from otbridge.support.jit.struct_ref import by_reference

TABULATE, CHOOSE, FOLLOW = range(3)


@entry_point("speed profiles", *dynamics_compiled.SOURCES)
def perform(arrays: Tables, task: int, step: int, speed: float, price: float, phases: Records, points: Records) -> int:
    """Returns how many phases or points it wrote."""
    tables = by_reference(arrays)
    if task == FOLLOW:
        return follow_phases(tables, step, speed, phases, points)
    if task == CHOOSE:
        compute_costs(tables, step, price)
        return choose_phases(tables, step, speed, price, phases)
    tabulate_moves(tables)
    return 0
