"""Binding, connecting and closing sockets within Windows' limits, for the bridge and the mock.

Windows has 16,384 ports for outgoing connections, and the side that closes a connection first keeps its port for two
minutes more. OTD uses a connection for each message, so a fast run would use them all up.
"""

import asyncio
import contextlib
import errno
import socket
import struct
import sys
from operator import itemgetter
from time import monotonic

from otbridge.support.errors import OtbridgeError
from otbridge.support.log import log
from otbridge.transport.address import Address

# The numbers above 10,000 are Windows' own.
_IN_USE = (errno.EADDRINUSE, 10048)
_FORBIDDEN_ON_WINDOWS = 10013
_OUT_OF_PORTS = (errno.EADDRNOTAVAIL, errno.EADDRINUSE, errno.ENOBUFS, 10048, 10055)
PORT_KEPT_S = 125.0
"""How long a closed connection keeps its port (TCP's state TIME_WAIT)."""
_PORTS_COME_BACK_S = 2 * PORT_KEPT_S  # older versions of Windows keep a port for four minutes
_NO_LINGER = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
_BY_FAMILY = itemgetter(0)  # puts IPv4 before IPv6

_Target = tuple[socket.AddressFamily, tuple[object, ...]]


def port_in_use(address: Address, advice: str) -> OtbridgeError:
    return OtbridgeError(f"Port {address.port} is in use. Stop the program that has it, or {advice}.")


def bound_socket(address: Address, advice: str, *, exclusive: bool = True) -> socket.socket:
    """A non-blocking socket that is bound, but does not listen yet."""
    bound = None
    try:
        family, *_, target = min(socket.getaddrinfo(*address, type=socket.SOCK_STREAM), key=_BY_FAMILY)
        bound = socket.socket(family)
        if sys.platform != "win32":
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        elif exclusive:  # or another program could bind the same port, and take OpenTrack's messages in silence
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)
        bound.bind(target)
    except OSError as error:
        if bound is not None:
            bound.close()
        if error.errno in _IN_USE:
            raise port_in_use(address, advice) from None
        if getattr(error, "winerror", None) == _FORBIDDEN_ON_WINDOWS:
            raise OtbridgeError(
                f"Port {address.port} is in use, or reserved by Windows. Stop the program that has it, or {advice}."
            ) from None
        raise OtbridgeError(f"Cannot listen on {address}: {error.strerror}. Check the address, or {advice}.") from None
    bound.setblocking(False)
    return bound


def reset(connection: socket.socket) -> None:
    """Close a connection that the peer has closed already, by a reset, which frees the peer's port at once."""
    with contextlib.suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
    connection.close()


class Dialler:
    """Opens connections to one address. When the system has no port left, it waits for one."""

    def __init__(self, address: Address, timeout_s: float | None = None) -> None:
        self.address, self._timeout_s = address, timeout_s
        self._targets: list[_Target] = []
        self._has_connected = self._has_warned_of_ports = False

    async def connect(self) -> socket.socket:
        """Raises OSError if nobody accepts the connection."""
        give_up_at = monotonic() + _PORTS_COME_BACK_S
        while True:
            try:
                return await self._connect_once()
            except OSError as error:
                is_out_of_ports = (getattr(error, "winerror", None) or error.errno) in _OUT_OF_PORTS
                if not (is_out_of_ports and self._has_connected) or monotonic() > give_up_at:
                    raise
            self.warn_of_port_shortage()
            await asyncio.sleep(0.25)

    def warn_of_port_shortage(self) -> None:
        if not self._has_warned_of_ports:
            self._has_warned_of_ports = True
            log.warning(
                f"This computer is running out of ports for connections to {self.address}, so the run waits now and "
                "then for old ones to come free. A longer --tick, and Keep Connection, need fewer."
            )

    async def _connect_once(self) -> socket.socket:
        loop = asyncio.get_running_loop()
        if not self._targets:
            resolved = await loop.getaddrinfo(*self.address, type=socket.SOCK_STREAM)
            self._targets = sorted(((family, target) for family, *_, target in resolved), key=_BY_FAMILY)
        family, target = self._targets[0]
        connection = socket.socket(family)
        try:
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            async with asyncio.timeout(self._timeout_s):
                await loop.sock_connect(connection, target)
        except BaseException:
            connection.close()
            self._targets.append(self._targets.pop(0))  # the next attempt tries the host's next address
            raise
        self._has_connected = True
        return connection
