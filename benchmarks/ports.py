"""A simulated day in lockstep, with a connection for each message, on a network with Windows' 16,384 ports.

It needs Linux, root and iproute2, for a network namespace of its own in which closed ports are not reused.
Usage: python benchmarks/ports.py [QUIRKS]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import report
from processes import otbridge

from otbridge import load_model, save_model

INSIDE = "--inside"


def ports_kept():
    """By connections that we or the mock opened and have closed."""
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    return sum(row[3] == "06" and int(row[1].partition(":")[2], 16) >= 49152 for row in rows)


def main(quirks="none"):
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    Path("/proc/sys/net/ipv4/ip_local_port_range").write_text("49152 65535")
    Path("/proc/sys/net/ipv4/tcp_tw_reuse").write_text("0")
    with tempfile.TemporaryDirectory() as folder:
        day, most_kept = Path(folder) / "day.toml", 0
        save_model(load_model("pardubice").changed(end="30:00"), day)
        with (
            (Path(folder) / "summary.json").open("w+") as summary,
            otbridge("mock", day, "--seed", 1, "--once", "--quirks", quirks, log=None),
        ):
            command = [sys.executable, "-m", "otbridge", "run", "--model", day, "--policy", "overtake"]
            bridge = subprocess.Popen([*command, "--start", "--once", "--json"], stdout=summary)
            while bridge.poll() is None:
                most_kept = max(most_kept, ports_kept())
                time.sleep(1)
            summary.seek(0)
            result = json.load(summary)
    (run,), connections = result["runs"], sum(result["messages"].values()) + sum(result["commands"].values())
    is_whole = (run["ended"], run["end"] - run["start"], run["metrics"]["finished_trains"]) == ("stopped", 86400, 46)
    report(
        {"connections": connections, "most_ports_kept": most_kept},
        {f"the day ended whole, with {connections} connections and at most {most_kept} ports kept": is_whole},
    )


if __name__ == "__main__":
    if INSIDE in sys.argv:
        main(*sys.argv[2:])
    else:
        sys.exit(subprocess.run(["unshare", "--net", sys.executable, __file__, INSIDE, *sys.argv[1:]]).returncode)
