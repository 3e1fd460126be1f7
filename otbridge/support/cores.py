"""How many cores this process may use."""

import os

import psutil


def usable_cores() -> int:
    try:
        return len(psutil.Process().cpu_affinity() or ()) or 1
    except AttributeError:  # macOS
        return os.cpu_count() or 1
