import pytest
from exports import infrastructure_xml, tag
from railml_files import LOOP, infrastructure, signal, switch, track
from railways import STOCK, course, line
from wire import cli_json

import otbridge

NOT_USED = "distant signals that lead to no main signal, or that are not the nearest"


def straight(*signals, length=9000):
    return infrastructure(track("t", length, "open", "open", *signals))


def distances(model):
    return {route.signal: route.distant_m for route in model.routes.values() if route.distant_m}


def given_model(tmp_path, text, name="given.toml"):
    (path := tmp_path / name).write_text(f"{text}\n[stations.X]\n")
    return path


def test_a_distant_or_combined_signal_announces_the_next_main_signal_on_every_path(read):
    model = read(LOOP)
    assert {key: route.distant_m for key, route in model.routes.items() if route.distant_m} == {
        "A~N1": 900, "A~N2": 900, "P1~1.begin": 1100, "P2~1.begin": 1140,
    }  # fmt: skip
    assert any(text.endswith("default distance: N1, F, N2.") for text in model.assumed)


def test_a_distant_signal_wins_over_the_combined_signal_before_it(read):
    signals = [signal("A", 1000, "up", "combined"), signal("b", 3300, "up", "distant")]
    signals += [signal("B", 4000, "up", "combined"), signal("C", 6500, "up"), signal("D", 8000, "up")]
    assert distances(read(straight(*signals))) == {"B": 700, "C": 2500}


def test_the_shortest_of_several_distances_holds(read):
    main = [switch("w", 2000, "incoming", "b.end"), signal("far", 1200, "up", "distant"), signal("S", 2300, "up")]
    branch = track("b", 900, "open", "w", signal("near", 500, "up", "distant"))
    assert distances(read(infrastructure(track("a", 3000, "open", "open", *main), branch))) == {"S": 700}
    assert read.left_out[NOT_USED] == 1


def test_a_distant_signal_on_the_mast_of_a_main_signal_announces_the_following_one(read):
    first = track("a", 1000, "open", "b.end", signal("b", 1000, "up", "distant"))
    second = track("b", 2000, "open", "a.end", signal("A", 2000, "down"), signal("B", 800, "down"))
    assert distances(read(infrastructure(first, second))) == {"B": 1200}


@pytest.mark.parametrize(
    "kind", [{"type": "repeater"}, {"type": "distant", "function": "repeater"}, {"type": "distant", "virtual": "true"}]
)
def test_repeaters_and_virtual_signals_announce_nothing(read, kind):
    other = tag("signal", id="r", pos=1800, dir="up", **kind)
    assert distances(read(straight(signal("a", 1000, "up", "distant"), other, signal("A", 2000, "up")))) == {"A": 1000}
    assert read.left_out["signals of other kinds, such as repeaters and shunting signals"] == 1


def test_a_distant_signal_announces_no_signal_of_the_other_direction(read):
    assert distances(read(straight(signal("a", 1000, "up", "distant"), signal("A", 2000, "down")))) == {}
    assert read.left_out[NOT_USED] == 1


def test_a_distance_is_cut_to_the_bound_of_the_key(read):
    model = read(straight(signal("A", 1000, "up", "combined"), signal("B", 26_000, "up"), length=30_000))
    assert distances(model) == {"B": 20_000}
    assert any("at most 20,000 m before its main signal: B." in text for text in model.assumed)


@pytest.mark.parametrize(("kind", "expected"), [("distant", "lineside"), ("combined", "lineside"), ("main", "cab")])
def test_the_signals_choose_the_kind_of_signalling(read, kind, expected):
    model = read(straight(signal("a", 1000, "up", kind), signal("A", 2000, "up")))
    assert model.signalling.kinds == {model.simulation.signalling} == {expected}
    assert sum(text.startswith(f'The signalling is "{expected}"') for text in model.assumed) == 1


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("kind", ["cab", "moving-block", None])
def test_a_given_model_that_states_the_kind_wins(read, tmp_path, kind, order):
    given = given_model(tmp_path, "[simulation]\nstep_s = 2\n" + (f'signalling = "{kind}"' if kind else ""))
    model = read(*[LOOP, given][::order])
    assert (model.simulation.signalling, model.simulation.step_s) == (kind or "lineside", 2)
    assert model.routes["A~N1"].distant_m == 900


def test_a_route_that_states_another_kind_takes_no_distant_signal(read, tmp_path):
    given = given_model(tmp_path, '[routes."A~N1"]\nsignalling = "cab"\nprovisional_id = true')
    routes = read(LOOP, given).routes
    assert (routes["A~N1"].distant_m, routes["A~N2"].distant_m) == (None, 900)


def test_railml_lends_its_distant_signals_to_trafit(read):
    railway = line(course("Os 1", via="A C"), places={"A": 0, "C": 6}, along={"block_m": 3000}, line_tracks=1)
    things = [signal("u", 2200, "up", "distant"), signal("U", 3000, "up"), signal("D", 3000, "down")]
    tracks = track("t", 6000, "open", "open", *things, tag("crossSection", pos=6000, ocpRef="oC"))
    model = read(infrastructure(tracks, stations=["C"]), infrastructure_xml(railway))
    announced = {railway.routes[key].km: route.distant_m for key, route in model.routes.items() if route.distant_m}
    assert (announced, model.simulation.signalling) == ({(3, 6): 800}, "lineside")


def test_the_saved_model_is_accepted_and_runs_under_every_kind(tmp_path, run_policy):
    (tmp_path / "loop.xml").write_text(LOOP)
    cli_json("import", "loop.xml", "-o", "loop.toml", cwd=tmp_path)
    cli_json("check", "loop.toml", cwd=tmp_path)
    model = otbridge.load_model(tmp_path / "loop.toml")
    assert model.signalling.of("A~N1")[:2] == ("lineside", 900)
    model = model.changed(rolling_stock=STOCK, courses=[course("T", via="1.begin M 1.end")])
    for kind in ("lineside", "cab", "moving-block"):
        assert run_policy(model.changed(signalling=kind)).metrics["finished_trains"] == 1
