"""The picture and control, for trains that call at a station more than once."""

import math
import pickle

import pytest
from railways import RING, TWO_LAPS, course, line, network

import otbridge
from otbridge import Call, Policy, parse_time
from otbridge.analysis.axis_choice import whole_railway

MODES = ["automatic", "allowed", "reserved"]


class Doing(Policy):
    def __init__(self, action):
        super().__init__()
        self.on_tick = action

    def watches(self, train):
        return True


def simulated(model, *policies):
    return otbridge.simulate(model, policies).runs[0]


def ring(*others, stops="b C", **more):
    return network(course("K", via=TWO_LAPS, stops=stops), *others, lines=RING, **more)


def at_time(model, time, look):
    found = []
    simulated(
        model, Doing(lambda traffic, _: found.append(look(traffic)) if traffic.time == parse_time(time) else None)
    )
    return found[0]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("stops", ["b C", ""])
@pytest.mark.parametrize(("named", "held", "other"), [(Call("C", 2), 2, 1), ("C#2", 2, 1), ("C", 1, 2)])
def test_a_hold_keeps_the_train_at_the_call_that_it_names_and_at_no_other(mode, stops, named, held, other):
    def hold(traffic, control):
        if traffic.time < 3620:
            control.hold("K", named, until=parse_time("1:30"), reason="x")

    result = simulated(ring(stops=stops).changed(route_mode=mode), Doing(hold))
    visits = {visit.number: visit for visit in result.visits if visit.station == "C"}
    assert visits[held].departure == pytest.approx(parse_time("1:30"), abs=7)
    assert visits[other].left - visits[other].reached == pytest.approx(60 if stops else 0, abs=7)
    assert (result.warnings, result.metrics["finished_trains"]) == ([], 1)


def test_a_name_means_the_next_call_and_then_the_last():
    model = ring()

    def look(traffic):
        train = traffic.train("K")
        return train.call("C"), train.has_left("C"), train.has_left(Call("C", 1)), train.visit("C") is not None

    assert at_time(model, "1:02", look) == (Call("C", 1), False, False, False)
    assert at_time(model, "1:12", look) == (Call("C", 2), False, True, False)
    assert at_time(model, "1:23", look) == (Call("C", 2), True, True, True)
    assert at_time(model, "1:02", lambda t: t.distance_m(t.train("K"), "C#2") - t.distance_m(t.train("K"), "C")) == (
        pytest.approx(12_000, abs=1)
    )


def test_a_train_that_is_met_on_its_second_lap_is_taken_to_be_there(tmp_path):
    model = ring()
    otbridge.simulate(model, record=tmp_path / "all.jsonl")
    head, *lines = (tmp_path / "all.jsonl").read_text("utf-8").splitlines(keepends=True)
    passes = [number for number, text in enumerate(lines) if "trainPass" in text and 'stationID=\\"A' in text]
    (tmp_path / "late.jsonl").write_text("".join([head, *lines[passes[0] + 20 :]]), "utf-8")
    (result,) = otbridge.replay(tmp_path / "late.jsonl", model).runs
    assert [str(visit.call) for visit in result.visits] == ["b#2", "C#2", "d#2", "A#3"]


def test_a_model_that_has_run_many_laps_can_be_pickled_and_compared():
    model = network(course("K", via="A b C d " * 60 + "A", stops=""), lines=RING)
    assert model.route_graph(model.as_planned.courses[0]).main
    assert pickle.loads(pickle.dumps(model)) == model


def test_a_circular_service_that_is_stuck_has_not_finished():
    result = simulated(ring(), Doing(lambda traffic, control: control.hold("K", "b#2", reason="for ever")))
    assert (result.metrics["finished_trains"], result.metrics["stuck_trains"]) == (0, 1)


def test_an_overtaking_on_the_second_lap_is_counted():
    def hold(traffic, control):
        control.hold("K", "C#2", until=parse_time("1:30"), reason="x")

    model = ring(
        course("E", "fast", "1:18", "A b C d A", stops=""),
        tracks={"C": 3},
        simulation={"supplement_percent": 0, "route_mode": "allowed"},
    )
    assert [each[1:] for each in simulated(model, Doing(hold)).overtakings] == [("C", "E", "K")]


def test_a_train_graph_of_a_ring_has_its_first_station_at_both_ends_and_draws_each_lap_downwards():
    model = ring()
    axis = whole_railway(model)
    assert [row.station for row in axis.rows] == ["A", "b", "C", "d", "A"]
    places = [place for _, place in axis.planned(model.courses[0])]
    (cut,) = (number for number, place in enumerate(places) if math.isnan(place))
    for lap in (places[:cut], places[cut + 1 :]):
        assert (lap == sorted(lap), lap[0], lap[-1]) == (True, 0, pytest.approx(12))


def test_a_train_graph_draws_a_junction_again_at_the_head_of_its_other_arm():
    model = network(course("X", via="N J T J S"), lines=[("T 0 J 5", 2), ("J 5 N 12", 1), ("J 5 S 11", 1)])
    axis = whole_railway(model)
    row_at = {row.place: number for number, row in enumerate(axis.rows)}
    assert [row.station for row in axis.rows] == ["N", "J", "T", "J", "S"]
    assert [row_at.get(place) for _, place in axis.planned(model.courses[0])] == [0, 1, 2, 2, 1, None, 3, 4]


def crossing_at_b():
    up, down = {"via": "A B C", "stops": "B C", "dwell_s": 120}, {"via": "C B A", "stops": "B A", "dwell_s": 120}
    courses = course("1", **up), course("3", start="1:03", **up), course("2", **down), course("4", start="2:00", **down)
    return network(*courses, lines=[("A 0 B 8 C 16", 1)], tracks=3)


def test_the_trains_ahead_behind_and_opposite():
    def look(traffic):
        first, second, other = (traffic.trains[name] for name in "132")
        gaps_m = [traffic.distance_m(train, "B") for train in (first, second, other)]
        asked = traffic.train_ahead(second), traffic.train_behind(first), traffic.next_opposing(first)
        return [(each.train.id, each.distance_m) for each in asked], gaps_m, traffic.train_ahead(first)

    found, (first_m, second_m, other_m), none_ahead = at_time(crossing_at_b(), "1:04", look)
    apart_m = pytest.approx(second_m - first_m, abs=1)
    # Each stops at the far end of a 600 m track.
    assert found == [("1", apart_m), ("3", apart_m), ("2", pytest.approx(first_m + other_m - 600, abs=1))]
    assert none_ahead is None


def test_planned_crossings_and_trains_that_have_not_appeared():
    def look(traffic):
        crossings = [(each.call, each.other) for each in traffic.planned_crossings("1")]
        return crossings, [each.id for each in traffic.to_come()], traffic.expected("4", "B")

    model = crossing_at_b()
    assert at_time(model, "1:04", look) == ([(Call("B"), "2")], ["4"], model.course_by_id["4"].entry("B").arrival)


def test_trains_on_a_double_line_neither_oppose_nor_cross():
    model = line(course("1"), course("2", via="C B A"))
    assert at_time(model, "1:04", lambda t: (t.next_opposing(t.trains["1"]), t.planned_crossings("1"))) == (None, [])


def test_policies_get_the_plan_without_scripted_halts_and_entry_delays():
    models = []

    class Prying(Policy):
        def prepare(self, model):
            models.append(model)

        def on_start(self, traffic, control):
            models.append(traffic.model)

    model = line(course("1", entry_delay_s=100), halts=[{"train": "1", "km": 3, "duration_s": 200}])
    assert simulated(model, Prying()).trains[0].exit_delay_s > 300
    assert [(each.halts, each.courses[0].entry_delay_s) for each in models] == [((), 0)] * 2
