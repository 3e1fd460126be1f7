"""`reschedule` and `lookahead` count lateness at the stops, and rely on no private rule of the railway."""

from types import SimpleNamespace

import pytest
from railways import course, line, network

import otbridge
from otbridge import Policy
from otbridge.api import make_engine
from otbridge.prediction.rescheduling.planner import Planner, PlannerSettings
from otbridge.simulator.engines import Simulator
from otbridge.simulator.in_process import run_in_process

pytestmark = pytest.mark.xdist_group("solver")

ALLOWED = {"start": "0:55", "supplement_percent": 0, "route_mode": "allowed"}
LATENESS, INCREMENT = "weighted_lateness_min", "weighted_delay_increment_min"


def with_many_stops_ahead():
    """The express would gain more at its one last call than the stopping train loses at one call, but not at six."""
    places = {"A": 0, "B": 10} | {name: 12 + 2 * number for number, name in enumerate("cdefg")} | {"H": 22}
    via = " ".join(places)
    slow = course("Os 1", via=via, stops=via, dwell_s=20, category="Os")
    fast = course("Ex 2", "fast", "1:06", via, stops="", category="Ex")
    return line(slow, fast, places=places, simulation=ALLOWED, categories={"Os": {}, "Ex": {"weight": 1.2}})


@pytest.mark.parametrize("policy", ["reschedule", "lookahead"])
def test_lateness_counts_at_every_stop_unless_the_old_objective_is_chosen(policy, run_policy):
    model = with_many_stops_ahead()
    plain, own, old = (run_policy(model, *arm) for arm in ([], [policy], [f"{policy}:objective=exit-delay"]))
    assert old.metrics[INCREMENT] < plain.metrics[INCREMENT] and old.metrics[LATENESS] > plain.metrics[LATENESS]
    assert own.metrics[LATENESS] <= plain.metrics[LATENESS]
    assert (own.metrics["overtakings"], old.metrics["overtakings"]) == (0, 1)


def test_trains_that_cannot_meet_get_no_order(run_policy):
    west = course("West", start="1:00:50", via="A B", entry_delay_s=600)
    east = course("East", start="1:01", via="E D", stops="D")
    through = [course("Up", start="4:00", via="A B D E"), course("Down", start="6:00", via="E D B A")]
    model = network(west, east, *through, lines=[("A 0 B 10 D 90 E 100", 1)], simulation=ALLOWED)
    run = run_policy(model, "reschedule")
    assert run.decisions == [] and run.visits == run_policy(model).visits


def dense_single_line():
    """Fleets from both ends. The goods trains fit only the loop at C."""
    late = {"entry_delay": {"probability": 0.5, "mean_s": 240}}
    journeys = {"U": "A B C D", "D": "D C B A"}
    courses = [
        course(
            f"{way}{n}", "long" if n == 2 else "slow", 3600 + 100 * n, via, 30, "" if n == 2 else "B C", category="any"
        )
        for way, via in journeys.items()
        for n in range(3)
    ]
    tracks = {"A": [700] * 3, "B": [300, 300], "C": [600, 200], "D": [700] * 3}
    stations = {
        name: {"tracks": [{"id": n + 1, "length_m": length_m} for n, length_m in enumerate(lengths_m)]}
        for name, lengths_m in tracks.items()
    }
    lines = [("A 0 B 6 C 12 D 18", 1)]
    return network(*courses, lines=lines, stations=stations, categories={"any": late}, simulation=ALLOWED)


@pytest.mark.parametrize("railway", ["none", "direction", "sumo"])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_plan_stands_by_its_own_orders(seed, railway):
    model = dense_single_line()
    options = {"simulator": Simulator.SUMO} if railway == "sumo" else {"railway": model.changed(deadlock_guard=railway)}
    plain, own = (run_in_process(make_engine(model, arm), seed, **options).runs[0] for arm in ((), "reschedule"))
    assert own.metrics["finished_trains"] == 6
    assert plain.metrics["stuck_trains"] or own.metrics[LATENESS] < plain.metrics[LATENESS]


def test_an_order_is_stated_only_when_its_train_is_near(run_policy):
    """The trains cross at C, and only the one that is there first waits."""
    up, down = course("Up", via="A B C D", stops="C"), course("Down", start="1:14", via="D C B A", stops="C")
    run = run_policy(network(up, down, lines=[("A 0 B 12 C 24 D 30", 1)], simulation=ALLOWED), "reschedule")
    orders = [each for each in run.decisions if each.action == "bar routes"]
    assert len(orders) == 1 and orders[0].time > otbridge.parse_time("1:14")
    assert orders[0].reason == "Up waits at C for Down, which comes the other way"


@pytest.mark.parametrize(("saving_elsewhere_s", "is_adopted"), [(0, True), (-60, False)])
def test_a_plan_that_loses_under_another_behaviour_is_refused(saving_elsewhere_s, is_adopted):
    planner = Planner(SimpleNamespace(time=0), [], PlannerSettings(None, 900, 20, 0, 0, "lateness"))
    planner._other_behaviours = ["last moment", "early"]
    common = {"gets_through": True, "situation": SimpleNamespace(time=0)}
    old = SimpleNamespace(**common, delay_s=500, delay_in_s=lambda start: 500)
    new = SimpleNamespace(**common, delay_s=100, delay_in_s={"last moment": 500 - saving_elsewhere_s, "early": 100}.get)
    assert (planner._better(old, new, 20) is new) == is_adopted


def test_the_problem_allows_for_the_slow_orders_that_the_train_will_meet():
    def least_running_s(*slow_orders):
        class Posing(Policy):
            def on_start(self, traffic, control):
                problems.append(otbridge.pose_problem(traffic)[0])

        problems = []
        otbridge.simulate(line(course("T", "fast", stops=""), slow_orders=slow_orders), Posing)
        return problems[0]["trains"][0][-1]["start_lb"]

    slow = {"speed_kmh": 20, "km": [14, 16]}
    at_line_speed_s = least_running_s()
    assert least_running_s(slow) - at_line_speed_s > 2000 / (20 / 3.6) - 2000 / (160 / 3.6)
    assert least_running_s(slow | {"start": "1:02"}) == least_running_s(slow)
    assert least_running_s(slow | {"end": "1:02"}) == at_line_speed_s
