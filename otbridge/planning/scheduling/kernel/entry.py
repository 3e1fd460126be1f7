"""The way in from Python. There is only one, since each would compile the insertion anew."""

from otbridge.planning.scheduling.kernel.annealing import anneal
from otbridge.planning.scheduling.kernel.building import adopt, clear, complete, find_least_costs
from otbridge.planning.scheduling.kernel.records import Schedule
from otbridge.support.jit.decorators import entry_point
from otbridge.support.jit.records import NONE, Records
from otbridge.support.jit.struct_ref import by_reference

FIND_LEAST_COSTS, ADOPT, COMPLETE, ANNEAL = range(4)


@entry_point("the solver")
def perform(arrays: Schedule, task: int, numbers: Records, temperature: float, work: int) -> int:
    schedule = by_reference(arrays)
    if task == FIND_LEAST_COSTS:
        return find_least_costs(schedule)
    if task == ADOPT:
        clear(schedule)
        return int(adopt(schedule, numbers))
    if task == COMPLETE:
        return complete(schedule, numbers)
    anneal(schedule, temperature, work)
    return NONE
