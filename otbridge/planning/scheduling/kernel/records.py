"""The arrays that the solver works on.

A *schedule* is each train's path through its operations, and the order of the uses of each resource. Every operation
then starts as early as these allow. A start is kept as a *key*: the time in the high bits, and a count of steps within
that second in the low bits. Keys grow along every chain of waiting, so sorting by them orders a solution's events.

A *use* is one operation's need of one resource. A *place* in a resource's order is given by the use just before it.

`first_x` and `end_x` bound a slice of another array. A field named `x_in` is a mark that needs no clearing: the row is
marked while the field equals a counter in SEARCH (`move`, `insertion` or `sweep`).
"""

from typing import NamedTuple

import numpy as np

from otbridge.support.jit.records import Records, record_type

STEP_BITS = 21  # room for a chain through all operations within one second
NEVER = 2**41
UNPLACED = -1
int64 = np.int64

OPERATION = record_type(
    # From the problem
    earliest=int64,  # time
    latest=int64,  # time
    duration=int64,  # the minimum
    free_until=int64,  # the last time at which it starts at no cost
    to_goal=int64,  # the least time from its start to that of its train's goal; NEVER from the goal onward
    goal_from=int64,  # the earliest time at the goal by the bounds on the way
    train=int,  # in `trains`
    first_use=int,  # its resources, in `uses`
    end_use=int,
    first_successor=int,  # in `successors`
    end_successor=int,
    first_cost=int,  # in `costs`
    end_cost=int,
    # Its place in the schedule
    key=int64,  # of its start, or UNPLACED
    previous=int,  # the operations before and after it on its train's path
    next=int,
    # The same three fields before the current move
    saved_in=int64,
    saved_key=int64,
    saved_previous=int,
    saved_next=int,
    # Scratch
    slack_in=int64,
    slack=int64,  # by how much it can be delayed at no cost
    awaited_in=int64,  # the train that is being inserted waits for this start
    seen_in=int64,
    labelled_in=int64,
    last_label=int,  # the latest of its labels that have been expanded
    open_waits=int,  # how many of the starts that it waits for are not timed yet
    is_queued=bool,
)
USE = record_type(  # a resource's uses form a ring, with one more row as its head, which has no train
    release=int64,  # from the end of the operation until another train may start
    operation=int,
    train=int,
    head=int,  # of its resource's ring
    initial_holder=int,  # the train that holds this use's resource from the start
    before=int,  # its neighbours in the ring
    after=int,
    hint=int,  # a use near which it was last placed; for a head, the place that was last found in its ring
    is_linked=bool,
)
COST = record_type(
    threshold=int64,  # time
    rate=float,  # for each second beyond it
    increment=float,  # once it is reached
)
TRAIN = record_type(
    cost=float,  # in the schedule
    least_cost=float,  # if it is the only train
    rate=float,  # what a second of its delay usually costs
    entry=int,  # in `operations`
    exit=int,
    goal=int,  # its last operation with a cost that lies on every path
    starts_on_track=bool,  # it holds resources from the start, and cannot wait outside
    chosen_in=int64,
    counted_in=int64,
)
LABEL = record_type(  # a path for the train that is being inserted, up to the start of one operation
    time=int64,  # of that start
    price=float,  # its own cost so far, the price of pushing others, and noise
    likely_cost=float,  # the part of that which the schedule would probably bear
    last_awaited=int64,  # the highest key that it waits for
    operation=int,
    parent=int,  # the label of the operation before
    first_place=int,  # for each of the operation's uses, the use after which it goes, in `places`
    last_push=int,  # in `pushes`
    older=int,  # the operation's label that was expanded before it
)
PUSH = record_type(  # a train that a label delays
    excess=int64,  # the delay minus the operation's slack
    operation=int,  # from this one on
    train=int,
    older=int,  # the push before it on the label's path
)
HEAP_ENTRY = record_type(
    rank=float,
    item=int,
)
SEARCH = record_type(
    cost=float,  # of the schedule
    best_cost=float,
    least_cost=float,  # the sum of the trains' least costs, which no schedule can beat
    is_best=bool,  # the schedule is the best so far, and `best_keys` may be out of date
    usual_time=float,  # for which an operation keeps a resource; it gives the settings their scale
    usual_rate=float,  # what a second of delay costs
    tie_break=float,  # a rank for each second, too small to outweigh any cost
    random=int64,  # the state of the generator
    work=int64,  # counts labels and retimed starts, as a clock that does not depend on the machine
    # The settings of the current insertion
    train=int,
    max_push=int64,  # time by which the train may delay another train's start
    push_price=float,  # the weight of what other trains lose
    holder_price=float,  # for a resource whose initial holder is not placed yet
    resource_noise=float,  # the price of a random eighth of the resources
    salt=int64,  # decides which resources those are
    label_noise=float,  # the highest random price of a label
    budget=float,  # the most that the insertion may cost
    # Counters
    move=int64,
    insertion=int64,
    sweep=int64,
    label_count=int,  # rows in use
    place_count=int,
    push_count=int,
    heap_size=int,
    saved_count=int,
    relinked_count=int,
    is_out_of_rows=bool,  # an insertion has given up because an array was full
)


class Schedule(NamedTuple):
    search: Records
    operations: Records
    uses: Records
    trains: Records
    successors: Records
    costs: Records
    best_keys: Records
    saved: Records
    """The operations that the current move has changed."""
    relinked: Records
    """Each row has a use that the current move has linked or unlinked, and the use that was before it then."""
    labels: Records
    places: Records
    pushes: Records
    heap: Records
    stack: Records
    chosen: Records
    """The trains that the current move removes."""
