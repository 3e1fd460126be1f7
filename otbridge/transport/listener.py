"""Accepts OpenTrack's connections, and delivers their messages in order.

Rules:
- Messages have no sequence number, so connections are read one after another, in the order of their acceptance.
  The connection that is being read has the *turn*.
- A connection that falls silent loses the turn and is read *on the side*, so it delays the others only briefly.
- The listener has a thread of its own, since Windows refuses connections once about 200 wait to be accepted, and a
  policy may keep the bridge's thread for seconds.
- Only when the consumer has no room left do reading and accepting stop. asyncio's servers cannot stop accepting, which
  is why this works on plain sockets.
- When connections come fast, a sender that has closed without wanting a reply is reset, which gives it its port back
  at once (see `sockets.py`).
- At most MAX_CONNECTIONS are read on the side. To make room, the one that has been silent longest is closed.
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
"""How long a connection keeps the turn while a message, or the rest of one, is still to come."""
LINGER_S = 0.02
"""How long a connection keeps the turn after a whole message, in case more is on its way."""
LONGEST_TURN_S = 5.0
"""How long a busy kept-open connection may keep others waiting."""
_READ_BYTES = 256 * 1024
_BACKLOG = 65535
_MAX_NORMAL_CLOSES = 500
_YIELD_EVERY_S = 0.002


class _Peer:
    """One accepted connection."""

    __slots__ = ("framer", "has_sent_message", "heard_at", "may_be_reset", "pending_read", "socket")

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self.socket = connection
        self.framer = Framer()
        self.heard_at = perf_counter()
        self.has_sent_message = False
        self.may_be_reset: bool | None = None
        """False once the peer has been sent a reply; True if it has closed without one; until then None."""
        self.pending_read: asyncio.Future[bytes] | None = None


class Listener:
    """The server for events. `deliver` and `has_room` are called in the listener's thread."""

    def __init__(self, address: Address, deliver: Callable[[list[Frame]], None], has_room: Callable[[], bool]) -> None:
        self._server = bound_socket(address, "choose another with --listen and set it in OpenTrack too")
        self._server.listen(_BACKLOG)
        self.address = Address(address.host, self._server.getsockname()[1])
        self._deliver, self._has_room = deliver, has_room
        self._waiting: asyncio.Queue[_Peer] = asyncio.Queue(MAX_WAITING)
        self._side_readers: dict[_Peer, asyncio.Task[None]] = {}
        self._refusals = RareWarnings()
        self._yielded_at = 0.0
        self._normal_close_times: deque[float] = deque(maxlen=_MAX_NORMAL_CLOSES)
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
        tasks += self._side_readers.values()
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
            except OSError:  # the peer has reset the connection already, or there is no file handle left
                await asyncio.sleep(0.01)
                continue
            await self._waiting.put(_Peer(connection))

    async def _read_in_order(self) -> None:
        while True:
            peer = await self._waiting.get()
            if await self._read(peer, has_turn=True):
                if len(self._side_readers) >= MAX_CONNECTIONS:
                    self._close_idlest_peer()
                self._side_readers[peer] = asyncio.create_task(self._read_on_the_side(peer))
                await asyncio.sleep(0)  # a task that is cancelled before it starts would not close its socket

    def _close_idlest_peer(self) -> None:
        # Peers that have sent no message go first, so that many idle connections cannot displace OpenTrack's.
        idlest = min(self._side_readers, key=lambda peer: (peer.has_sent_message, peer.heard_at))
        self._side_readers.pop(idlest).cancel()

    async def _read_on_the_side(self, peer: _Peer) -> None:
        await self._read(peer, has_turn=False)
        del self._side_readers[peer]

    async def _read(self, peer: _Peer, *, has_turn: bool) -> bool:
        """Read until the connection ends or loses the turn. Returns whether the connection is still open."""
        still_open, queue_empty_at = False, perf_counter()
        try:
            while True:
                while not self._has_room():
                    await asyncio.sleep(0.05)
                    queue_empty_at = peer.heard_at = perf_counter()
                data = await self._receive(peer, has_turn)
                if data is None:
                    still_open = True
                    return True
                if not await self._process(peer, data):
                    return False
                now = perf_counter()
                if self._waiting.empty():
                    queue_empty_at = now
                if has_turn and now - queue_empty_at > LONGEST_TURN_S:
                    still_open = True
                    return True
                if now - self._yielded_at > _YIELD_EVERY_S:
                    self._yielded_at = now
                    await asyncio.sleep(0)
        finally:
            if not still_open:
                await self._close_peer(peer)

    async def _receive(self, peer: _Peer, has_turn: bool) -> bytes | None:
        """The next bytes. They are empty at the end of the connection, and None if the turn has run out."""
        try:
            if peer.pending_read is None:
                try:
                    return peer.socket.recv(_READ_BYTES)
                except BlockingIOError:
                    # Never cancelled for a time-out: on Windows, that would lose what it has read.
                    peer.pending_read = asyncio.ensure_future(
                        asyncio.get_running_loop().sock_recv(peer.socket, _READ_BYTES)
                    )
            if has_turn:
                timeout_s = LINGER_S if peer.has_sent_message and peer.framer.between_messages else STALL_S
                await asyncio.wait([peer.pending_read], timeout=max(peer.heard_at + timeout_s - perf_counter(), 0))
                for _ in range(3):  # if the loop was held up, the bytes may be there already
                    if not peer.pending_read.done():
                        await asyncio.sleep(0)
                if not peer.pending_read.done():
                    return None
            data = await peer.pending_read
        except OSError:
            data = b""
        peer.pending_read = None
        return data

    async def _process(self, peer: _Peer, data: bytes) -> bool:
        """Deliver the messages that `data` completes, and reply to them. Returns whether to read on."""
        framer = peer.framer
        frames = framer.feed(data) if data else framer.finish()
        if frames:
            peer.has_sent_message, peer.heard_at = True, perf_counter()
            self._deliver(frames)
        if framer.reply:
            peer.may_be_reset = False
            with contextlib.suppress(OSError):  # a peer that does not read its replies gets no more
                peer.socket.send(framer.take_reply())
        if not data and peer.may_be_reset is None:
            peer.may_be_reset = True
        if framer.refusal and not frames:
            self._refusals.warn(f"A request was refused: {framer.refusal}.")
        return bool(data) and framer.refusal is None

    def _claim_normal_close(self) -> bool:
        """Count one more normal close, which keeps a port of the sender. Returns False if there have been too many."""
        times, now = self._normal_close_times, perf_counter()
        if len(times) == _MAX_NORMAL_CLOSES and now - times[0] < PORT_KEPT_S:
            return False
        times.append(now)
        return True

    async def _close_peer(self, peer: _Peer) -> None:
        if peer.pending_read is not None:
            peer.pending_read.cancel()
            await asyncio.gather(peer.pending_read, return_exceptions=True)
        if peer.may_be_reset and not self._claim_normal_close():
            reset(peer.socket)
        else:
            peer.socket.close()
