import pytest
from exports import infrastructure_xml, tag
from railml_files import infrastructure, part, signal, switch, timetable, track
from railways import course, line
from wire import cli_json

import otbridge
from otbridge.importers.railml.speed_limits import MAX_SPEED_TYPES

PROFILES = [
    tag("speedProfile", [tag("tilting", maxTiltingAngle=8)], id="pt", name="tilting", influence="increasing"),
    tag("speedProfile", id="pb", name="basic", influence="increasing"),
    tag("speedProfile", id="pf", name="freight", influence="decreasing"),
    tag("speedProfile", id="pl", name="light", influence="increasing", maxAxleLoad=16),
]
UP, DOWN = "t.begin~t.end", "t.end~t.begin"


def change(pos, speed, profile=None, way="up", **attributes):
    return tag("speedChange", pos=pos, dir=way, vMax=speed, profileRef=profile, **attributes)


def with_definitions(text, *definitions):
    return text.replace("<infrastructure>", "<infrastructure>" + "".join(definitions or PROFILES))


def straight(*things, definitions=()):
    """12 km from A to B."""
    ends = [tag("crossSection", pos=0, ocpRef="oA"), tag("crossSection", pos=12_000, ocpRef="oB")]
    tracks = infrastructure(track("t", 12_000, "open", "open", *ends, *things), stations="ABXY")
    return with_definitions(tracks, *definitions)


THREE_PROFILES = straight(change(0, 144, "pt"), change(0, 108, "pb"), change(0, 72, "pf"))


def limits(model, route=UP):
    return model.routes[route].speeds, model.routes[route].speeds_by_type


def formation(name, *profiles):
    links = [tag("speedProfileRef", ref=each) for each in profiles]
    return tag("formation", links, id=name, name=name, length=100, bruttoWeight=200, speed=200)


def trains(*sequences_of_trains, formations=(), link="speedRef"):
    """Each train is a list of sequences, and each sequence is a list of profiles. Train n has formation `f<n>`."""
    content = [*(formations or [formation(f"f{n}") for n in range(len(sequences_of_trains))])]
    for number, sequences in enumerate(sequences_of_trains):
        listed = []
        for place, profiles in enumerate(sequences):
            calls = [f"oA - {number + 1}:00", f"oB {number + 1}:20 -"][
                place : None if len(sequences) == 1 else place + 1
            ]
            content.append(part(f"p{number}.{place}", *calls, number=number, stock={"formationRef": f"f{number}"}))
            links = [tag("trainPartRef", ref=f"p{number}.{place}"), *(tag(link, ref=each) for each in profiles)]
            listed.append(tag("trainPartSequence", links, sequence=place))
        content.append(tag("train", listed, id=f"t{number}", trainNumber=number))
    return timetable(*content)


def types_of_courses(model):
    return [model.speed_type(each) for each in model.courses]


def test_changes_with_no_profile_are_the_ordinary_speeds(read):
    changes = [change(0, 100), change(5000, 110), change(2000, 140, "pt"), change(7000, "end", "pt")]
    assert limits(read(straight(*changes))) == (
        ((0, 100), (5000, 110)),
        {"tilting": ((0, 100), (2000, 140), (7000, 110))},
    )


def test_the_basic_profile_gives_the_ordinary_speeds_although_it_is_increasing(read):
    model = read(straight(change(0, 144, "pt"), change(0, 120, "pl"), change(0, 72, "pf"), change(0, 108, "pb")))
    assert limits(model) == (((0, 108),), {"tilting": ((0, 144),), "light": ((0, 120),), "freight": ((0, 72),)})
    assert any(text.endswith("the ordinary speed limits are those of 'basic'.") for text in model.assumed)
    assert any(text.endswith("`speed_type`): freight, light, tilting.") for text in model.assumed)
    assert not read.left_out


def test_with_no_basic_profile_the_ordinary_speeds_are_not_for_tilting_trains(read):
    assert limits(read(straight(change(0, 144, "pt"), change(0, 72, "pf")))) == (((0, 72),), {"tilting": ((0, 144),)})


def test_a_single_profile_gives_plain_speeds(read):
    assert limits(read(straight(change(0, 140, "pt"), change(900, 90, "pt")))) == (((0, 140), (900, 90)), {})


def test_a_decreasing_profile_never_raises_a_limit(read):
    model = read(straight(change(0, 120), change(3000, 60), change(4000, 120), change(0, 80, "pf")))
    assert limits(model)[1] == {"freight": ((0, 80), (3000, 60), (4000, 80))}


def test_of_train_categories_the_highest_limit_is_the_ordinary_one(read):
    changes = [change(0, 120, trainCategory="R"), change(0, 90, trainCategory="G"), change(500, 70, trainCategory="G")]
    assert limits(read(straight(*changes))) == (((0, 120),), {"G": ((0, 90), (500, 70))})


def test_a_change_for_all_trains_limits_a_category_too(read):
    changes = [change(0, 120), change(0, 160, trainCategory="N"), change(0, 80, trainCategory="G")]
    model = read(straight(*changes, change(3000, 40), change(3500, "end")))
    assert limits(model)[1] == {"N": ((0, 160), (3000, 40), (3500, 120)), "G": ((0, 80), (3000, 40), (3500, 80))}


def test_the_types_of_a_table_of_speeds_are_its_categories(read):
    def table(name, **speeds):
        rows = [tag("speed", trainCategory=category, vMax=speed) for category, speed in speeds.items()]
        return tag("infraAttributes", [tag("speeds", rows)], id=name)

    tables = [table("a", fast=200, heavy=100), table("b", fast=180, heavy=60), table("unused", fast=10)]
    model = read(straight(change(0, 200, "a"), change(4000, 180, "b"), definitions=tables))
    assert limits(model) == (((0, 200), (4000, 180)), {"heavy": ((0, 100), (4000, 60))})
    assert read.left_out == {"speeds in infraAttributes that no speed change refers to": 1}


def test_a_route_has_a_type_only_where_the_type_differs(read):
    model = read(straight(change(0, 100), change(0, 100, "pt"), change(8000, 130, "pt"), signal("S", 6000, "up")))
    assert limits(model, "t.begin~S")[1] == {}
    assert limits(model, "S~t.end")[1] == {"tilting": ((0, 100), (2000, 130))}


def test_only_a_lower_limit_goes_on_beyond_the_branch_of_a_switch(read):
    changes = [change(0, 120), change(0, 160, "pt"), change(0, 50, "pf"), switch("w", 300, "outgoing", "b.begin")]
    tracks = infrastructure(track("a", 900, "open", "open", *changes), track("b", 500, "w", "open", change(0, 60)))
    model = read(with_definitions(tracks))
    assert limits(model, "a.begin~b.end")[1] == {"tilting": ((0, 160), (300, 60)), "freight": ((0, 50),)}


@pytest.mark.parametrize(
    ("way", "ordinary_down", "expected"),
    [
        ("up", False, {"freight": ((0, 60), (9000, 100))}),
        ("up", True, {}),
        (None, True, {"freight": ((0, 60), (9000, 100))}),
    ],
)
def test_a_type_holds_in_the_other_direction_unless_the_file_tells_the_directions_apart(
    read, way, ordinary_down, expected
):
    down = [change(12_000, 100, way="down")] if ordinary_down else []
    assert limits(read(straight(change(0, 100), change(3000, 60, "pf", way), *down)), DOWN)[1] == expected


def test_speeds_that_no_type_tells_apart_are_reported(read):
    assert limits(read(straight(change(0, 100, "unknown"), change(0, 80)))) == (((0, 100),), {})
    assert read.left_out == {
        "references to speed profiles that no file defines": 1,
        "lower speeds in one place, for the same trains": 1,
    }


def test_the_types_with_fewest_changes_are_left_out_past_the_limit(read):
    changes = [change(0, 50 + number, trainCategory=f"c{number}") for number in range(MAX_SPEED_TYPES + 2)]
    last = f"c{MAX_SPEED_TYPES + 1}"
    by_type = limits(read(straight(change(0, 200), *changes, change(900, 30, trainCategory=last))))[1]
    assert (len(by_type), last in by_type) == (MAX_SPEED_TYPES, True)
    assert read.left_out == {f"speed types past the limit of {MAX_SPEED_TYPES}": 2}


@pytest.mark.parametrize(("link", "order"), [("speedRef", 1), ("speedProfileRef", -1)])
def test_a_train_takes_one_profile_that_gives_limits(read, link, order):
    named = trains([["pb", "pt"]], [["pt", "pf"]], [["pb"]], [["pl"]], [["unknown"]], link=link)
    assert types_of_courses(read(*[THREE_PROFILES, named][::order])) == ["tilting", "freight", None, None, None]
    assert read.left_out == {
        "further speed profiles of a train, which can have only one": 1,
        "speed profiles of trains that give no limits": 2,
    }


def test_a_restriction_of_any_part_holds_but_a_higher_limit_needs_all_parts(read):
    model = read(THREE_PROFILES, trains([["pt"], []], [[], ["pf"]], [["pt"], ["pt"]]))
    assert types_of_courses(model) == [None, "freight", "tilting"]
    assert read.left_out == {"speed profiles that only a part of a train has": 1}


def test_a_formation_gives_its_type_unless_the_train_names_another(read):
    model = read(
        THREE_PROFILES, trains([[]], [["pf"]], [["pb"]], formations=[formation(f"f{n}", "pt") for n in range(3)])
    )
    assert (model.rolling_stock["f0"].speed_type, model.courses[0].speed_type) == ("tilting", None)
    assert types_of_courses(model) == ["tilting", "freight", None]


def test_a_course_takes_the_type_of_its_category(read):
    category = tag("category", id="c1", code="G", name="Goods")
    goods = timetable(category, part("p", "oA - 1:00", "oB 1:20 -", categoryRef="c1"))
    assert types_of_courses(read(straight(change(0, 120), change(0, 80, trainCategory="G")), goods)) == ["Goods"]


def test_a_timetable_that_was_imported_alone_stays_valid_with_tracks(read, tmp_path):
    alone = read(trains([["pf"]]))
    assert types_of_courses(alone) == ["pf"]
    otbridge.save_model(alone, tmp_path / "alone.toml")
    assert types_of_courses(read(tmp_path / "alone.toml", THREE_PROFILES)) == ["freight"]
    assert types_of_courses(
        read(tmp_path / "alone.toml", straight(change(0, 90), change(0, 50, trainCategory="G")))
    ) == [None]


def test_railml_lends_its_speed_types_to_trafit(read):
    railway = line(course("Os 1", via="A C"), places={"A": 0, "C": 6}, along={"block_m": 3000}, line_tracks=1)
    things = [signal("U", 3000, "up"), signal("D", 3000, "down"), tag("crossSection", pos=6000, ocpRef="oC")]
    tracks = track("t", 6000, "open", "open", *things, change(0, 90), change(4000, 70, "pf"))
    model = read(with_definitions(infrastructure(tracks, stations=["C"])), infrastructure_xml(railway))
    assert {
        railway.routes[key].km: each.speeds_by_type for key, each in model.routes.items() if each.speeds_by_type
    } == {
        (3, 6): {"freight": ((0, 90), (1000, 70))},
        (6, 3): {"freight": ((0, 70), (2000, 90))},
    }


def test_imported_trains_run_at_the_speeds_of_their_types(tmp_path, run_policy):
    """The 3 km between two timing points take 75 s at 144 km/h, 100 s at 108 km/h and 150 s at 72 km/h."""
    places = [tag("crossSection", pos=5000, ocpRef="oX"), tag("crossSection", pos=8000, ocpRef="oY")]
    (tmp_path / "tracks.xml").write_text(THREE_PROFILES.replace("</track>", "".join(places) + "</track>"))
    passes = "".join(tag("ocpTT", ocpRef=name, ocpType="pass") for name in ("oX", "oY"))
    (tmp_path / "trains.xml").write_text(
        trains([["pt"]], [["pb"]], [["pf"]]).replace('<ocpTT ocpRef="oB"', passes + '<ocpTT ocpRef="oB"')
    )
    cli_json("import", "trains.xml", "tracks.xml", "-o", "model.toml", cwd=tmp_path)
    cli_json("check", "model.toml", cwd=tmp_path)
    run = run_policy(otbridge.load_model(tmp_path / "model.toml"))
    passed = {(visit.train, visit.station): visit.passed for visit in run.visits}
    assert [passed[train, "Y"] - passed[train, "X"] for train in "012"] == pytest.approx([75, 100, 150], abs=1)
