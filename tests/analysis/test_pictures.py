"""The commands, the files that they write, and the results in a notebook."""

import sys
from itertools import combinations

import pytest
from matplotlib.collections import PolyCollection
from railways import catching_up, course, line
from wire import cli, cli_json

import otbridge
from otbridge import InputError, OtbridgeError
from otbridge.reports import fonts
from otbridge.reports.figures import save_figure


@pytest.fixture
def files(tmp_path):
    model = catching_up({"train": "Os <1> $x$"})
    otbridge.save_model(model, tmp_path / "model.toml")
    otbridge.simulate(model, "overtake", record=tmp_path / "run.jsonl")
    return tmp_path / "model.toml", tmp_path / "run.jsonl"


def test_analyse_writes_one_page_with_every_view(files, tmp_path):
    model, log = files
    found = cli_json("analyse", log, "--model", model, "--out", tmp_path / "out", "--pictures", "pdf")
    page = (tmp_path / "out" / "analysis.html").read_text("utf-8")
    views = ["losses", "occupation-1", "speeds", "stairways", "train-graph"]
    assert sorted(path.stem for path in (tmp_path / "out").glob("*.pdf")) == views
    assert (page.count("<img"), "<1>" in page, "Os &lt;1&gt;" in page) == (5, False, True)
    assert [(loss["kind"], loss["to"]) for loss in found["trains"][0]["losses"]][:1] == [("hold", "Ex 2")]


def test_analyse_writes_nothing_for_a_time_outside_the_run(files, tmp_path):
    done = cli("analyse", files[1], "--from", "9:00", "--to", "10:00", "--out", tmp_path / "out", code=2)
    assert "has nothing from 09:00:00" in done.stderr
    assert not (tmp_path / "out").exists()


def test_capacity_gives_each_ordered_pair(files, tmp_path):
    found = cli_json("capacity", files[0], "--from", "a", "--to", "C", "--out", tmp_path / "out")
    headways = {(row["first"][:2], row["second"][:2]): row["headway_s"] for row in found["headways"]}
    assert sorted(headways, key=headways.get)[-1] == ("Os", "Ex")
    assert (len(headways), found["occupancy_percent"] > 0) == (4, True)
    assert "<img" in (tmp_path / "out" / "capacity.html").read_text("utf-8")


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_a_picture_takes_the_type_of_its_name(suffix, start, tmp_path):
    save_figure(otbridge.plot_timetable(catching_up()), tmp_path / f"graph.{suffix}")
    assert (tmp_path / f"graph.{suffix}").read_bytes().startswith(start)


def test_a_timetable_with_no_routes_is_drawn_by_running_time():
    figure = otbridge.plot_timetable(catching_up().changed(routes={}))
    assert {label.get_text() for label in figure.axes[0].get_yticklabels()} == {"A", "B", "C"}


def test_no_two_labels_overlap(pardubice):
    figure = otbridge.plot_timetable(pardubice)
    figure.draw_without_rendering()
    labels = [*figure.axes[0].texts, *figure.axes[0].get_yticklabels()]
    assert len(labels) > 40
    assert not any(
        one.get_window_extent().padded(-1).overlaps(other.get_window_extent()) for one, other in combinations(labels, 2)
    )


def test_letters_that_no_font_has_get_one_hint(tmp_path, monkeypatch, recwarn):
    hints = []
    monkeypatch.setattr(fonts.log, "warning", hints.append)
    fonts._hint.cache_clear()
    model = line(course("\U000f0001\U000f0002"))  # private use, so this holds on machines with Chinese fonts too
    save_figure(otbridge.plot_timetable(model), tmp_path / "graph.png")
    assert (len(hints), len(recwarn)) == (1, 0)


def test_results_are_short_in_a_repr_and_tables_in_jupyter(files):
    model, log = files
    summary = otbridge.replay(log, model)
    results = [summary, summary.runs[0], otbridge.analyse(log, model), otbridge.capacity(model, "A", "C")]
    for result in [*results, otbridge.compare(model, ["overtake"], replications=2)]:
        assert len(repr(result)) < 160
        assert "<table>" in result._repr_html_()
        assert "<1>" not in result._repr_html_()
        assert len(result.to_frame()) == len(result.rows()) > 0
    assert len(repr(otbridge.load_model(model))) < 160
    assert list(summary.to_frame("stops")["station"]) == ["A", "B", "A"]
    with pytest.raises(InputError, match="no table 'stop'"):
        summary.rows("stop")


def test_without_pandas_a_frame_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(OtbridgeError, match="pip install pandas"):
        otbridge.simulate(catching_up()).to_frame()


def test_simulate_takes_a_policy_class_and_a_route_mode():
    from otbridge_policies.overtake import Overtake

    run = otbridge.simulate(catching_up(), Overtake, route_mode="reserved", quirks="no-route-reserved").runs[0]
    assert (run.metrics["overtakings"], run.metrics["finished_trains"]) == (1, 2)
    with pytest.raises(InputError, match="route mode"):
        otbridge.simulate(catching_up(), route_mode="manual")


def test_under_moving_block_the_stairways_are_a_band_along_the_whole_line():
    model = line(course("U"), course("V", start="1:20")).changed(signalling="moving-block")
    axes = otbridge.capacity(model, "a", "c").plot_compression().axes[0]
    boxes = [box for each in axes.findobj(PolyCollection) for box in each.get_paths()]
    heights_km = [box.get_extents().height for box in boxes]
    assert sum(height for height in heights_km if height <= 0.11) == pytest.approx(2 * 19, abs=1)
