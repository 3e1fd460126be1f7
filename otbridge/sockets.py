"""Binding a port, with a message that says what to do when that fails."""

import errno
import socket
import sys

from otbridge.address import Address
from otbridge.errors import OtbridgeError

_IN_USE = (errno.EADDRINUSE, 10048)  # the second is Windows' own


def port_in_use(address: Address, advice: str) -> OtbridgeError:
    return OtbridgeError(f"Port {address.port} is in use. Stop the program that has it, or {advice}.")


def bound_socket(address: Address, advice: str) -> socket.socket:
    """A non-blocking socket that is bound, but does not listen yet."""
    bound = None
    try:
        family, *_, target = min(socket.getaddrinfo(*address, type=socket.SOCK_STREAM), key=lambda each: each[0])
        bound = socket.socket(family)
        if sys.platform != "win32":  # there, this option would let two programs share the port
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind(target)
    except OSError as error:
        if bound is not None:
            bound.close()
        if error.errno in _IN_USE:
            raise port_in_use(address, advice) from None
        raise OtbridgeError(f"Cannot listen on {address}: {error.strerror}. Check the address, or {advice}.") from None
    bound.setblocking(False)
    return bound
