import gzip
import json
from pathlib import Path

import pytest
from railways import catching_up

import otbridge
from otbridge import InputError, events
from otbridge.importers.logs.reader import Log
from otbridge.otd import soap
from otbridge.transport.recording import Recorder

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.mark.parametrize("name", ["log.jsonl", "log.jsonl.gz"])
def test_a_recording_cut_off_anywhere_opens_up_to_its_last_whole_line(tmp_path, name):
    path, sizes = tmp_path / name, []
    with Recorder(path) as recorder:
        for time in range(20):
            recorder.write("in", soap.encode(events.Ping(time=time)))
            recorder.flush()
            sizes.append(path.stat().st_size)
    whole = path.read_bytes()
    for count, size in enumerate(sizes[:-1], 1):
        path.write_bytes(whole[: size + 3])
        assert [event.time for event in Log(path).events()] == list(range(count))


def test_an_existing_file_is_not_overwritten_unasked(tmp_path):
    path = tmp_path / "log.jsonl"
    path.write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        otbridge.simulate(catching_up(), record=path)
    assert path.read_text() == "mine"
    summary = otbridge.simulate(catching_up(), record=path, overwrite=True)
    assert otbridge.replay(path).messages == summary.messages


def test_the_frozen_recording_of_version_1_opens_whole():
    summary = otbridge.replay(SAMPLES / "recording-v1.jsonl")
    assert (summary.messages.total(), summary.unreadable) == (12, 1)
    assert [(s.train, s.station, s.arrival, s.departure) for s in summary.runs[0].stops] == [
        ("Os Přelouč", "A", None, 100),
        ("Os Přelouč", "B", 200, 230),
    ]


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "log").write_text('{"format": "otbridge-recording", "version": 99}\n')
    with pytest.raises(InputError, match="newer otbridge"):
        otbridge.replay(tmp_path / "log")


def test_replay_shows_what_a_policy_would_have_commanded_and_why(tmp_path):
    otbridge.simulate(catching_up(), record=tmp_path / "log.jsonl")
    hold = otbridge.replay(tmp_path / "log.jsonl", catching_up(), "overtake").runs[0].decisions[0]
    assert (hold.action, hold.train, hold.station) == ("hold", "Os 1", "B")
    assert "Ex 2 (160 km/h)" in hold.reason
    assert "setWaitForDepartureCommand" in [command.name for command in hold.commands]


STORY = [
    events.SimStarted(time=10),
    events.TrainArrival(train_id="Os Přelouč", station_id="A", time=20, delay=0),
    events.TrainDeparture(train_id="Os Přelouč", station_id="A", time=50, delay=5),
]
COMMAND = soap.encode(otbridge.commands.StartSimulation())
LOGS = {
    "json lines": "".join(
        json.dumps({"received_at": "x", "raw_xml": soap.encode(e)}, ensure_ascii=False) + "\n" for e in STORY
    ),
    "blocks": f"Communication log\n=====\n\nREQ 1\nTue 3 March\n{COMMAND}\n"
    + "".join(f"\nRES {n}\nTue 3 March\n{soap.encode(e)}\n" for n, e in enumerate(STORY)),
    "console": "".join(f"<info> 3 < 4, got {soap.element(e).replace(' time', chr(10) + 'time')} ok\n" for e in STORY),
}
SAVED_AS = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bom and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "code page": lambda text: text.encode("cp1250"),
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("kind", LOGS)
def test_other_tools_logs_read_alike_however_they_were_saved(tmp_path, kind, saved_as):
    (tmp_path / "log").write_bytes(SAVED_AS[saved_as](LOGS[kind]))
    log = Log(tmp_path / "log")
    assert (list(log.events()), log.unreadable) == (STORY, 0)


def test_a_damaged_line_is_skipped_counted_and_located(tmp_path, caplog):
    first, *rest = LOGS["json lines"].splitlines(keepends=True)
    (tmp_path / "log").write_text(
        "".join([first, '{"raw_xml": "<simPa\n', "[" * 100_000 + "\n", *rest]), encoding="utf-8"
    )
    summary = otbridge.replay(tmp_path / "log")
    assert (summary.messages.total(), summary.unreadable) == (3, 2)
    assert "log, line 2: skipped" in caplog.text


def test_a_file_that_is_no_log_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("Dear diary")
    with pytest.raises(InputError, match=r"notes\.txt: holds no OTD message"):
        otbridge.replay(tmp_path / "notes.txt")
