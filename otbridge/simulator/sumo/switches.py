"""Decides when a train is given a path over switches. SUMO's own signals decide on plain line.

SUMO's signals can guard switches and opposite edges too. But SUMO 1.28 overlooks some conflicts once a train has been
sent another way, and trains then collide. A dispatcher changes paths all the time, so these rules stand in:

- A route with a switch is given to one train at a time, whole, and in the order in which the trains have asked.
- With that route, the train gets the plain line up to the next switch. No opposing train may be there.
"""

from collections.abc import Iterator

from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.two_way import Side
from otbridge.simulator.sumo.network import Edge
from otbridge.simulator.sumo.train import Railway, Train


def held_edges(railway: Railway, train: Train) -> Iterator[tuple[Edge, bool]]:
    """What the train is on or has been given. Each edge comes with whether it is closed to following trains too."""
    if train.platform:
        yield train.platform, True
    for number in range(train.tail_step, train.given):
        step = train.steps[number]
        is_own = number <= max(train.head_step, train.first_step) or step.use.route in railway.network.switch_routes
        for edge in step.passage.edges[train.tail_part if number == train.tail_step else 0 :]:
            yield edge, is_own and edge.section not in railway.model.signalling.shared_sections


def other_trains(railway: Railway, train: Train) -> list[Train]:
    return [other for other in railway.active if other is not train and other.vehicle]


def _plain_line(railway: Railway, use: RouteUse) -> Iterator[RouteUse]:
    """The route uses beyond this one, up to the next switch."""
    while use.next and not use.turn and use.next[0].route not in railway.network.switch_routes:
        use = use.next[0]
        yield use


def _holder_of(railway: Railway, train: Train, edges: tuple[Edge, ...], beyond: set[Side]) -> Train | None:
    """A train that keeps this train from the edges, or that runs against it on the sides `beyond`."""
    sections, sides = {edge.section for edge in edges}, beyond | {edge.side for edge in edges}
    for other in other_trains(railway, train):
        for edge, is_closed in held_edges(railway, other):
            section, side = edge.side
            if (is_closed and section in sections) or (section, 1 - side) in sides:
                return other
    return None


def train_ahead(railway: Railway, train: Train) -> Train | None:
    """A train that is nearer to the signal at the end of this train's path."""
    last = train.steps[-1]
    for other in other_trains(railway, train):
        for step in other.steps[other.head_step : other.given]:
            is_nearer = step.end_m - other.position_m < last.end_m - train.position_m
            if is_nearer and step.passage.edges[-1] is last.passage.edges[-1]:
                is_given_more = step is not other.steps[other.given - 1]
                if not is_given_more or step.passage.edges[-1].section not in railway.model.signalling.shared_sections:
                    return other
    return None


def obstacle(railway: Railway, train: Train, use: RouteUse) -> Train | None:
    """A train that has a section of the route use, or that runs the other way on the plain line beyond."""
    beyond = {edge.side for onward in _plain_line(railway, use) for edge in railway.network.route_edges[onward.route]}
    return _holder_of(railway, train, railway.network.route_edges[use.route], beyond)
