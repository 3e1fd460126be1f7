import codecs
from pathlib import Path

import pytest
from otbridge_policies.overtake import Overtake
from railways import course, line

import otbridge
from otbridge import InputError, Model, parse_time
from otbridge.model.files.toml import bundled_scenarios
from otbridge.planning import ClosureRules

SAMPLE = Path(__file__).parents[1] / "samples" / "model-v1.toml"
TEXT = SAMPLE.read_text(encoding="utf-8")


def load(tmp_path, data):
    (tmp_path / "my.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return otbridge.load_model(tmp_path / "my.toml")


def test_the_frozen_model_of_version_1_keeps_its_routes_and_its_run():
    model = otbridge.load_model(SAMPLE)
    assert model.route_graph(model.courses[0]).main == ("L-1-R:A/1~A-B/1.1", "L-2-R:A-B/1.1~B/1", "L-4-R:B/1~B-C/1.1")
    run = otbridge.simulate(model).runs[0]
    assert (run.metrics["finished_trains"], run.stop("Os 3", "B").departure) == (3, parse_time("24:34"))


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_saved_model_reads_back_the_same(tmp_path, name):
    model = otbridge.load_model(name)
    otbridge.save_model(model, tmp_path / "copy.toml")
    assert otbridge.load_model(tmp_path / "copy.toml") == model


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1250"),
        TEXT.replace("speed_kmh", "Speed_KMH").replace("[[lines]]", "[[Lines]]"),
        TEXT.replace('"23:58"', "23:58:00").replace('"00:04"', '"24:04:00"'),
        TEXT.replace('"23:58"', '"11:58 PM"'),
    ],
    ids=["bom and crlf", "utf-16", "code page", "key case", "toml times", "pm"],
)
def test_a_model_reads_the_same_however_it_was_saved(tmp_path, data):
    assert load(tmp_path, data) == otbridge.load_model(SAMPLE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("block_m", "blok_m", r"my\.toml: lines\[1\]: there is no key 'blok_m'\. Did you mean 'block_m'\?"),
        ("speed_kmh = 100", "speed_kmh = -1", r"lines\[1\]\.speed_kmh: should be greater than 0"),
        ("speed_kmh = 100", "speed_kmh = nan", "finite"),
        ('"00:04"', '"0.04"', r"courses\[1\]\.timetable\[2\]\.departure: '0\.04' is not a time"),
        ('"00:04"', '"23:00"', "23:00:00 at B is before"),
        ('rolling_stock = "unit"', 'rolling_stock = "unti"', "Did you mean 'unit'"),
        ('"Os 3" =', '"Os 1" =', "2 courses have this id"),
        ("km = 3 }", "km = 0.3 }", "too little room"),
        ("format = 1", "format = 2", "needs a newer otbridge"),
        ("format = 1", "format = ", "line 1"),
        ("format = 1", "x = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_file_and_key(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, TEXT.replace(old, new, 1))


def test_a_partial_model_loads_but_says_what_a_simulation_needs(tmp_path):
    model = load(tmp_path, TEXT.replace("mass_t = 100, ", ""))
    with pytest.raises(InputError, match=r"rolling_stock\.unit: needs mass_t"):
        otbridge.simulate(model)


def test_a_mistyped_scenario_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'pardubice'"):
        otbridge.load_model("pardubitse")


def test_profiles_are_seen_from_each_direction():
    model = line(course("1"), along={"gradients": [[0, 5]], "speeds": [[0.5, 60], [1, 160]]})
    up, down = (
        next(r for r in model.routes.values() if r.direction == way and min(r.km) == 0) for way in ("up", "down")
    )
    assert up.speeds == ((0, 160), (500, 60), (1000, 160))
    assert down.speeds == ((0, 160), (575, 60), (1075, 160))
    assert (up.gradients, down.gradients) == (((0, 5),), ((0, -5),))


def test_choices_read_in_any_case():
    assert Overtake(Rule=" ETA").params.rule == "eta"
    assert ClosureRules(preset="Flat") == ClosureRules(preset="flat")
    assert Model(simulation={"route_mode": "Allowed"}).simulation.route_mode == "allowed"
