"""Stands in for OpenTrack.exe: python stand_in_opentrack.py MODEL -otd -scriptinit -runfile=PATH

It reads the run file and serves the mock. A file `failures` beside the model lists how the next starts are to fail.
"""

import asyncio
import sys
import threading
from pathlib import Path

model_path, *flags = sys.argv[1:]
assert flags[:2] == ["-otd", "-scriptinit"]
settings = dict(
    line.split("#")[:2]
    for line in Path(flags[2].removeprefix("-runfile=")).read_text("cp1250").splitlines()
    if "#" in line
)
failures = Path(model_path).with_name("failures")
failure, *later = [*(failures.read_text().split() if failures.exists() else ()), ""]
failures.write_text(" ".join(later))
if failure == "crash":
    sys.exit(3)
if failure == "hang":
    threading.Event().wait()


async def serve():
    from otbridge import Group, load_model, parse_time
    from otbridge.mock.faults import Faults
    from otbridge.mock.server import Mock
    from otbridge.simulator.application import Application
    from otbridge.transport.address import Address
    from otbridge.transport.event_sender import EventSender

    assert settings["Use OTD-Communication"] == "1"
    mode = "allowed" if settings["Route Setting and Reservation Mode"] == "2" else "automatic"
    groups = {group for group in Group if settings.get(f"{group} Messages") == "1"}
    application = Application(load_model(model_path).changed(route_mode=mode), int(settings["Delay Scenario"]), groups)
    application.pause_time = parse_time(settings["Break Time"])
    application.resume()
    sender = EventSender(
        Address(settings["OTD Server"], int(settings["OTD Server Port"])), keep_open=settings["Keep Connection"] == "1"
    )
    address, faults = (
        Address("127.0.0.1", int(settings["OpenTrack Server Port"])),
        Faults(vanish=-1 if failure == "vanish" else None),
    )
    await Mock(application, address, sender, once=True, faults=faults, server_delay_s=0.1).serve()


asyncio.run(serve())
