"""A wheel and a local git URL of the last commit are each installed outside the checkout, and run the demo."""

import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

from measure import report

ROOT = Path(__file__).resolve().parents[1]


def demo_seconds(requirement, folder):
    venv.create(folder / "env", with_pip=True)
    scripts = folder / "env" / ("Scripts" if sys.platform == "win32" else "bin")
    subprocess.run([scripts / "pip", "install", "-q", requirement], check=True, capture_output=True)
    started = time.perf_counter()
    subprocess.run([scripts / "otbridge", "demo"], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started if (folder / "otbridge-demo" / "report.html").exists() else 0.0


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, url = Path(name), f"git+{ROOT.as_uri()}"
        subprocess.run(
            [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, url],
            check=True,
            capture_output=True,
        )
        sources = {"wheel": str(next(folder.glob("*.whl"))), "git": url}
        taken = {kind: demo_seconds(source, folder / kind) for kind, source in sources.items()}
    report(
        taken, {f"{kind}: the demo wrote its report in {seconds:.0f} s": seconds > 0 for kind, seconds in taken.items()}
    )


if __name__ == "__main__":
    main()
