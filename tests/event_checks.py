"""Properties that the events of any simulator must have."""

from itertools import pairwise


def check_driving(model, events):
    """No train leaves its paths, jumps, or is too fast for the track under its whole length."""
    paths, last = {}, {}
    for event in events:
        train = getattr(event, "train_id", None)
        if event.name == "routeEntry":
            assert train not in paths or event.route_id in model.routes[paths[train][-1]].next
            paths.setdefault(train, []).append(event.route_id)
        elif event.name == "trainPositionReport":
            stock = model.stock_of(model.course_by_id[train])
            routes = [model.routes[each] for each in paths[train][: paths[train].index(event.route_id) + 1]]
            assert 0 <= event.route_offset <= routes[-1].length + 0.1
            head_m, start_m = sum(route.length for route in routes[:-1]) + event.route_offset, 0
            for route in routes:
                for (from_m, limit), to_m in zip(
                    route.speeds, [*(at for at, _ in route.speeds[1:]), route.length], strict=True
                ):
                    if start_m + from_m < head_m - 0.1 and start_m + to_m > head_m - stock.length_m + 0.1:
                        assert event.speed <= min(limit, stock.max_speed_kmh) + 0.05, f"limit overrun: {event}"
                start_m += route.length
            if train in last:
                before_m, before = last[train]
                assert (
                    -0.1 <= head_m - before_m <= (max(event.speed, before.speed) / 3.6 + 2) * (event.time - before.time)
                ), f"jump: {event}"
            last[train] = (head_m, event)


def check_limits_at_the_head(model, events):
    """For trains that may change ends, whose heads jump."""
    for event in events:
        if event.name == "trainPositionReport":
            route = model.routes[event.route_id]
            assert 0 <= event.route_offset <= route.length + 0.1
            assert event.speed <= [limit for at, limit in route.speeds if at < max(event.route_offset, 0.1)][-1] + 0.05


def check_vehicles(model, own):
    for rotation in model.rotations:
        for arriving, leaving in pairwise(rotation.courses):
            arrival = [event.time for event in own[arriving] if event.name == "trainArrival"][-1]
            start = next(event for event in own[leaving] if event.name == "routeEntry")
            last_route = [event.route_id for event in own[arriving] if event.name == "routeEntry"][-1]
            assert start.time >= arrival + rotation.turnround_s
            assert model.routes[start.route_id].from_track == model.routes[last_route].stations[-1].track
