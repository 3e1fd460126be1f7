"""The way into the kernel from Python. There is one, so that what its tasks share is compiled once."""

from otbridge.model import dynamics_compiled
from otbridge.planning.driving.kernel.choosing import choose, tabulate, weigh
from otbridge.planning.driving.kernel.moving import follow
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
        return follow(tables, step, speed, phases, points)
    if task == CHOOSE:
        weigh(tables, step, price)
        return choose(tables, step, speed, price, phases)
    tabulate(tables)
    return 0
