"""On which days a part of a train runs."""

import datetime
from collections.abc import Iterator
from typing import NamedTuple

from otbridge.importers.parsing.xml_file import Document, Element, children, number, problem, sorted_by, value

_Date = datetime.date
_ANY_MONDAY = _Date(2001, 1, 1)
_MOST_DAYS = 800
_LONGEST_OFFSET_DAYS = 28


class _DateRange(NamedTuple):
    first: _Date | None
    last: _Date | None

    def contains(self, date: _Date) -> bool:
        return (self.first or date) <= date <= (self.last or date)


class _Week(NamedTuple):
    span: _DateRange
    code: str
    """A 0 or a 1 for each day from Monday."""
    on_holidays: list[tuple[int, str]]
    """Pairs of an offset in days from a holiday and the code that applies then, by falling priority."""


def _date(document: Document, element: Element, name: str) -> _Date | None:
    text = value(element, name)
    try:
        date = None if text is None else _Date.fromisoformat(text[:10])
    except ValueError:
        raise problem(document.path, element, f"{name}: '{text}' is not a date such as 2026-03-31") from None
    return date and min(max(date, _Date(1900, 1, 1)), _Date(9000, 1, 1))  # 9999-12-31 means no end


def _span(document: Document, element: Element) -> _DateRange:
    single = _date(document, element, "singledate")
    return _DateRange(single or _date(document, element, "startdate"), single or _date(document, element, "enddate"))


def _days(document: Document, element: Element, name: str) -> int:
    days = number(document.path, element, name) or 0
    return int(min(max(days, -_LONGEST_OFFSET_DAYS), _LONGEST_OFFSET_DAYS))


def _code(document: Document, element: Element) -> str:
    code = value(element, "operatingcode") or ""
    if len(code) != 7 or set(code) - set("01"):
        raise problem(document.path, element, f"operatingCode '{code[:20]}' is not seven digits, each 0 or 1")
    return code


class _OperatingPeriod:
    def __init__(self, document: Document, element: Element, timetable_periods: dict[str | None, Element]) -> None:
        timetable_period = timetable_periods.get(
            value(element, "timetableperiodref"), next(iter(timetable_periods.values()), element)
        )
        own, whole = _span(document, element), _span(document, timetable_period)
        self.span = _DateRange(own.first or whole.first, own.last or whole.last)
        self._mask = value(element, "bitmask") if self.span.first else None
        # A mask that is longer than its own period counts from the start of the timetable's.
        own_days = (own.last - own.first).days + 1 if own.first and own.last else None
        self._mask_from = whole.first if own_days and len(self._mask or "") > own_days else None
        self.day_offset = _days(document, element, "dayoffset")
        self._holidays = {_date(document, each, "holidaydate") for each in document.all("holiday", timetable_period)}
        self._weeks = [self._week(document, each) for each in children(element, "operatingday")]
        self.specials = [
            (_span(document, each), (value(each, "type") or "").lower() != "exclude")
            for each in children(element, "specialservice")
        ]

    @staticmethod
    def _week(document: Document, day: Element) -> _Week:
        ranked = sorted_by(document.path, children(day, "operatingdaydeviance"), "ranking")
        offsets = [_days(document, each, "holidayoffset") for each in ranked]
        codes = [_code(document, each) for each in ranked]
        return _Week(_span(document, day), _code(document, day), list(zip(offsets, codes, strict=True)))

    def runs(self, date: _Date) -> bool:
        if self._mask and self.span.first:
            day = (date - (self._mask_from or self.span.first)).days
            return self.span.contains(date) and self._mask[day : day + 1] == "1"
        for span, is_included in reversed(self.specials):
            if span.contains(date):
                return is_included
        if not self._weeks:
            return self.span.contains(date) and not any(is_included for _, is_included in self.specials)
        return self.span.contains(date) and any(self._runs_in(week, date) for week in self._weeks)

    def _runs_in(self, week: _Week, date: _Date) -> bool:
        codes = (code for days, code in week.on_holidays if date - datetime.timedelta(days) in self._holidays)
        return week.span.contains(date) and next(codes, week.code)[date.weekday()] == "1"


class Days(NamedTuple):
    """The days on which one train part runs. With no period, it runs every day."""

    period: _OperatingPeriod | None = None
    span: _DateRange = _DateRange(None, None)

    def runs(self, date: _Date, nights: int = 0) -> bool:
        """Whether the part runs in a train that starts on this date, `nights` midnights before the part does."""
        own = date + datetime.timedelta(0 if self.period and self.period.day_offset else nights)
        return self.span.contains(own) and (self.period is None or self.period.runs(own))


class OperatingPeriods:
    def __init__(self, document: Document) -> None:
        self._document = document
        timetable_periods = {value(each, "id"): each for each in document.all("timetableperiod")}
        self._periods = {
            value(each, "id"): _OperatingPeriod(document, each, timetable_periods)
            for each in document.all("operatingperiod")
        }
        spans = [span for each in self._periods.values() for span in (each.span, *dict(each.specials))]
        dates = [date for span in spans for date in span if date]
        self.first, self.last = min(dates, default=None), max(dates, default=None)

    def days_of(self, owner: Element) -> Days:
        link = next(children(owner, "operatingperiodref"), None)
        reference = value(owner, "operatingperiodref") if link is None else value(link, "ref")
        if reference is not None and reference not in self._periods:
            raise problem(self._document.path, owner, f"there is no operatingPeriod '{reference}'")
        period = self._periods[reference] if reference else None
        return Days(period) if link is None else Days(period, _span(self._document, link))

    def dates(self) -> Iterator[_Date]:
        """The dates to try in a search for the busiest day: the timetable's period, or else any week."""
        first = self.first or _ANY_MONDAY
        count = min(((self.last or first) - first).days + 7, _MOST_DAYS)
        return (first + datetime.timedelta(days) for days in range(count))

    def name_of(self, date: _Date) -> str:
        return f"{date:%A} {date}" if self.first else f"a {date:%A}"
