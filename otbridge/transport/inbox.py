"""The queue of events that have arrived and have not been taken. One thread puts, and another thread takes.

Only the oldest events are kept in memory. The rest are spilled to a temporary file, one XML text a line, so that a slow
policy does not stop the listener. While the file holds anything, new events go there too, which keeps their order.
"""

import json
import tempfile
import threading
from collections import deque
from typing import IO

from otbridge.otd import soap
from otbridge.otd.message import Event

MAX_IN_MEMORY = 20_000
MAX_BYTES_IN_MEMORY = 32 * 2**20
MAX_BYTES_ON_DISK = 2**30
_READ_BACK_BYTES = 2**20


class Inbox:
    def __init__(self) -> None:
        self._events: deque[Event] = deque()
        self._bytes_in_memory = 0
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        self._read_to = self._written_to = 0
        self._disk_has_failed = False

    def __bool__(self) -> bool:
        return bool(self._events) or self._read_to < self._written_to

    @property
    def _memory_is_full(self) -> bool:
        return len(self._events) >= MAX_IN_MEMORY or self._bytes_in_memory >= MAX_BYTES_IN_MEMORY

    def has_room(self) -> bool:
        if self._disk_has_failed:
            return not self._memory_is_full
        return self._written_to < MAX_BYTES_ON_DISK

    def put(self, xml: str, events: list[Event]) -> None:
        with self._lock:
            if (self._written_to or self._memory_is_full) and not self._disk_has_failed:
                try:
                    self._spill(xml)
                    return
                except OSError:  # from here on, a full memory makes the sender wait
                    self._disk_has_failed = True
                    while self._written_to:
                        self._read_back()
            self._events += events
            self._bytes_in_memory += len(xml)

    def take(self) -> Event | None:
        if not self._events:
            with self._lock:
                if not self._events:
                    self._bytes_in_memory = 0
                    self._read_back()
        return self._events.popleft() if self._events else None

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._read_to = self._written_to = 0

    def _spill(self, xml: str) -> None:
        self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        line = json.dumps(xml).encode() + b"\n"
        self._file.seek(self._written_to)
        if self._file.write(line) < len(line):
            raise OSError("the disk is full")
        self._written_to += len(line)

    def _read_back(self) -> None:
        """Move the oldest spilled events into memory."""
        if self._file is None or not self._written_to:
            return
        self._file.seek(self._read_to)
        data = self._file.read(min(_READ_BACK_BYTES, self._written_to - self._read_to))
        if not data.endswith(b"\n"):
            data += self._file.readline()
        for line in data.splitlines():
            self._events += soap.decode_events(json.loads(line))
        self._read_to += len(data)
        if self._read_to == self._written_to:
            self._read_to = self._written_to = 0
