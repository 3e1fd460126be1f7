"""Notes on disk what is in force at OpenTrack, before it is sent, so that it can be undone if the bridge dies.

There is one file for each OpenTrack address, in JSON Lines. The first line names the format and the bridge that writes
it. Each further line gives new values for some keys, and the last value of a key counts. A kill can cut only the last
line, whose commands have then not been sent.
"""

import contextlib
import json
import os
import re
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import platformdirs
import psutil

from otbridge.otd import soap
from otbridge.otd.message import Command
from otbridge.support.errors import InputError
from otbridge.support.files import write_text
from otbridge.support.log import log
from otbridge.transport.address import Address

FORMAT = "otbridge-journal"
FORMAT_VERSION = 1
FOLDER_VARIABLE = "OTBRIDGE_STATE_DIR"
_REWRITE_AT_BYTES = 2**20
_STALE_AFTER_S = 7 * 86400
_MAX_BYTES = 64 * 2**20


@dataclass
class UndoState:
    """What a bridge has put in force at OpenTrack, as the steps that undo it. It is false if there are none."""

    undoing: list[Command] = field(default_factory=list)
    """The commands that undo holds, caps and bars."""
    pause_time: float | None = None
    """The pause time that must be taken back."""
    resumes: bool = False
    """Whether the run must be resumed, since it may be in a pause that the bridge has caused."""

    def __bool__(self) -> bool:
        return bool(self.undoing) or self.pause_time is not None or self.resumes


@dataclass
class RecoveredState:
    """What a journal says of the bridge that wrote it."""

    in_force: UndoState
    listen: str
    """Where OpenTrack sends its events."""
    uses_dime: bool
    gives_routes: bool
    living_pid: int | None
    """The process that wrote the journal, if it still runs and is not this process."""


def journal_path(opentrack: Address) -> Path:
    folder = Path(os.environ.get(FOLDER_VARIABLE) or platformdirs.user_state_dir("otbridge", appauthor=False))
    return folder / f"in-force-{re.sub(r'[^A-Za-z0-9.]', '-', opentrack.host)}-{opentrack.port}.jsonl"


def read_journal(opentrack: Address) -> RecoveredState | None:
    """The content of the journal for this OpenTrack. None if there is no journal, or a stale one."""
    path = journal_path(opentrack)
    try:
        if time.time() - path.stat().st_mtime > _STALE_AFTER_S:
            return None
        with path.open("rb") as file:
            *lines, _unfinished_line = file.read(_MAX_BYTES).split(b"\n")
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    values: dict[str, Any] = {}
    try:
        for line in lines:
            values |= json.loads(line)
        if values["format"] != FORMAT or values["version"] > FORMAT_VERSION:
            raise ValueError("it is of another format, or needs a newer otbridge")
        undoing = [command for xml in values["undoing"] for command in soap.decode_commands(xml)]
        pause_time = None if values["pause_time"] is None else float(values["pause_time"])
        in_force = UndoState(undoing, pause_time, bool(values["resumes"]))
        living_pid = _pid_if_alive(values["pid"], values["started"])
        return RecoveredState(in_force, str(values["listen"]), values["dime"], values["gave_routes"], living_pid)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: is damaged ({error!r}), so what it notes cannot be undone. Delete it.") from None


def _pid_if_alive(pid: int, started: float) -> int | None:
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        is_same_process = abs(process.create_time() - started) < 1  # the system reuses process IDs
        if pid != os.getpid() and is_same_process and process.status() != psutil.STATUS_ZOMBIE:
            return pid
    return None


def discard(opentrack: Address) -> None:
    with contextlib.suppress(OSError):
        journal_path(opentrack).unlink(missing_ok=True)


class Journal:
    """Writes the journal of one bridge. If the disk fails, the user is warned and the run goes on."""

    def __init__(self, opentrack: Address, listen: Address, *, uses_dime: bool, gives_routes: bool) -> None:
        self._opentrack, self._path = opentrack, journal_path(opentrack)
        self._header = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "listen": str(listen),
            "dime": uses_dime,
            "gave_routes": gives_routes,
        }
        self.noted = UndoState()
        self._file: IO[bytes] | None = None
        self._has_failed = False

    def note(self, in_force: UndoState) -> None:
        if in_force == self.noted or self._has_failed:
            return
        before, self.noted = self.noted, in_force
        values: dict[str, Any] = {"pause_time": in_force.pause_time, "resumes": in_force.resumes}
        starts_anew = self._file is None or self._file.tell() > _REWRITE_AT_BYTES
        if starts_anew or in_force.undoing != before.undoing:
            values["undoing"] = [soap.element(command) for command in in_force.undoing]
        try:
            if self._file is None or starts_anew:
                self.close()
                write_text(self._path, f"{json.dumps(self._header)}\n{json.dumps(values)}\n")
                self._file = self._path.open("ab", buffering=0)
            else:
                self._file.write(json.dumps(values).encode() + b"\n")
        except (OSError, InputError) as error:
            self._has_failed = True
            log.warning(
                f"What is in force at OpenTrack cannot be noted, so nothing can undo it if this bridge is killed. "
                f"Set {FOLDER_VARIABLE} to a folder that can be written. {error}"
            )

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def clear(self) -> None:
        """Note that nothing is in force any more, by deleting the file."""
        if self._file is not None:
            self.close()
            discard(self._opentrack)
        self.noted = UndoState()
