"""The arrays that the solver works on.

A *schedule* is each train's path through its operations, and the order of the uses of each resource. Every operation
then starts as early as these allow. A start is kept as a *key*: its time, and below that a count of steps within that
second. Keys grow along every chain of waiting, so sorting by them gives the order of a solution's events.

`first_x` and `end_x` bound a slice of another array. A field named `x_in` holds a count of the search, and so marks a
row until that count moves on.
"""

from typing import NamedTuple

import numpy as np

from otbridge.support.jit.records import Records, record_type

STEP_BITS = 21  # room for a chain through all operations within one second
NEVER = 2**41
UNPLACED = -1
long = np.int64

OPERATION = record_type(
    # What the problem says of it
    earliest=long,  # time
    latest=long,  # time
    duration=long,  # the least
    free_until=long,  # the last time at which it starts at no cost
    to_goal=long,  # the least time from its start to that of its train's goal; NEVER once that is behind it
    goal_from=long,  # the earliest time at the goal by the bounds on the way
    train=int,  # in `trains`
    first_use=int,  # its resources, in `uses`
    end_use=int,
    first_successor=int,  # in `successors`
    end_successor=int,
    first_cost=int,  # in `costs`
    end_cost=int,
    # Its place in the schedule
    key=long,  # of its start, or UNPLACED
    previous=int,  # the operations before and after it on its train's path
    next=int,
    # Those three before the present move
    saved_in=long,
    saved_key=long,
    saved_previous=int,
    saved_next=int,
    # Scratch
    slack_in=long,
    slack=long,  # by how much it can be put off at no cost
    awaited_in=long,  # the train that is being inserted waits for it
    seen_in=long,
    labelled_in=long,
    last_label=int,  # the latest of its labels that have been expanded
    open_waits=int,  # how many of the starts that it waits for are not timed yet
    is_queued=bool,
)
USE = record_type(  # a resource's uses form a ring, with one more row as its head, which has no train
    release=long,  # from the end of the operation until another train may start
    operation=int,
    train=int,
    head=int,  # of its resource's ring
    stander=int,  # the train that stands on its resource at the start
    before=int,  # its neighbours in the ring
    after=int,
    hint=int,  # a use near which it was last placed; for a head, the last that was found
    is_linked=bool,
)
COST = record_type(
    threshold=long,  # time
    rate=float,  # for each second beyond it
    increment=float,  # once it is reached
)
TRAIN = record_type(
    cost=float,  # in the schedule
    least_cost=float,  # with the railway to itself
    rate=float,  # what a second of its delay usually costs
    entry=int,  # in `operations`
    exit=int,
    goal=int,  # its last operation with a cost that lies on every path
    stands=bool,  # it has resources from the start, and cannot wait outside
    chosen_in=long,
    counted_in=long,
)
LABEL = record_type(  # a way for the train that is being inserted, up to the start of one operation
    time=long,  # of that start
    price=float,  # its own cost so far, the price of pushing others, and noise
    likely_cost=float,  # the part of that which the schedule would probably bear
    last_awaited=long,  # the highest key that it waits for
    operation=int,
    parent=int,  # the label of the operation before
    first_place=int,  # for each of the operation's uses, the use after which it goes, in `places`
    last_push=int,  # in `pushes`
    older=int,  # the operation's label that was expanded before it
)
PUSH = record_type(  # a train that a label makes later
    excess=long,  # by how much more than its slack
    operation=int,  # from this one on
    train=int,
    older=int,  # the push before it on the label's way
)
RANKED = record_type(
    rank=float,
    item=int,
)
SEARCH = record_type(
    cost=float,  # of the schedule
    best_cost=float,
    least_cost=float,  # the sum of the trains' own, which no schedule can beat
    best_is_present=bool,  # the schedule is the best, and `best_keys` may be out of date
    usual_time=float,  # for which an operation keeps a resource; it gives the settings their scale
    usual_rate=float,  # what a second of delay costs
    tie_break=float,  # a rank for each second, too small to outweigh any cost
    random=long,  # the state of the generator
    work=long,  # counts labels and retimed starts, as a clock that does not depend on the machine
    # The settings of the present insertion
    train=int,
    most_push=long,  # time by which it may put off another train's start
    push_price=float,  # the weight of what others lose
    stander_price=float,  # for a resource on which a train stands that is not placed yet
    noise=float,  # the price of a random eighth of the resources
    chaos=float,  # the highest random price of a label
    salt=long,  # decides which resources those are
    budget=float,  # the most that it may cost
    # Counts
    move=long,
    insertion=long,
    sweep=long,
    label_count=int,  # rows in use
    place_count=int,
    push_count=int,
    heap_size=int,
    saved_count=int,
    relinked_count=int,
    ran_out=bool,  # an insertion has given up for want of rows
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
    """The operations that the present move has changed."""
    relinked: Records
    """Rows of a use that it has linked or unlinked, and the use that was before it then."""
    labels: Records
    places: Records
    pushes: Records
    heap: Records
    stack: Records
    chosen: Records
    """The trains that the present move takes out."""
