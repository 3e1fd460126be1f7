"""Numbers, dates and times, as people and spreadsheets write them in a cell.

`parse_number` reads one number, with either decimal mark and with thousands separators. `CellTimes` reads the times of
one whole table, since a cell's meaning can depend on the other cells: which day is the first, and what `0.25` is.
Both raise ValueError for text that has two readings, and do not guess.
"""

import datetime
import math
import re
from collections.abc import Collection

from otbridge.support.clock import DAY_S, LONGEST_S, parse_time

_LARGEST = 1e12
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ \u00a0\u202f'\u2019]\d{3})+(?:[.,]\d+)?")
_PLAIN = re.compile(r"\d+(?:\.\d+)?", re.ASCII)
_THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_BOTH_MARKS = re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:,\d{3})+\.\d+|(?:\.\d{3})+,\d+)")


def is_ambiguous(text: str) -> bool:
    """Whether the mark in a number such as `1,234` could separate either thousands or decimals."""
    return bool(_THOUSANDS_OR_DECIMALS.fullmatch(text))


def parse_number(text: str, decimal_mark: str | None = ".") -> float:
    """`1,234` and `1.234` are read only if their mark is the one that the file is known to use for decimals."""
    if len(text) < 12 and _PLAIN.fullmatch(text) and (decimal_mark == "." or "." not in text):
        return float(text)
    cleaned = text.strip().replace("\u2212", "-")
    if is_ambiguous(cleaned) and cleaned[-4] != decimal_mark:
        raise ValueError(
            f"the mark in {text!r} could stand for thousands or for decimals; save it without a thousands separator"
        )
    if _GROUPED.fullmatch(cleaned):
        cleaned = re.sub(r"[^\d.,+-]", "", cleaned)
    elif _BOTH_MARKS.fullmatch(cleaned):
        cleaned = cleaned.replace("," if cleaned.rfind(".") > cleaned.rfind(",") else ".", "")
    try:
        number = math.nan if "_" in cleaned else float(cleaned.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{text[:40]!r} is not a number")
    if abs(number) > _LARGEST:
        raise ValueError(f"{text[:40]!r} is past the limit of {_LARGEST:g}")
    return number


_EXCEL_DAYS = re.compile(
    r"(?:1899-12-3[01]|3[01][./] ?12[./] ?1899|1900-01-0(\d)|0?(\d)\. ?0?1\. ?1900|0?1/0?(\d)/1900)[ T]+(.*)"
)
_DATE = re.compile(r"(\d{1,4})(?P<mark>[-./]) ?(\d{1,2})(?P=mark) ?(\d{1,4})\.?")
_DATED = re.compile(rf"({_DATE.pattern})(?:,? +|T)(\d.*?)(?: ?Z| ?[+-]\d\d:?\d\d)?")
_DOTTED = re.compile(r"(\d{1,2})[.,h]([0-5]\d)(?:\.([0-5]\d))?( ?[ap]m)?", re.IGNORECASE)


def _date(text: str, *, month_first: bool) -> datetime.date | None:
    parts = _DATE.fullmatch(text)
    if parts is None:
        return None
    day, month, year = int(parts[1]), int(parts[3]), int(parts[4])
    if len(parts[1]) == 4:
        year, day = day, year
    elif month_first and parts[2] != ".":
        day, month = month, day
    try:
        return datetime.date(year + 2000 if year < 100 else year, month, day)
    except ValueError:
        return None


class CellTimes:
    """Reads the times of one table, as seconds from the midnight before the table's earliest date."""

    def __init__(self, times: Collection[str], dates: Collection[str] = ()) -> None:
        matches = (_DATED.fullmatch(text) for text in times if not _EXCEL_DAYS.fullmatch(text))
        spelled = {*dates, *(match[1] for match in matches if match)}
        readings = [{text: _date(text, month_first=first) for text in spelled} for first in (False, True)]
        self._dates = min(readings, key=_implausibility)
        self.first_day = min(filter(None, self._dates.values()), default=None)
        self._has_dotted_times = any(match and int(match[1]) > 0 for match in map(_DOTTED.fullmatch, times))

    def day_s(self, text: str) -> float:
        """The time at which this date begins."""
        date = self._dates.get(text)
        if date is None or self.first_day is None:
            raise ValueError(f"{text[:40]!r} is not a date; write it as 2026-03-31")
        seconds = (date - self.first_day).total_seconds()
        if seconds >= LONGEST_S:
            raise ValueError(f"{text!r} is past the limit of {LONGEST_S // DAY_S} days from {self.first_day}")
        return seconds

    def has_date(self, text: str) -> bool:
        return _DATED.fullmatch(text) is not None and not _EXCEL_DAYS.fullmatch(text)

    def seconds(self, text: str) -> float:
        if days := _EXCEL_DAYS.fullmatch(text):  # how Excel writes a time, especially one past 24:00
            return DAY_S * int(days[1] or days[2] or days[3] or 0) + parse_time(days[4])
        if dated := _DATED.fullmatch(text):
            return self.day_s(dated[1]) + parse_time(_with_colons(dated[6]))
        if text.isdecimal() and 100 <= int(text) < 2400 and int(text[-2:]) < 60:
            raise ValueError(f"{text!r} could be hours and minutes or seconds since midnight; write it with a colon")
        if re.fullmatch(r"\d[.,]\d{3,}", text) or (re.fullmatch(r"0[.,]\d+", text) and not self._has_dotted_times):
            raise ValueError(f"{text!r} looks like a share of a day; format the column as a time before saving")
        if re.fullmatch(r"\d{1,2}[.,]\d", text):
            raise ValueError(f"{text!r} could be hours and minutes or decimal hours; write it with a colon")
        if (
            self._has_dotted_times and text.isdecimal() and int(text) < 48
        ):  # 6.00, from which a spreadsheet took the zeros
            return int(text) * 3600.0
        return parse_time(_with_colons(text))


def _with_colons(text: str) -> str:
    dotted = _DOTTED.fullmatch(text)
    return f"{dotted[1]}:{dotted[2]}:{dotted[3] or '00'}{dotted[4] or ''}" if dotted else text


def _implausibility(dates: dict[str, datetime.date | None]) -> tuple[int, int]:
    """Ranks day-first against month-first: fewer invalid dates win, then the shorter span.

    So 3/4 and 3/5 are two days that follow each other, whichever country they come from.
    """
    valid = [date.toordinal() for date in dates.values() if date]
    return len(dates) - len(valid), max(valid, default=0) - min(valid, default=0)
