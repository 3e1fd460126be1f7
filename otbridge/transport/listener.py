"""Takes OpenTrack's connections and hands their messages on in order.

Rules:
- Messages have no sequence number, so connections are read one after another, in the order of their acceptance.
- A connection that falls silent loses its place and is read on the side, so it holds up the others only briefly.
- It has a thread of its own, since Windows refuses connections once about 200 wait to be accepted, and a policy may
  keep the bridge's thread for seconds.
- Only when the consumer has no room left do reading and accepting stop. asyncio's servers cannot stop accepting, which
  is why this works on plain sockets.
- When connections come fast, a sender that has closed without wanting a reply is reset, which gives it its port back
  at once (see `sockets.py`).
- At most MAX_CONNECTIONS are kept on the side; for one more, the longest silent is closed.
"""

import asyncio
import contextlib
import socket
import threading
from collections import deque
from collections.abc import Callable
from time import perf_counter

from otbridge.otd.framing import Frame, Framer
from otbridge.support.log import RareWarnings
from otbridge.transport.address import Address
from otbridge.transport.sockets import PORT_KEPT_S, bound_socket, reset

MAX_CONNECTIONS = 128
MAX_WAITING = 128
STALL_S = 0.5
"""How long a connection keeps its place while it owes a message, or part of one."""
LINGER_S = 0.02
"""How long it keeps its place after a whole message, in case more is on its way."""
LONGEST_TURN_S = 5.0
"""How long a busy kept-open connection may keep others waiting."""
_READ_BYTES = 256 * 1024
_BACKLOG = 65535
_GENTLE_CLOSES = 500
_YIELD_EVERY_S = 0.002


class _Peer:
    __slots__ = ("framer", "heard_at", "may_be_reset", "pending", "socket", "spoke")

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self.socket = connection
        self.framer = Framer()
        self.heard_at = perf_counter()
        self.spoke = False
        self.may_be_reset: bool | None = None
        self.pending: asyncio.Future[bytes] | None = None


class Listener:
    """`deliver` and `has_room` are called in the listener's thread."""

    def __init__(self, address: Address, deliver: Callable[[list[Frame]], None], has_room: Callable[[], bool]) -> None:
        self._server = bound_socket(address, "choose another with --listen and set it in OpenTrack too")
        self._server.listen(_BACKLOG)
        self.address = Address(address.host, self._server.getsockname()[1])
        self._deliver, self._has_room = deliver, has_room
        self._waiting: asyncio.Queue[_Peer] = asyncio.Queue(MAX_WAITING)
        self._aside: dict[_Peer, asyncio.Task[None]] = {}
        self._refusals = RareWarnings()
        self._yielded_at = 0.0
        self._closed_gently: deque[float] = deque(maxlen=_GENTLE_CLOSES)
        self._loop, self._closing = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="otbridge listener", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
        self._loop.close()
        self._server.close()

    def _run(self) -> None:
        self._loop.run_until_complete(self._listen())

    async def _listen(self) -> None:
        tasks = [asyncio.create_task(self._accept()), asyncio.create_task(self._read_in_order())]
        await self._closing.wait()
        tasks += self._aside.values()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        while not self._waiting.empty():
            self._waiting.get_nowait().socket.close()

    async def _accept(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                try:
                    connection, _ = self._server.accept()
                except BlockingIOError:
                    connection, _ = await loop.sock_accept(self._server)
            except OSError:  # reset before we came to it, or out of file handles
                await asyncio.sleep(0.01)
                continue
            await self._waiting.put(_Peer(connection))

    async def _read_in_order(self) -> None:
        while True:
            peer = await self._waiting.get()
            if await self._read(peer, has_turn=True):
                if len(self._aside) >= MAX_CONNECTIONS:
                    # One that never spoke goes first, so that a crowd of idle ones cannot push OpenTrack's out.
                    self._aside.pop(min(self._aside, key=lambda each: (each.spoke, each.heard_at))).cancel()
                self._aside[peer] = asyncio.create_task(self._read_aside(peer))
                await asyncio.sleep(0)  # a task that is cancelled before it starts would not close its socket

    async def _read_aside(self, peer: _Peer) -> None:
        await self._read(peer, has_turn=False)
        del self._aside[peer]

    async def _read(self, peer: _Peer, *, has_turn: bool) -> bool:
        """Read until the connection is over or, if it has the turn, loses it. Says whether it is still open."""
        still_open, last_alone = False, perf_counter()
        try:
            while True:
                while not self._has_room():
                    await asyncio.sleep(0.05)
                    last_alone = peer.heard_at = perf_counter()
                data = await self._receive(peer, has_turn)
                if data is None:
                    still_open = True
                    return True
                if not await self._take(peer, data):
                    return False
                now = perf_counter()
                if self._waiting.empty():
                    last_alone = now
                if has_turn and now - last_alone > LONGEST_TURN_S:
                    still_open = True
                    return True
                if now - self._yielded_at > _YIELD_EVERY_S:
                    self._yielded_at = now
                    await asyncio.sleep(0)
        finally:
            if not still_open:
                await self._hang_up(peer)

    async def _receive(self, peer: _Peer, has_turn: bool) -> bytes | None:
        """The next bytes, none at the end, or None if the turn has run out."""
        try:
            if peer.pending is None:
                try:
                    return peer.socket.recv(_READ_BYTES)
                except BlockingIOError:
                    # Never cancelled for a time-out: on Windows, that would lose what it has read.
                    peer.pending = asyncio.ensure_future(asyncio.get_running_loop().sock_recv(peer.socket, _READ_BYTES))
            if has_turn:
                patience_s = LINGER_S if peer.spoke and peer.framer.between_messages else STALL_S
                await asyncio.wait([peer.pending], timeout=max(peer.heard_at + patience_s - perf_counter(), 0))
                for _ in range(3):  # if the loop was held up, the bytes may be there already
                    if not peer.pending.done():
                        await asyncio.sleep(0)
                if not peer.pending.done():
                    return None
            data = await peer.pending
        except OSError:
            data = b""
        peer.pending = None
        return data

    async def _take(self, peer: _Peer, data: bytes) -> bool:
        framer = peer.framer
        frames = framer.feed(data) if data else framer.finish()
        if frames:
            peer.spoke, peer.heard_at = True, perf_counter()
            self._deliver(frames)
        if framer.reply:
            reply, framer.reply, peer.may_be_reset = framer.reply, b"", False
            with contextlib.suppress(OSError):  # one that does not read its replies gets no more
                peer.socket.send(reply)
        if not data and peer.may_be_reset is None:
            peer.may_be_reset = True
        if framer.refusal and not frames:
            self._refusals.warn(f"A request was refused: {framer.refusal}.")
        return bool(data) and framer.refusal is None

    def _ports_are_scarce(self) -> bool:
        closed, now = self._closed_gently, perf_counter()
        if len(closed) == _GENTLE_CLOSES and now - closed[0] < PORT_KEPT_S:
            return True
        closed.append(now)
        return False

    async def _hang_up(self, peer: _Peer) -> None:
        if peer.pending is not None:
            peer.pending.cancel()
            await asyncio.gather(peer.pending, return_exceptions=True)
        if peer.may_be_reset and self._ports_are_scarce():
            reset(peer.socket)
        else:
            peer.socket.close()
