"""Runs jobs on a licensed OpenTrack, one at a time. OpenTrack is started anew for each job, or is open already.

The sequence is the one that Thomaash/dp arrived at: fresh ports, a break at the start time, retries when the start
fails, and listening until the process has gone.
"""

import asyncio
import contextlib
import shutil
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import psutil

from otbridge.bridge.bridge import Bridge, Sync
from otbridge.engine.results import Run, Summary
from otbridge.experiments.backends.run_file import RunFile
from otbridge.experiments.backends.workers import Backend
from otbridge.experiments.definition import OpenTrackTable
from otbridge.experiments.replication import Job, Result, model_from_json, result_of
from otbridge.model.railway import Model
from otbridge.model.settings import RouteMode
from otbridge.otd import commands
from otbridge.otd.message import Group
from otbridge.support.errors import InputError, OtbridgeError
from otbridge.support.files import write_bytes
from otbridge.support.log import log
from otbridge.transport.address import Address
from otbridge.transport.client import Unreachable
from otbridge.transport.connection import Connection
from otbridge.transport.sockets import bound_socket

_ANY_PORT = Address("127.0.0.1", 0)
_MODE_KEY, _ALLOWED_MODE = "Route Setting and Reservation Mode", "2"
_QUIT_WITHIN_S = 20.0
_GIVE_UP_AFTER = 3


class _AttemptFailed(Exception):
    pass


class OpenTrackBackend(Backend):
    def __init__(self, settings: OpenTrackTable, base: Path, model: Model) -> None:
        self._settings, self._folder = settings, Path()
        self.run_file = RunFile(base / settings.run_file) if settings.run_file else None
        self._program = list(settings.program)
        if self.run_file is not None:
            self._program[0] = _find_program(self._program[0], base)
            if self.run_file.value(_MODE_KEY) == _ALLOWED_MODE and model.simulation.route_mode is not RouteMode.ALLOWED:
                raise InputError(f"{self.run_file.path} sets the allowed route mode, so add --route-mode allowed.")

    def record_in(self, folder: Path) -> None:
        """Put each run's recording, run file and output under this folder."""
        self._folder = folder

    def run(self, jobs: Iterable[Job]) -> Iterator[Result]:
        failures = 0
        with asyncio.Runner() as loop:
            shared = None  # the connection to an OpenTrack that is open
            if self._settings.address is not None:
                shared = loop.run(Connection(self._settings.listen, self._settings.address).__aenter__())
            try:
                for job in jobs:
                    result = loop.run(self._with_retries(job, shared))
                    yield result
                    failures = failures + 1 if result.status == "failed" else 0
                    if failures == _GIVE_UP_AFTER:
                        raise OtbridgeError(
                            f"{failures} runs in a row failed, the last because {result.note}. "
                            "Run the command again to resume."
                        )
            finally:
                if shared is not None:
                    loop.run(shared.__aexit__())

    async def _with_retries(self, job: Job, shared: Connection | None) -> Result:
        name = Path("runs") / f"arm{job.arm + 1}-seed{job.seed}"
        recording, started, cause = name / "recording.jsonl.gz", time.perf_counter(), ""
        for attempt in range(1, self._settings.attempts + 1):
            try:
                if shared is None:
                    run = await self._start_and_run(job, self._folder / name, self._folder / recording)
                else:
                    run = await self._run_on_open(job, shared, self._folder / recording)
            except (_AttemptFailed, Unreachable) as error:
                cause = str(error).removesuffix(".")
                log.warning(f"Arm {job.arm + 1}, delay scenario {job.seed}, attempt {attempt}: {cause}.")
            else:
                result = result_of(job.arm, job.seed, run, model_from_json(job.model_json))
                result.seconds, result.recording = time.perf_counter() - started, recording.as_posix()
                return result
        return Result(job.arm, job.seed, "failed", cause)

    async def _supervise(self, bridge: Bridge, process: asyncio.subprocess.Process | None = None) -> Run:
        """Run the bridge to the end of its run. The attempt fails on a time-out, or if OpenTrack quits."""
        running = asyncio.create_task(bridge.run())
        deadline, is_under_way = time.monotonic() + self._settings.start_timeout_s, False
        try:
            while not await _ends_within(running, 0.1):
                if not is_under_way and bridge.engine.current_run and bridge.has_reached_opentrack:
                    deadline, is_under_way = time.monotonic() + self._settings.run_timeout_s, True
                if time.monotonic() > deadline:
                    raise _AttemptFailed("the run took too long" if is_under_way else "OpenTrack did not start in time")
                if process and process.returncode is not None and not await _ends_within(running, 1):
                    raise _AttemptFailed(f"OpenTrack quit with code {process.returncode}")
        finally:
            bridge.give_up()
            running.cancel()
            await asyncio.wait([running])
        run, *_ = running.result().runs
        if run.ended != "stopped":
            raise _AttemptFailed("OpenTrack vanished in mid-run")
        return run

    async def _run_on_open(self, job: Job, connection: Connection, recording: Path) -> Run:
        while connection.next_event() is not None:  # drop the events that came after the last run
            pass
        connection.record_to(recording, overwrite=True)
        await connection.send(
            commands.SetDelayScenario(scenario_id=job.seed), retry_for_s=self._settings.start_timeout_s
        )
        try:
            return await self._supervise(
                Bridge(connection, job.engine(estimates_energy=True), Sync.LOCKSTEP, start=True, once=True)
            )
        except _AttemptFailed:
            await connection.send(commands.EndSimulation())
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_QUIT_WITHIN_S / 4):
                    while (await anext(connection)).name != "simStopped":
                        pass
            raise

    async def _start_and_run(self, job: Job, folder: Path, recording: Path) -> Run:
        engine = job.engine(estimates_energy=True)
        with bound_socket(_ANY_PORT, "try again") as probe:  # finds a free port for OpenTrack
            opentrack_address = Address(*probe.getsockname())
            connection = await Connection(_ANY_PORT, opentrack_address, record=recording, overwrite=True).__aenter__()
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_exit(connection)
            run_file = self._write_run_file(job, folder.resolve(), connection.address, opentrack_address, engine.model)
            output = stack.enter_context((folder / "opentrack.log").open("ab"))
            try:
                process = await asyncio.create_subprocess_exec(
                    *self._program,
                    "-otd",
                    "-scriptinit",
                    f"-runfile={run_file}",
                    stdin=asyncio.subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                )
            except OSError as error:
                raise InputError(f"{self._program[0]}: cannot be started: {error.strerror}.") from None
            stack.push_async_callback(_kill, process)
            bridge = Bridge(connection, engine, Sync.LOCKSTEP, once=True, retry_for_s=self._settings.start_timeout_s)
            bridge.expect_break_at_start()
            run = await self._supervise(bridge, process)
            with contextlib.suppress(Unreachable, TimeoutError):
                await connection.send(commands.TerminateApplication(), retry_for_s=0)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(process.wait(), _QUIT_WITHIN_S)
            return run

    def _write_run_file(
        self, job: Job, folder: Path, own_address: Address, opentrack_address: Address, model: Model
    ) -> Path:
        assert self.run_file is not None
        values: dict[str, object] = {
            "Use OTD-Communication": 1,
            "OTD Server": own_address.host,
            "OTD Server Port": own_address.port,
            "OpenTrack Server Port": opentrack_address.port,
            "Delay Scenario": job.seed,
            "OutputPath": folder,
            "Break Time": self.run_file.value("Start Time"),
            "Break Day Offset": self.run_file.value("Start Day Offset") or 0,
        }
        values |= {f"{group} Messages": 1 for group in Group if group not in (Group.SIGNAL, Group.INFRA_PART)}
        if model.simulation.route_mode is RouteMode.ALLOWED:
            values[_MODE_KEY] = _ALLOWED_MODE
        write_bytes(folder / "runfile.txt", self.run_file.changed(values))
        return folder / "runfile.txt"


def _find_program(name: str, base: Path) -> str:
    if (base / name).is_file():
        return str((base / name).absolute())
    if on_path := shutil.which(name):
        return on_path
    raise InputError(f"{name}: there is no such program.")


async def _ends_within(task: asyncio.Task[Summary], timeout_s: float) -> bool:
    done, _ = await asyncio.wait([task], timeout=timeout_s)
    return bool(done)


async def _kill(process: asyncio.subprocess.Process) -> None:
    """Kill the process with its children, since the program may be a script that starts OpenTrack."""
    if process.returncode is None:
        with contextlib.suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            for member in (*parent.children(recursive=True), parent):
                member.kill()
        await process.wait()
