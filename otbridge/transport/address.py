"""Network addresses of the form HOST:PORT, and OTD's default addresses."""

import ipaddress
from typing import NamedTuple, Self

from otbridge.support.errors import InputError

DISPATCHER = "127.0.0.1:9004"
OPENTRACK = "127.0.0.1:9002"


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, value: "str | tuple[str, int]") -> Self:
        """Read `host:port`, `[::1]:port` or a bare port, which means loopback."""
        if isinstance(value, tuple):
            return cls(*value)
        host, _, port = value.strip().rpartition(":")
        if not port.isdecimal() or int(port) > 65535 or "/" in host:
            raise InputError(f"{value!r} is not an address; write HOST:PORT, such as {DISPATCHER}.")
        if host in ("", "localhost"):
            host = "127.0.0.1"  # for "localhost", Windows tries ::1 first, and that takes two seconds to fail
        return cls(host.strip("[]"), int(port))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
