"""The mock and the bridge as processes of their own, on free loopback ports."""

import socket
import subprocess
import sys
from contextlib import contextmanager


def free_address():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{bound.getsockname()[1]}"


@contextmanager
def otbridge(*arguments, log):
    command = [sys.executable, "-m", "otbridge", *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log) as process:
        try:
            yield process
        finally:
            process.kill()
