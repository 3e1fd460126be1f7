"""On which days a feed's services run."""

import datetime
from collections import Counter, defaultdict
from typing import NamedTuple

from otbridge.importers.gtfs.feed import Feed

_WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
_MOST_DAYS = 800


class _WeeklyService(NamedTuple):
    first: datetime.date
    last: datetime.date
    days: list[bool]


class ServiceCalendar:
    def __init__(self, feed: Feed, services: Counter[str]) -> None:
        """`services` counts the trains of each service."""
        self._feed, self._services = feed, services
        self._weeks: dict[str, list[_WeeklyService]] = defaultdict(list)
        self._exceptions: dict[datetime.date, dict[str, bool]] = defaultdict(dict)
        for service, first, last, *days in feed.rows("calendar", ["service_id", "start_date", "end_date", *_WEEKDAYS]):
            if service in services:
                runs_on = [day.startswith("1") for day in days]
                self._weeks[service].append(_WeeklyService(self._date(first), self._date(last), runs_on))
        for service, date, kind in feed.raw_rows("calendar_dates", ["service_id", "date", "exception_type"]):
            if (service := feed.text(service)) in services:
                self._exceptions[self._date(date.strip())][service] = kind.strip()[:1] == "1"
        weeks = [week for each in self._weeks.values() for week in each]
        self._starts = {*(week.first for week in weeks), *self._exceptions}
        self.first = min(self._starts, default=None)
        self.last = max([*(week.last for week in weeks), *self._exceptions], default=None)

    def _date(self, text: str) -> datetime.date:
        try:
            return min(datetime.date.fromisoformat(text), datetime.date(9000, 1, 1))
        except ValueError:
            raise self._feed.problem(f"'{text[:20]}' is not a date such as 20260331") from None

    def running(self, date: datetime.date) -> set[str]:
        """The services that run on this date. Without a calendar, all services run."""
        if self.first is None:
            return set(self._services)
        usual = {
            service: any(week.first <= date <= week.last and week.days[date.weekday()] for week in weeks)
            for service, weeks in self._weeks.items()
        }
        return {service for service, runs in (usual | self._exceptions.get(date, {})).items() if runs}

    def busiest(self) -> datetime.date | None:
        """The first of the days with most trains."""
        dates = sorted({start + datetime.timedelta(days) for start in self._starts for days in range(7)})[:_MOST_DAYS]
        return max(dates, key=lambda date: sum(self._services[each] for each in self.running(date)), default=None)
