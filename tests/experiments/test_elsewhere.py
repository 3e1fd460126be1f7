"""The same experiment on a Dask cluster, on an OpenTrack that is started for each run, and on one that is open."""

import asyncio
import contextlib
import subprocess
import sys
from pathlib import Path

import pytest
from railways import Counting
from wire import ANY_PORT, free_port, serving

import otbridge
from otbridge import OtbridgeError
from otbridge.experiments import compare as experiments
from otbridge.experiments.definition import Experiment
from otbridge.experiments.output.report import write_report
from otbridge.mock.server import Mock
from otbridge.simulator.application import Application
from otbridge.transport.event_sender import EventSender

RUN_FILE = (
    "Project#Přelouč#\r\nStart Time#01:00:00#\r\nbreak time#23:00:00#\r\nKeep Connection#1#\r\n"
    "Route Setting and Reservation Mode#0#\r\nDocument#a#\r\nDocument#b#\r\nTrain Messages#0#\r\n"
).encode("cp1250")


def compare(model_file, out, progress=lambda *_: None, cluster=None, **tables):
    experiment = Experiment.of({"model": str(model_file), "arms": ["none", "overtake"]} | tables, "test")
    return experiments.compare(
        experiment, progress, base=model_file.parent, out=model_file.parent / out, cluster=cluster
    )


def figures(comparison):
    return [
        [comparison.values(arm, name).tolist() for name in ("weighted_delay_increment_min", "overtakings")]
        for arm in (0, 1)
    ]


@pytest.fixture
def locally(model_file, monkeypatch):
    def run(**tables):
        monkeypatch.setattr(experiments, "pool", lambda *_: Counting())
        return figures(compare(model_file, "local", **tables))

    return run


def test_a_cluster_that_loses_a_worker_gives_the_local_numbers(model_file, tmp_path, locally):
    (tmp_path / "mine.py").write_text("from otbridge_policies.overtake import Overtake\nclass Mine(Overtake): pass\n")
    tables, address = {"arms": ["none", "mine.py:detection_m=9000"], "replications": 30}, free_port()
    (elsewhere := tmp_path / "elsewhere").mkdir()
    worker = ["worker", f"tcp://{address}", "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
    scheduler = [
        "scheduler",
        "--host",
        "127.0.0.1",
        "--port",
        str(address.port),
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    with contextlib.ExitStack() as stack:
        processes = []
        for arguments in (scheduler, worker, worker):
            processes.append(
                stack.enter_context(
                    subprocess.Popen(
                        [sys.executable, "-m", "dask", *arguments], cwd=elsewhere, stderr=subprocess.DEVNULL
                    )
                )
            )
            stack.callback(processes[-1].kill)
        from distributed import Client

        with Client(f"tcp://{address}", timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        on_cluster = compare(
            model_file, "cluster", lambda done, _: done == 12 and processes[1].kill(), f"tcp://{address}", **tables
        )
        assert processes[1].poll() is not None
    assert on_cluster.troubles == []
    assert figures(on_cluster) == locally(**tables)


def stand_in(model_file, failures, **more):
    model_file.with_name("failures").write_text(failures)
    model_file.with_name("run.txt").write_bytes(RUN_FILE)
    script = Path(__file__).parents[1] / "stand_in_opentrack.py"
    return {"program": [sys.executable, str(script), str(model_file)], "run_file": "run.txt"} | more


def test_opentrack_is_started_for_each_run_and_started_again_when_that_fails(model_file, tmp_path, locally, caplog):
    tables = {"replications": 1, "seed": 4, "route_mode": "allowed"}
    comparison = compare(model_file, "out", opentrack=stand_in(model_file, "crash vanish"), **tables)
    assert (caplog.text.count("attempt"), comparison.troubles) == (2, [])
    assert figures(comparison) == locally(**tables)
    assert "The best run" in write_report(comparison).read_text(encoding="utf-8")
    copy = (tmp_path / "out" / "runs" / "arm1-seed4" / "runfile.txt").read_bytes()
    assert (
        copy.startswith(RUN_FILE[: RUN_FILE.index(b"break")] + b"Break Time#01:00:00#\r\n")
        and b"Document#a#\r\nDocument#b#\r\nTrain Messages#1#\r\n" in copy
    )
    assert (tmp_path / "run.txt").read_bytes() == RUN_FILE


def test_an_opentrack_that_never_starts_is_killed_and_given_up(model_file):
    settings = stand_in(model_file, "hang " * 9, start_timeout_s=0.3, attempts=1)
    with pytest.raises(OtbridgeError, match="3 runs in a row failed, the last because OpenTrack did not start in time"):
        compare(model_file, "out", opentrack=settings, replications=5)


async def test_an_open_opentrack_is_given_each_delay_scenario(model_file, locally):
    listen = free_port()
    mock = Mock(
        Application(otbridge.load_model(model_file), groups=set(otbridge.Group) - {otbridge.Group.SERVER}),
        ANY_PORT,
        EventSender(listen, keep_open=True),
        server_delay_s=0,
    )
    async with serving(mock):
        comparison = await asyncio.to_thread(
            compare, model_file, "out", replications=2, opentrack={"address": str(mock.address), "listen": str(listen)}
        )
    assert figures(comparison) == locally(replications=2)


def test_a_run_file_may_mix_line_ends_and_the_break_gets_the_starts_day(model_file, tmp_path):
    given = b"Start Time#01:00:00#\nStart Day Offset#2#\r\nDocument#a#\rBreak Day Offset#0#\nKeep Connection#1#"
    settings = stand_in(model_file, "crash " * 9, attempts=1)
    (tmp_path / "run.txt").write_bytes(given)
    compare(model_file, "out", opentrack=settings, replications=1)
    copy = (tmp_path / "out" / "runs" / "arm1-seed1" / "runfile.txt").read_bytes()
    assert copy.startswith(given.replace(b"Break Day Offset#0#", b"Break Day Offset#2#") + b"\n")
