"""Finds the place of a train that was under way before the bridge came."""

from otbridge.engine.train import Train

AT_THE_STOP_M = 25.0


def put_in_running_order(train: Train) -> None:
    """Move the route that was added last before any that lies ahead of it."""
    route, leg = train.routes[-1], train.leg_of(train.routes[-1])
    for place, other in enumerate(train.routes[:-1]):
        later = train.leg_of(other)
        if leg and later and leg.number < later.number and not _leads_to(train, other, route):
            train.routes.insert(place, train.routes.pop())
            return


def _leads_to(train: Train, route: str, later: str) -> bool:
    """By way of the routes that the train has."""
    onward = train.ways.next if train.ways else {}
    reached = [route]
    for each in reached:
        reached += [after for after in onward.get(each, ()) if after in train.routes and after not in reached]
    return later in reached


def find_in_timetable(train: Train, planned_time: float) -> None:
    """A train that we meet in mid-run has left the stations that its route no longer leads to.

    Of several uses of that route, it is on the one whose next call is planned nearest to the time.
    """
    ways = train.ways
    if ways is None or train.leg is None or train.station is not None:
        return
    passed_m = train.offset_m - AT_THE_STOP_M * (not train.speed_kmh)
    places = []
    for leg in ways.legs_of[train.leg.route] if not train.was_created else [train.leg]:
        in_leg = [each for each in leg.passages if each.entry is not None and each.points[leg].offset_m >= passed_m]
        places.append(in_leg[0].entry or 0 if in_leg else leg.calls_behind)
    ahead = [place for place in places if place < len(train.timetable)]
    if ahead:
        train.resume_at(min(ahead, key=lambda place: abs((train.timetable[place].time_in or 0) - planned_time)))
