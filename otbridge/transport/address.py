"""HOST:PORT, and OTD's usual ports."""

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
        # Windows tries ::1 first for "localhost", and takes two seconds to give up on it.
        return cls("127.0.0.1" if host in ("", "localhost") else host.strip("[]"), int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
