"""How early routes are asked for: the key, its quirks, and what the bridge learns from routeReserved."""

import pytest
from railways import course, line, main_routes, run, time_of

import otbridge
from otbridge import Policy


class Watcher(Policy):
    def on_start(self, traffic, control):
        self.traffic, self.first_margin_s = traffic, traffic.request_margin_s


def simulated(model, quirks=None):
    policy = Watcher()
    (result,) = otbridge.simulate(model, [policy], quirks=quirks).runs
    outcome = next(each.outcome for each in result.assumptions if each.name == "request-time")
    return policy, outcome


@pytest.mark.parametrize("request_s", [0, 15, 45])
def test_an_exit_route_is_asked_for_as_early_as_the_key_says(request_s):
    model = line(course("Os", dwell_s=120), simulation={"route_request_s": request_s})
    events, exit_route = run(model), next(route for route in main_routes(model, "Os") if ":B/1~" in route)
    departure = time_of(events, "trainDeparture", station_id="B")
    assert time_of(events, "routeReserved", route_id=exit_route) == departure - 6 - request_s


def at_speed():
    return line(course("Ex", "fast", stops="", entry_speed_kmh=160))


def at_stops():
    """Its blocks are too long for a steady speed to be seen."""
    trains = (course(f"Os {n}", start=3600 + 1200 * n, dwell_s=120) for n in range(5))
    return line(*trains, along={"block_m": 20000})


@pytest.mark.parametrize("railway", [at_speed, at_stops])
@pytest.mark.parametrize(("quirk", "expected_s"), [(None, 15), ("routes-asked-earlier", 45), ("routes-asked-later", 5)])
def test_the_time_is_learned_from_reservations(railway, quirk, expected_s):
    policy, outcome = simulated(railway(), quirk)
    assert policy.traffic.route_request_s == pytest.approx(expected_s, abs=2 if quirk else 0)
    assert (policy.first_margin_s, policy.traffic.request_margin_s) == (30, 0)
    assert outcome == ("refuted" if quirk else "confirmed")


def test_without_reservations_policies_allow_for_an_earlier_request():
    policy, outcome = simulated(at_speed(), "no-route-reserved,routes-asked-earlier")
    assert (policy.traffic.route_request_s, policy.traffic.request_margin_s, outcome) == (15, 30, "never tried")


def test_a_conflict_that_repeats_is_not_taken_for_a_later_request():
    assert simulated(otbridge.load_model("junction").changed(signalling="lineside"))[1] != "refuted"


def test_trains_that_wait_for_their_routes_do_not_lower_the_estimate():
    trains = (course(f"Ex {n}", "fast", 3600 + 95 * n, stops="", entry_speed_kmh=160) for n in range(8))
    assert simulated(line(*trains))[0].traffic.route_request_s == 15
