"""A binary heap, lowest rank first. Retiming and insertion share it, and each leaves it empty."""

from otbridge.planning.scheduling.kernel.records import Schedule
from otbridge.support.jit.decorators import compiled


@compiled
def push(schedule: Schedule, rank: float, item: int) -> None:
    heap, search = schedule.heap, schedule.search[0]
    place = search.heap_size
    search.heap_size += 1
    while place > 0 and heap[(place - 1) >> 1].rank > rank:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place].rank, heap[place].item = rank, item


@compiled
def pop(schedule: Schedule) -> int:
    heap, search = schedule.heap, schedule.search[0]
    first: int = heap[0].item
    search.heap_size -= 1
    size, place = search.heap_size, 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and heap[child + 1].rank < heap[child].rank:
            child += 1
        if heap[child].rank >= heap[size].rank:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = heap[size]
    return first
