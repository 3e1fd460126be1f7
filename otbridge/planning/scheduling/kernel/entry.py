"""The solver's entry point. There is only one, since each further one would compile the insertion again."""

from otbridge.planning.scheduling.kernel.annealing import anneal
from otbridge.planning.scheduling.kernel.building import adopt_starts, clear, find_least_costs, insert_missing_trains
from otbridge.planning.scheduling.kernel.records import Schedule
from otbridge.support.jit.decorators import entry_point
from otbridge.support.jit.records import NONE, Records
from otbridge.support.jit.struct_ref import by_reference

FIND_LEAST_COSTS, ADOPT_STARTS, INSERT_MISSING_TRAINS, ANNEAL = range(4)


@entry_point("the solver")
def perform(arrays: Schedule, task: int, numbers: Records, temperature: float, work: int) -> int:
    """`numbers` are the operations for ADOPT_STARTS, and the trains for INSERT_MISSING_TRAINS."""
    schedule = by_reference(arrays)
    if task == FIND_LEAST_COSTS:
        return find_least_costs(schedule)
    if task == ADOPT_STARTS:
        clear(schedule)
        return int(adopt_starts(schedule, numbers))
    if task == INSERT_MISSING_TRAINS:
        return insert_missing_trains(schedule, numbers)
    anneal(schedule, temperature, work)
    return NONE
