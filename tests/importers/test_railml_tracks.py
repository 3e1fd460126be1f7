import re

import pytest
from exports import infrastructure_xml, tag
from railml_files import LOOP, infrastructure, signal, switch, track
from railways import STOCK, course, line
from wire import cli_json

import otbridge
from otbridge import InputError
from otbridge.analysis.track_diagram.schematic import Schematic


def track_lengths(model):
    sections = {name: length for route in model.routes.values() for name, length in route.sections if length}
    totals = {}
    for name, length in sections.items():
        totals[name.rpartition("/")[0]] = totals.get(name.rpartition("/")[0], 0) + length
    return totals


def with_courses(model, *journeys, stops=""):
    courses = [course(f"T{n}", via=via, stops=stops, start=3600 + 20 * n) for n, via in enumerate(journeys)]
    return model.changed(rolling_stock=STOCK, courses=courses)


def test_a_bare_track_is_a_route_each_way(read, run_policy):
    model = read("tracks-only.xml")
    assert [(route.length, route.speeds) for route in model.routes.values()] == [(4200, ((0, 90),))] * 2
    assert run_policy(with_courses(model, "x1 y1", "y1 x1")).metrics["finished_trains"] == 2


def test_routes_run_from_main_signal_to_main_signal(read):
    model = read(LOOP)
    assert {key: route.length for key, route in model.routes.items()} == {
        "1.begin~A": 2400, "A~N1": 1000, "A~N2": 1040, "N1~1.end": 2600, "N2~1.end": 2600,
        "1.end~F": 2200, "F~P1": 1100, "F~P2": 1140, "P1~1.begin": 2700, "P2~1.begin": 2700,
    }  # fmt: skip
    assert track_lengths(model) == {"1": 6000, "2": 940}
    assert model.routes["1.begin~A"].sections == (("1/1", 1000), ("1/2", 1400))
    assert (model.routes["1.begin~A"].next, model.passing_places) == (("A~N1", "A~N2"), {"M"})
    stops = [model.routes[key].stations[0] for key in ("A~N1", "A~N2")]
    assert [(p.offset_m, p.track, p.track_length_m, p.platform) for p in stops] == [
        (1000, "1", 800, True),
        (1040, "2", 840, False),
    ]
    assert any("may not be those on the wire" in text for text in model.assumed)


def test_speeds_and_gradients_hold_until_they_change_each_in_its_direction(read):
    routes = read(LOOP).routes
    assert routes["1.begin~A"].speeds == ((0, 120), (1200, 40), (1400, 120))
    assert routes["A~N2"].speeds == ((0, 120), (200, 60))
    assert routes["P1~1.begin"].speeds == ((0, 100),)
    assert routes["1.begin~A"].gradients == ((0, 0), (500, 8), (2000, 0))
    assert routes["P1~1.begin"].gradients == ((0, 0), (700, -8), (2200, 0))


def test_trains_cross_in_the_loop(read, run_policy):
    run = run_policy(with_courses(read(LOOP), "1.begin M 1.end", "1.end M 1.begin"))
    assert run.metrics["finished_trains"] == 2
    assert len({visit.route[-1] for visit in run.visits if visit.station == "M"}) == 2


def test_no_route_leads_from_one_branch_of_a_switch_into_the_other(read):
    model = read(
        infrastructure(
            track("a", 900, "open", "open", switch("w", 300, "outgoing", "b.begin")), track("b", 500, "w", "open")
        )
    )
    assert set(model.routes) == {"a.begin~a.end", "a.begin~b.end", "a.end~a.begin", "b.end~a.begin"}


def test_tracks_may_count_against_each_other(read):
    second = track("b", 500, "open", "a.end", signal("S", 400, "down"), tag("gradientChange", pos=0, slope=5))
    routes = read(infrastructure(track("a", 900, "open", "b.end"), second)).routes
    assert (routes["a.begin~S"].length, routes["S~b.begin"].gradients) == (1000, ((0, -5),))


@pytest.mark.parametrize(("kind", "count"), [("simpleCrossing", 4), ("doubleSwitchCrossing", 8)])
def test_routes_over_a_crossing_exclude_each_other(read, kind, count):
    links = [tag("connection", id="in", ref="b.end", orientation="incoming")]
    links.append(tag("connection", id="out", ref="c.begin", orientation="outgoing"))
    main = track("a", 900, "open", "open", tag("crossing", links, id="x", pos=400, type=kind))
    routes = read(infrastructure(main, track("b", 300, "open", "in"), track("c", 200, "out", "open"))).routes
    assert len(routes) == count
    one, other = ({name for name, _ in routes[key].sections} for key in ("a.begin~a.end", "b.begin~c.end"))
    assert one & other == {"crossing x"}


def test_a_loop_without_signals_has_both_its_tracks_and_a_ring_closes(read):
    assert track_lengths(read(re.sub("<signal .*", "", LOOP))) == {"1": 6000, "2": 940}
    ring = read(infrastructure(track("r", 5000, "r.end", "r.begin", signal("S", 100, "up"))))
    assert [(key, route.length, route.next) for key, route in ring.routes.items()] == [("S~S", 5000, ("S~S",))]


def test_every_track_is_drawn_and_joined(read):
    schematic = Schematic(model := read(LOOP))
    assert set(schematic.bars) == {name for route in model.routes.values() for name, _ in route.sections}
    assert {end.bar for pair in schematic.links for end in pair} == set(schematic.bars)
    assert len({bar.lane for bar in schematic.bars.values()}) == 2


@pytest.mark.parametrize(
    ("name", "journey"),
    [
        ("eidsvoll.railml", "hovedbanen dovrebanen"),
        ("finland-track-007.xml", "te_47 tb_28"),
        ("simple-2.4.xml", "ocp02 ocp01 ocp02"),
    ],
)
def test_real_infrastructure_has_the_files_lengths_and_carries_a_train(read, shared_file, run_policy, name, journey):
    model = read(path := shared_file(f"real/{name}"))
    stated = [float(pos) for pos in re.findall(r'<trackEnd[^>]* pos="([\d.]+)"', path.read_text("utf-8"))]
    assert sorted(track_lengths(model).values()) == pytest.approx(sorted(stated))
    assert run_policy(with_courses(model, journey)).metrics["finished_trains"] == 1


def test_railml_lends_its_speeds_and_gradients_to_trafit(read):
    railway = line(course("Os 1", via="A C"), places={"A": 0, "C": 6}, along={"block_m": 3000}, line_tracks=1)
    profile = [tag("speedChange", pos=0, vMax=90), tag("speedChange", pos=4000, vMax=70)]
    profile += [tag("gradientChange", pos=0, slope=4), tag("crossSection", pos=6000, ocpRef="oC")]
    tracks = track("t", 6000, "open", "open", signal("U", 3000, "up"), signal("D", 3000, "down"), *profile)
    model = read(infrastructure(tracks, stations=["C"]), infrastructure_xml(railway))
    assert set(model.routes) == set(railway.routes)
    assert {
        (railway.routes[key].km[0], railway.routes[key].direction): (route.speeds, route.gradients)
        for key, route in model.routes.items()
    } == {
        (0, "up"): (((0, 90),), ((0, 4),)),
        (3, "up"): (((0, 90), (1000, 70)), ((0, 4),)),
        (6, "down"): (((0, 70), (2000, 90)), ((0, -4),)),
        (3, "down"): (((0, 90),), ((0, -4),)),
    }


@pytest.mark.parametrize("positions", [True, False])
def test_learn_gives_our_routes_the_ids_on_the_wire(read, tmp_path, positions):
    ours = with_courses(read(LOOP), "1.begin M 1.end", "1.end M 1.begin")
    wire = {key: f"net-{number}-R" for number, key in enumerate(sorted(ours.routes))}
    routes = {
        wire[key]: route.model_dump() | {"next": [wire[each] for each in route.next]}
        for key, route in ours.routes.items()
    }
    otbridge.simulate(ours.changed(routes=routes), record=tmp_path / "run.jsonl")
    lines = (tmp_path / "run.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "run.jsonl").write_text("".join(each for each in lines if positions or "PositionReport" not in each))
    otbridge.save_model(ours, tmp_path / "ours.toml")
    assumed = cli_json("learn", "run.jsonl", "--model", "ours.toml", "-o", "new.toml", cwd=tmp_path)["assumed"]
    learned = otbridge.load_model(tmp_path / "new.toml").routes
    renamed = {key: route.sections for key, route in learned.items() if not route.provisional_id}
    assert (len(learned), len(renamed)) == (10, 6)
    if positions:
        assert renamed == {key: routes[key]["sections"] for key in renamed}
    else:
        assert any("the match is a guess" in text for text in assumed)


def test_two_trafit_routes_with_one_id_are_an_error(read):
    text = infrastructure_xml(line(course("Os 1")))
    first, second = re.findall(r'<route documentname="L" id="\d+" name="[^"]*">', text)[:2]
    with pytest.raises(InputError, match=r"line \d+: two routes have the ID 'L-1-R"):
        read(text.replace(second, first))
