"""Loads libsumo, and starts and ends its simulation. libsumo holds only one simulation in a process."""

import threading
from typing import Any

from otbridge.simulator.sumo.files import SumoFiles
from otbridge.support.errors import InputError, OtbridgeError

_lock = threading.Lock()
_owner: int | None = None  # the thread that has the lock


def libsumo() -> Any:
    try:
        import libsumo
    except ImportError:
        raise InputError('The engine sumo needs SUMO. Install otbridge with its extra: pip install ".[sumo]"') from None
    return libsumo


def errors() -> tuple[type[Exception], ...]:
    return libsumo().TraCIException, libsumo().FatalTraCIError


def start(files: SumoFiles, time: float, step_s: float) -> Any:
    """Returns libsumo. Waits while another thread has a simulation, as the threads of a Dask worker may."""
    global _owner
    sumo = libsumo()
    if _owner == threading.get_ident():
        raise OtbridgeError("SUMO is running another simulation in this process. End that simulation first.")
    _lock.acquire()
    _owner = threading.get_ident()
    track_m = sum(edge.length_m for edge in files.network.edges)
    options = {
        "net-file": files.network_file,
        "additional-files": files.types_file,
        "begin": time,
        "step-length": step_s,
        "time-to-teleport": -1,
        "collision.action": "warn",
        "collision.mingap-factor": 0,
        "railsignal.max-block-length": track_m,  # how far SUMO looks for opposing trains
        "xml-validation": "never",
        "xml-validation.net": "never",
    }
    try:
        sumo.start(["sumo", "--no-step-log", "--no-warnings", *(f"--{key}={value}" for key, value in options.items())])
        for signal in files.moving_block_signals:
            sumo.trafficlight.setParameter(signal, "moving-block", "true")
    except BaseException as error:
        close()
        if isinstance(error, errors()):
            raise OtbridgeError(f"SUMO cannot run model '{files.model.name}': {error}") from None
        raise
    return sumo


def close() -> None:
    global _owner
    try:
        libsumo().close()
    finally:
        _owner = None
        _lock.release()
