"""Times of day. Inside otbridge they are seconds since midnight, and pass 86400 on later days."""

import datetime
import math
import re
from functools import lru_cache

from otbridge.support.errors import InputError

DAY_S = 86400
LONGEST_S = 28 * DAY_S
"""The limit on a time of day, and on a duration."""

_RATE = re.compile(r"\s*(\d+(?:\.\d+)?)\s*(?::\s*(\d+(?:\.\d+)?))?\s*")
_CLOCK = re.compile(
    r"(?P<hours>\d{1,3}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)


def parse_time(value: object) -> float:
    """Read `6:05`, `06:05:30`, `25:10`, `6:05 PM`, a TOML time, or a number of seconds."""
    if type(value) is float and 0 <= value < math.inf:  # the usual case when a large model is built
        return value
    if isinstance(value, datetime.time):
        return value.hour * 3600 + value.minute * 60 + value.second + value.microsecond / 1e6
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < math.inf:
        return float(value)
    text = str(value).strip()
    if text.isdecimal() and not (text.startswith("0") and len(text) > 1):  # 0605 is more likely 06:05
        return float(text)
    match = _CLOCK.fullmatch(text)
    if not match or (match["half"] and not 1 <= int(match["hours"]) <= 12):
        raise ValueError(f"{text[:40]!r} is not a time; write it as 06:05, 06:05:30 or seconds since midnight")
    hours = int(match["hours"])
    if match["half"]:
        hours = hours % 12 + (12 if match["half"].lower() == "p" else 0)
    return hours * 3600 + int(match["minutes"]) * 60 + float((match["seconds"] or "0").replace(",", "."))


def parse_rate(text: str) -> float:
    """Simulated seconds for each real second. The form `10:1` is assumed. `max` or 0 means as fast as possible."""
    if text.strip().lower() in ("max", "best", "0"):
        return math.inf
    match = _RATE.fullmatch(text)
    if not match or not float(match[1]) or not float(match[2] or 1):
        raise InputError(f"'{text}' is not a rate; write 10:1, 10 or max.")
    return float(match[1]) / float(match[2] or 1)


def format_duration(seconds: float) -> str:
    """Such as `45 s`, `10 min` or `2 min 30 s`."""
    minutes, rest_s = divmod(round(seconds), 60)
    if not minutes:
        return f"{rest_s} s"
    return f"{minutes} min {rest_s} s" if rest_s else f"{minutes} min"


@lru_cache(maxsize=2**14)
def format_time(seconds: float | None) -> str:
    """Write HH:MM:SS, with hours past 24 on later days."""
    if seconds is None:
        return "-"
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{second:02d}"
